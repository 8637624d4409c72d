"""Inputs that once gave a wrong number without a word. Flat hazards, 3% rates, recovery 0.4 and five years."""

import datetime
import functools

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxcredit as jc
from jaxcredit.risk.scenario_axes import checked_axis
from tests.portfolio import oracles as o
from tests.support import make_model

ATTACH, DETACH = np.array([0, 0.03, 0.07, 0.1, 0.15]), np.array([0.03, 0.07, 0.1, 0.15, 0.3])
TWO_KINDS = np.r_[np.full(60, 0.0005), np.full(65, 0.5)]
THIN = np.array([0, 0.03, 0.12, 0.22, 0.3, 0.45])


def discount():
    return jc.DiscountCurve.flat(0.03)


def index(hazard=0.01, names=125, **past):
    return jc.Pool(jc.HazardCurve.flat(hazard), 0.4, np.ones(names), **past)


def copula(pool, correlation=0.3):
    return jc.FactorCopula(pool, jc.GaussianFactor(correlation), discount())


def two_kinds_law(correlation):
    weights, (safe, risky) = o.gaussian_scenarios(o.marginals([0.0005, 0.5]), correlation, 12001)
    safe, risky = (stats.binom.pmf(np.arange(n + 1)[:, None], n, p.clip(1e-200)) for n, p in ((60, safe), (65, risky)))
    return np.bincount(np.add.outer(np.arange(61), np.arange(66)).ravel(), ((safe * weights) @ risky.T).ravel())


def two_kinds_layers(correlation):
    return o.layers(0.6 * np.arange(126) / 125, two_kinds_law(correlation), THIN, THIN + 0.03)


def thin_layers(correlation):
    return jc.expected_tranche_loss(copula(index(TWO_KINDS), correlation), THIN, THIN + 0.03, 5.0)


@functools.cache
def traced_layer():
    return jax.jit(jax.value_and_grad(lambda correlation: thin_layers(correlation)[3]))


@pytest.mark.parametrize("correlation", [0.7, 0.95, 0.998])
def test_distressed_names_beside_safe_ones(correlation):
    expected = two_kinds_layers(correlation)
    np.testing.assert_allclose(thin_layers(correlation), expected, atol=1e-6, rtol=0)
    value, slope = traced_layer()(correlation)
    assert value == pytest.approx(expected[3], abs=1e-6)
    moved = [two_kinds_layers(correlation + step)[3] for step in (1e-5, -1e-5)]
    assert slope == pytest.approx(np.subtract(*moved) / 2e-5, rel=1e-4)
    if correlation == 0.95:
        assert (round(float(value), 5), round(float(slope), 3)) == (0.89779, 0.165)


def test_a_correlation_beyond_the_reach_of_the_nodes_is_flagged():
    with pytest.warns(jc.InputNotice, match="too near 1"):
        copula(index(TWO_KINDS), 1 - 1e-8).quadrature(np.array([5.0]))
    assert np.isnan(traced_layer()(1 - 1e-8)[0])


@pytest.mark.slow
def test_the_tail_of_distressed_names_beside_safe_ones():
    law, losses = two_kinds_law(0.95), 0.6 * np.arange(126)
    found = jc.tail_risk(copula(index(TWO_KINDS), 0.95), 5.0, 0.998)
    worst = np.diff(np.maximum(np.cumsum(law), 0.998), prepend=0.998)
    assert found.value_at_risk == pytest.approx(losses[np.argmax(worst > 0)])
    assert found.expected_shortfall == pytest.approx(worst @ losses / 0.002, rel=1e-6)
    # In those outcomes every distressed name has defaulted.
    np.testing.assert_allclose(found.shortfall_contributions[60:], 0.6, rtol=1e-5)


@pytest.mark.slow
def test_a_fit_that_ends_at_a_high_correlation_takes_the_nodes_it_needs():
    pool, terms = index(TWO_KINDS), {"attach": [0.0], "detach": [0.15], "maturity": 5, "frequency": 1}
    spread = jc.par_spread(copula(pool, 0.93), jc.Tranche.from_years(**terms))
    quotes = jc.TrancheQuotes(jc.Tranche.from_years(**terms, coupon=spread))
    start = jc.GaussianFactor(0.3)
    fit = jc.calibrate_factor(quotes, discount(), start, pool, bounds={"correlation": (0.2, 0.95)})
    np.testing.assert_allclose(jc.par_spread(fit.model, quotes.tranches), spread, rtol=1e-7)
    assert fit.parameters["correlation"] == pytest.approx(0.93, abs=1e-5)


@pytest.mark.parametrize("past_loss", [0.0, 2.4])
def test_base_correlations_map_between_a_seasoned_index_and_its_survivors(past_loss):
    # Four defaults, or past losses that have used up the first pillar.
    size = 125 + past_loss
    seasoned, fresh = index(names=121, realised_loss=2.4 + past_loss, realised_recovery=1.6), index(names=121)
    curve = jc.BaseCorrelation(seasoned, discount(), [0.03, 0.07], [0.2, 0.32])
    strikes = np.array([0.03, 0.07]) + past_loss / 240
    shifted = (strikes * size - 2.4 - past_loss) / 121
    mapped = curve.for_pool(fresh, 5)
    found = jc.par_spread(mapped, jc.Tranche.from_years(*shifted, 5))
    np.testing.assert_allclose(found, jc.par_spread(curve, jc.Tranche.from_years(*strikes, 5)), rtol=1e-7)
    np.testing.assert_allclose(mapped.for_pool(seasoned, 5).correlation(strikes), curve.correlation(strikes))
    assert past_loss or round(1e4 * float(found), 1) == 633.2
    with pytest.raises(jc.InputError, match="expects none"):
        curve.for_pool(index(0.0, 121), 5)


def test_an_exhausted_tranche_has_no_spread_and_leaves_the_others_their_correlations():
    pool = index(names=118, realised_loss=5.6, realised_recovery=1.4)
    tranches, reason = jc.Tranche.from_years(ATTACH, DETACH, 5), "0-3% tranche is exhausted.* lost 4.48%"
    correlations = [0.3, 0.33, 0.38, 0.5]
    for model in (copula(pool), jc.BaseCorrelation(pool, discount(), DETACH[1:], correlations)):
        with pytest.warns(jc.InputNotice, match=reason):
            spreads = np.array(jc.par_spread(model, tranches))
        assert np.isnan(spreads).tolist() == [True, False, False, False, False]
        assert jc.price(model, tranches)[0] == 0
    quotes = jc.TrancheQuotes(jc.Tranche.from_years(ATTACH, DETACH, 5, coupon=np.nan_to_num(spreads)))
    implied = jc.implied_correlation(quotes, discount(), pool)
    np.testing.assert_allclose(implied.base, [np.nan, *correlations], atol=1e-7)
    assert not implied.message and "exhausted" in implied.notes[0]
    np.testing.assert_allclose(implied.model.correlations, correlations, atol=1e-7)
    with pytest.raises(jc.InputError, match=reason):
        jc.calibrate_factor(quotes, discount(), jc.GaussianFactor(0.3), pool)


def intensity_model(scale=1.0, recovery=0.1, pool_recovery=None):
    own = jc.CIRFactor(0.01 * scale, 0.5, 0.02 * scale, 0.1 * scale**0.5, 0.05 * scale, 0.001 * scale)
    names = jc.CommonFactorIntensities(
        jc.VasicekFactor(0.02, 0.4, 0.03, 0.004),
        scale * np.array([0.5, 1, 2]),
        0.004 * scale,
        own=own,
        own_jump_rate=0.2,
        recovery=recovery,
    )
    pool = jc.Pool(jc.HazardCurve.flat(0.01), recovery if pool_recovery is None else pool_recovery, np.ones(3))
    return jc.FactorCopula(pool, jc.IntensityFactor(names), discount(), nodes=16)


def test_an_intensity_factor_has_one_recovery_for_each_name():
    with pytest.raises(jc.InputError, match=r"recovery 0\.1 in the intensities but 0\.4 in the pool"):
        intensity_model(pool_recovery=0.4)
    with pytest.raises(jc.InputError, match=r"recovery 0\.4 in the intensities but 0\.1 in the pool"):
        intensity_model(recovery=0.4, pool_recovery=0.1)
    unstated = jc.IntensityFactor(jc.CommonFactorIntensities(jc.CIRFactor(0.02, 0.4, 0.03, 0.1), np.ones(3)))
    model = jc.FactorCopula(intensity_model().pool, unstated, discount())
    assert checked_axis(model, "loading", [0.5, 2]).size == 2 and (model.pool.recovery == 0.1).all()
    traced = jax.jit(lambda recovery: intensity_model(pool_recovery=recovery).pool.recovery)
    assert np.isnan(traced(0.4)).all() and (traced(0.1) == 0.1).all()


def test_a_grid_moves_the_intensities_of_an_intensity_factor():
    tranche, axes = (
        jc.Tranche.from_years(0.1, 0.4, 1, write_down=False),
        {"hazard_scale": [0.5, 3], "recovery": [0, 0.3]},
    )
    expected = [[jc.price(intensity_model(s, r), tranche) for r in axes["recovery"]] for s in axes["hazard_scale"]]
    np.testing.assert_allclose(jc.scenario_grid(intensity_model(), tranche, axes).values, expected, rtol=1e-9)


@pytest.mark.parametrize(("hazard", "correlation"), [(0.005, 0.2), (0.005, 0.05), (0.05, 0.1), (0.5, 0.2)])
def test_an_esscher_price_is_right_or_refused(hazard, correlation):
    factor, counts = np.linspace(-14, 14, 2001), np.arange(126)
    scores = (stats.norm.ppf(o.marginals(hazard)) - correlation**0.5 * factor[:, None]) / (1 - correlation) ** 0.5
    logs = counts * stats.norm.logcdf(scores) + (125 - counts) * stats.norm.logsf(scores) - factor[:, None] ** 2 / 2
    logs = logsumexp(logs, axis=0) + stats.binom.logpmf(counts, 125, 0.5)
    losses, found = jc.loss_distribution(copula(index(hazard), correlation), 5.0), {}
    for tilt in range(-100, 105, 5):
        try:
            found[tilt] = float(jc.esscher_price(losses, tilt))
        except jc.InputError:
            continue
        weights = np.exp(logs + tilt * 0.6 * counts / 125)
        assert found[tilt] == pytest.approx(0.6 / 125 * counts @ weights / weights.sum(), abs=1e-6)
    assert 35 in found and ((hazard, correlation) != (0.005, 0.2) or round(found[35], 6) == 0.189389)


def test_a_strike_on_a_likely_loss_stays_within_the_bound_of_a_bucketed_grid():
    hazards, notional = np.array([0.5, 0.002, 0.002, 0.002, 0.002, 0.002]), np.array([15.0471, 1, 1, 1, 1, 1])
    found = jc.loss_distribution(o.model(hazards, 0.4, notional, loss_steps=3000), 5.0)
    patterns, mass = o.enumerated(*o.gaussian_scenarios(o.marginals(hazards), 0.3))
    losses = 0.6 * patterns @ notional / notional.sum()
    exact = o.layers(losses, mass, losses, losses + 0.03)
    errors = o.layers(np.asarray(found.losses), np.asarray(found.probabilities), losses, losses + 0.03) - exact
    assert 1e-4 < np.abs(errors).max() < 2 * found.error_bound / 0.03 < 1e-2


def test_settling_in_mid_period_costs_what_the_manual_says():
    hazards = np.array([0.5, 1, 3, 0.02, 0.7])
    found = jc.par_spread(copula(index(hazards, 5), 0.0), jc.Basket.from_years(1, 5))
    # The first default of independent names is that of one name with their summed hazard.
    one = jc.HazardModel(jc.HazardCurve([1.0], [hazards.sum()]), discount(), 0.4)
    exact, x = jc.par_spread(one, jc.CDS.from_years(5)), hazards.sum() / 8
    assert (round(1e4 * float(found)), round(1e4 * float(exact))) == (27565, 31413)
    assert found / exact == pytest.approx(np.tanh(x) / x, rel=2e-3)


def test_dates_are_checked_where_no_verb_is_called():
    curve = jc.DiscountCurve([1.0], [0.03], date=datetime.date(2023, 4, 14))
    tranches = jc.Tranche.from_dates([0], [0.03], "2025-06-16", tenor="5Y")
    quotes, pool = jc.TrancheQuotes(tranches, 0.005), index()
    model = jc.FactorCopula(pool, jc.GaussianFactor(0.3), curve)
    names = jc.HazardModel(jc.HazardCurve.flat([0.01, 0.02]), curve, 0.4)
    for call in (
        lambda: jc.price_tranches(names, [[0, 1]], tranches, model.factor),
        lambda: jc.pool_risk(model, tranches),
        lambda: jc.implied_correlation(quotes, curve, pool),
        lambda: jc.calibrate_factor(quotes, curve, model.factor, pool),
        lambda: jc.implied_copula(quotes, curve),
        lambda: jc.scale_to_index(pool, quotes.index, curve),
        lambda: jc.scenario_grid(model, tranches, {"correlation": [0.1]}),
    ):
        with pytest.raises(jc.InputError, match="built for 2025-06-16"):
            call()


def test_a_models_date_is_no_axis():
    model = make_model(jc.FGM(0.5)).on(datetime.date(2024, 3, 15))
    with pytest.raises(jc.InputError, match="an axis must be one of"):
        jc.scenario_grid(model, jc.CDS.from_years(5), {"day_number": [1.0]})
