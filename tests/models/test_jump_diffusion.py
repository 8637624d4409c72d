import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.fitting.priors import default_parameters
from tests import independent
from tests.support import TOLERANCE, make_copula, make_model

COPULAS = {"fgm": -0.7, "gaussian": 0.7, "student_t": 0.7, "gumbel": 4.0}
TIMES = np.array([0.01, 0.3, 1, 5, 30, 100])


@jax.jit
def unit_claims(model):
    structure = model.term_structure(TIMES)
    return structure.risky_discount(TIMES), structure.protection(TIMES), structure.timed_protection(TIMES)


def random_model(name, random):
    """Anywhere within the calibration's bounds: near either end as often as in between."""
    shares = {
        key: random.choice([0, random.uniform() ** 3, random.uniform(), 1], p=[0.15, 0.5, 0.2, 0.15])
        for key in default_parameters(name)
    }
    return jc.JumpDiffusion.from_parameters(
        {key: box.lower + (box.upper - box.lower) * shares[key] for key, box in default_parameters(name).items()}, name
    )


@pytest.mark.parametrize("name", COPULAS)
def test_prices_across_the_bounds_and_out_to_100_years(name):
    random = np.random.default_rng(1)
    for _ in range(6):
        model = random_model(name, random)
        log_zero, protection, timed = independent.solve_model(model, TIMES)
        found = [np.asarray(claim) for claim in unit_claims(model)]
        # The documented bound: relative down to a price of 1e-6 of face, and absolute below it.
        np.testing.assert_allclose(found[0], np.exp(log_zero), rtol=TOLERANCE[name], atol=1e-6 * TOLERANCE[name])
        np.testing.assert_allclose(found[0] + found[1], np.exp(log_zero) + protection, rtol=TOLERANCE[name])
        np.testing.assert_allclose(found[2], timed, rtol=10 * TOLERANCE[name], atol=1e-9)


def test_the_transform_with_weights_and_terminal_values():
    model = make_model(jc.Gaussian(-0.5)).replace({"intensity.shift": 0, "short_rate.shift": 0})
    expected = np.exp(independent.solve_model(model, TIMES, (2.0, 0.5), (3.0, 0.7))[0])
    np.testing.assert_allclose(model.transform(TIMES, (2.0, 0.5), (3.0, 0.7)), expected, rtol=1e-8)


def test_survival_discounting_and_spreads_against_the_ode():
    model = make_model(jc.FGM(0.5))
    log_survival, log_discount = (independent.solve_model(model, TIMES, g)[0] for g in ((1.0, 0.0), (0.0, 1.0)))
    log_zero, protection, _ = independent.solve_model(model, TIMES)
    np.testing.assert_allclose(jc.survival(model, TIMES), np.exp(log_survival), rtol=1e-9)
    np.testing.assert_allclose(jc.discount_factor(model, TIMES), np.exp(log_discount), rtol=1e-9)
    np.testing.assert_allclose(jc.zero_rate(model, TIMES), -log_discount / TIMES, rtol=1e-8)
    np.testing.assert_allclose(jc.defaultable_zero(model, TIMES), np.exp(log_zero), rtol=1e-9)
    spread = (log_discount - np.log(np.exp(log_zero) + 0.4 * protection)) / TIMES
    np.testing.assert_allclose(jc.credit_spread(model, TIMES), spread, rtol=1e-7)
    assert jc.credit_spread(model, 0 * TIMES)[0] == pytest.approx(0.6 * 0.052)


@pytest.mark.parametrize("volatility", [0.0, 1e-10, 0.3])
def test_a_cir_bond_at_vanishing_volatility_and_where_feller_fails(volatility):
    factor = jc.CIRFactor(0.03, 0.1, 0.05, volatility)
    expected = 0.68826875281
    if volatility == 0.3:
        root = np.sqrt(0.1**2 + 2 * 0.09)
        denominator = (root + 0.1) * np.expm1(10 * root) + 2 * root
        level = (2 * root * np.exp((root + 0.1) * 5) / denominator) ** (2 * 0.005 / 0.09)
        expected = level * np.exp(-0.03 * 2 * np.expm1(10 * root) / denominator)
    assert jc.discount_factor(jc.JumpDiffusion(factor, factor, 0, jc.FGM(0)), 10.0) == pytest.approx(
        expected, abs=1e-11
    )
    assert bool(factor.feller) == (volatility < 0.3)


def test_a_market_curve_is_matched_exactly_and_recovery_integrates_over_its_kinks():
    pillars, rates = np.array([0.1, 1, 3, 7, 20]), np.array([-0.01, 0.03, 0.005, 0.05, 0.04])
    free = make_model(jc.FGM(0.5))
    model = make_model(jc.FGM(0.5), jc.DiscountCurve(pillars, rates))
    np.testing.assert_allclose(jc.discount_factor(model, pillars), np.exp(-pillars * rates), rtol=1e-14)
    # A midpoint rule on the ODE's default probabilities, moved from the model's own curve to the market's.
    edges = np.linspace(0, 5, 20_001)
    middles = (edges[1:] + edges[:-1]) / 2
    own = independent.solve_model(free, middles, (0.0, 1.0))[0]
    market = np.interp(middles, np.r_[0, pillars], np.r_[0, -pillars * rates])
    expected = np.diff(independent.solve_model(free, edges)[1]) @ np.exp(market - own)
    assert unit_claims(model)[1][3] == pytest.approx(expected, rel=1e-8)


def test_parameters_round_trip_and_errors_name_the_field():
    model = make_model(make_copula("student_t", 0.7))
    assert len(model.parameters) == len(jax.tree.leaves(model)) == 16
    assert model.replace({"dof": 9}).copula.dof == 9
    for change, message in [
        ({"short_rate.volatility": -1}, "short_rate.volatility must be at least 0"),
        ({"intensity.shift": -0.01}, "intensity.shift must be at least 0"),
        ({"recovery": 40}, "recovery must be at least 0 and at most 1, got 40"),
        ({"kappa": 1}, "must be one of intensity.x0"),
        ({"jump_rate": [1, 2]}, "one number"),
    ]:
        with pytest.raises(jc.InputError, match=message):
            model.replace(change)
