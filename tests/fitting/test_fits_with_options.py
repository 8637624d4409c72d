"""Callables and floaters are fitted as what they are."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.fitting.learned_dynamics import settings_for
from jaxcredit.fitting.problem import QuoteRows, make_rows
from jaxcredit.fitting.task import Task

CURVE = jc.DiscountCurve([1.0, 2, 5, 10, 30], [0.04, 0.038, 0.039, 0.042, 0.046])
RATE = jc.CIRFactor(0.25, 0.03, 0.25, 0.02, 0.0, -0.21)
TRUTH = jc.JumpDiffusion(jc.CIRFactor(0.025, 0.2, 0.045, 0.12, 0.015, 0.002), RATE, 0.3, jc.FGM(0.0), 0.4, CURVE)
YEARS = np.linspace(3.2, 10, 10)
COUPONS = np.resize([0.085, 0.055, 0.07], 10)
CALLS = [
    [jc.Call(years - 3 + step, 100 + 50 * coupon * (1 - step / 2)) for step in range(3)]
    for years, coupon in zip(YEARS, COUPONS, strict=True)
]
CALLABLES = jc.Bond.from_years(YEARS, COUPONS, exercise=CALLS)


def dynamics(quotes=None, curve=CURVE, **options):
    task = Task.of(quotes or jc.BondQuotes(CALLABLES, np.full(10, 100.0)), curve, settings_for("fgm", options))
    values = task.settings.named(task.space().host_values(np.asarray(task.space().centre)))
    return task.rate_dynamics and list(task.rate_dynamics.record(values).values())


def test_rate_dynamics_come_from_fixed_values_then_keywords_then_a_history_then_defaults():
    history = TRUTH.replace({"short_rate.jump_mean": 0.004, "short_rate.mean_reversion": 0.2})
    assert dynamics() == [pytest.approx(100), "default", 0.03, "default"]
    assert dynamics(curve=None) == [pytest.approx(100), "default", 0.03, "default"]
    assert dynamics(rate_volatility=0.007, rate_mean_reversion=0.0) == [pytest.approx(70), "given", 0.0, "given"]
    assert dynamics(prior_from=history)[1:] == ["history", 0.2, "history"]
    assert dynamics(prior_from=history, rate_volatility=0.007) == [pytest.approx(70), "given", 0.2, "history"]
    assert dynamics(prior_from=TRUTH) == dynamics()
    own = {"short_rate.x0": 0.04, "short_rate.volatility": 0.06}
    assert dynamics(fixed=own, rate_volatility=0.007) == [pytest.approx(120), "fixed", 0.03, "default"]
    assert dynamics(fixed={"short_rate.x0": 0.04}) == [pytest.approx(100), "default", 0.03, "default"]
    assert dynamics(jc.BondQuotes(jc.Bond.from_years(YEARS, COUPONS), np.full(10, 100.0))) is None
    with pytest.raises(jc.InputError, match=r"100 bp is 0\.01"):
        dynamics(rate_volatility=100)


def test_a_callable_counts_its_errors_in_the_yield_to_worst():
    bonds = jc.Bond.from_years([10, 10, 10], 0.06, exercise=[[jc.Call(3)], [jc.Call(3)], [jc.Call(0.25)]])
    prices = np.array([104.0, 95.0, 101.0])
    figures = jax.jit(QuoteRows.figures)(make_rows(jc.BondQuotes(bonds, prices), None, CURVE)[0])
    assert figures.market_yield[:2] == pytest.approx(
        jc.bond_yield(jc.Bond.from_years([3, 10], 0.06), prices[:2]).tolist()
    )
    assert figures.unit[:3] == pytest.approx(jc.dv01(jc.Bond.from_years([3, 10, 10], 0.06), prices).tolist())
    riskless = jc.HazardModel(jc.HazardCurve.flat(0.0), CURVE)
    assert figures.default_free[0] == pytest.approx(float(jc.clean_price(riskless, jc.Bond.from_years(3, 0.06))))


@pytest.fixture(scope="module")
def quotes():
    return jc.BondQuotes(CALLABLES, jc.clean_price(TRUTH, CALLABLES))


@pytest.mark.slow
def test_step_down_callables_are_fitted_back_and_bullets_are_not(quotes):
    fit = jc.calibrate(quotes, CURVE, "fgm")
    assert fit.status == "converged"
    assert np.abs(fit.error_bp).max() < 2
    assert fit.columns()["model"] == pytest.approx(np.asarray(jc.clean_price(fit.model, CALLABLES)), abs=1e-7)
    assert jc.credit_spread(fit.model, [3, 5, 7]) == pytest.approx(
        np.asarray(jc.credit_spread(TRUTH, [3, 5, 7])), abs=2e-4
    )
    assert any("100 bp (the default" in note for note in fit.notes)
    bullets = jc.BondQuotes(dataclasses.replace(CALLABLES, exercise=None), quotes.clean_prices)
    assert jc.calibrate(bullets, CURVE, "fgm").rmse_bp > 15


@pytest.mark.slow
def test_noisy_prices_near_their_calls_have_one_optimum_from_any_start():
    calls = [[jc.Call(0.5 + years / 10 + step, 104 - 2 * step) for step in range(3)] for years in YEARS]
    prices = [103.9, 100.0, 101.9, 103.0, 99.5, 102.2, 104.2, 99.1, 102.6, 105.5]
    noisy = jc.BondQuotes(jc.Bond.from_years(YEARS, COUPONS + 0.015, exercise=calls), prices)
    cold, warm = (jc.calibrate(noisy, CURVE, "fgm", initial=start) for start in (None, TRUTH))
    assert cold.status == warm.status == "converged"
    assert cold.columns()["model"] == pytest.approx(warm.columns()["model"], abs=1e-3)


@pytest.mark.slow
def test_risk_to_the_quotes_of_callables_matches_refitting(quotes):
    def refitted(prices):
        return jc.calibrate(jc.BondQuotes(CALLABLES, prices), CURVE, "fgm", initial=fit.model).model

    prices = quotes.clean_prices + np.resize([0.2, -0.1, 0.0, -0.15], 10)
    fit = jc.calibrate(jc.BondQuotes(CALLABLES, prices), CURVE, "fgm")
    held, step = jc.Bond.from_years([6.0], 0.05), np.zeros(10)
    step[4] = (fit.outcome["model"][4] - prices[4]) / fit.error_bp[4]
    down, up = (float(jc.price(refitted(prices + side * step / 4), held)[0]) for side in (1, -1))
    assert jc.market_risk(fit, held).cs01[4] == pytest.approx(2 * (up - down), rel=5e-3)
