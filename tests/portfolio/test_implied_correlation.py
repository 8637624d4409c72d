import warnings

import numpy as np
import pytest

import jaxcredit as jc
from tests.portfolio import oracles as o

ATTACH, DETACH = [0, 0.03, 0.06, 0.09, 0.12], [0.03, 0.06, 0.09, 0.12, 0.22]


@pytest.fixture(scope="module")
def discount():
    return jc.DiscountCurve.flat(0.03)


@pytest.fixture(scope="module")
def days(data):
    return jc.read_tranche_quotes(data / "tranches_itraxx.csv")


def quoted(coupons, index=0.005):
    return jc.TrancheQuotes(jc.Tranche.from_years(ATTACH, DETACH, 5, coupon=coupons), index)


def at_par(law, discount):
    pool = jc.index_pool(quoted(0.01), discount)
    return np.array(jc.par_spread(jc.FactorCopula(pool, law, discount), quoted(0.01).tranches))


def test_hulls_correlations(days, discount):
    found = jc.implied_correlation(days[0], discount)
    np.testing.assert_allclose(100 * found.base, [17.7, 28.4, 36.5, 43.2, 60.5], atol=0.3)
    np.testing.assert_allclose(100 * found.compound, [17.7, 7.8, 14.0, 18.2, 23.3], atol=0.3)


def test_base_correlations_reprice_every_day(days, discount):
    assert len(days) == 4
    for day in days:
        with warnings.catch_warnings(action="ignore", category=jc.ArbitrageWarning):
            values = jc.price(jc.implied_correlation(day, discount).model, day.tranches)
        np.testing.assert_allclose(values, 0, atol=1e-8)


def test_the_implied_copula_fits_two_days_and_says_so_when_it_cannot(days, discount):
    for day, fits in zip(days, [False, True, True, False], strict=True):
        fit = jc.implied_copula(day, discount)
        legs = jc.legs(fit.model, day.tranches)
        errors = 1e4 * np.asarray(jc.price(fit.model, day.tranches)) / np.asarray(legs.annuity)
        np.testing.assert_allclose(fit.errors_bp[:-1], errors, atol=1e-6)
        assert fit.status == "converged"
        assert (np.abs(fit.errors_bp).max() < 0.1) == fits == ("is off by" not in repr(fit))


def test_a_flat_correlation_comes_back_with_both_roots(discount):
    quotes = quoted(at_par(jc.GaussianFactor(0.6), discount))
    found = jc.implied_correlation(quotes, discount)
    np.testing.assert_allclose(found.base, 0.6, atol=1e-6)
    assert found.compound[1] < 0.3 and found.second_compound[1] == pytest.approx(0.6, abs=1e-6)
    other = at_par(jc.GaussianFactor(found.compound[1]), discount)
    assert other[1] == pytest.approx(np.asarray(quotes.tranches.coupon)[1], rel=1e-6)


def test_a_senior_quote_out_of_reach_gives_the_range(discount):
    spreads = at_par(jc.GaussianFactor(0.3), discount)
    found = jc.implied_correlation(quoted(np.r_[spreads[:4], 0.05]), discount)
    assert np.isnan(found.base[4]) and np.isnan(found.compound[4]) and "no compound" in found.notes[0]
    with pytest.raises(jc.InputError, match=r"12-22% tranche its quote of 500 bp.* reach \S+ to \S+ bp") as caught:
        _ = found.model
    highest = float(str(caught.value).split()[-2]) / 1e4
    assert not jc.implied_correlation(quoted(np.r_[spreads[:4], highest]), discount).message
    assert jc.implied_correlation(quoted(np.r_[spreads[:4], highest + 2e-7]), discount).message


def test_bespoke_tranches_interpolate_and_warn_of_arbitrage(discount):
    pool, tranches = jc.index_pool(quoted(0.01), discount), quoted(0.01).tranches
    gentle = jc.BaseCorrelation(pool, discount, [0.03, 0.22], [0.3, 0.338])
    ends = [
        np.asarray(jc.legs(jc.FactorCopula(pool, jc.GaussianFactor(rho), discount), tranches).protection)
        for rho in (0.306, 0.312)
    ]
    assert jc.legs(gentle, tranches).protection[2] == pytest.approx(ends[1][:3].sum() - ends[0][:2].sum(), rel=1e-9)
    with pytest.warns(jc.ArbitrageWarning) as caught:
        jc.price(jc.BaseCorrelation(pool, discount, [0.06, 0.09], [0.3, 0.8]), tranches)
    assert "6-9% tranche's expected loss is negative" in str(caught[0].message)
    assert "9-12% tranche's expected loss exceeds that of the tranche just below" in str(caught[1].message)
    riskier = jc.Pool(pool.curves, 0.1, np.ones(125))
    np.testing.assert_allclose(gentle.for_pool(riskier, 5).detachments, [0.045, 0.33])


@pytest.mark.slow
def test_calibration_recovers_a_double_t_law(discount):
    quotes = quoted(at_par(jc.DoubleTFactor(0.25, 3.5, None), discount))
    fit = jc.calibrate_factor(quotes, discount, jc.DoubleTFactor(0.4, 8, None))
    assert fit.status == "converged" and fit.rmse_bp < 1e-3 and not fit.message
    assert fit.parameters == pytest.approx({"correlation": 0.25, "market_dof": 3.5}, rel=1e-4)
    assert fit.model.factor.market_dof == fit.parameters["market_dof"]
    held = jc.calibrate_factor(quotes, discount, jc.DoubleTFactor(0.4, 8, None), fixed={"market_dof": 10})
    assert held.parameters["market_dof"] == 10 and "is off by" in held.message


def test_scaling_to_an_index_curve(discount):
    pool, index = o.model().pool, jc.CDS.from_years([5, 3], coupon=[0.03, 0.02])
    scaled = jc.scale_to_index(pool, index, discount)
    legs = jc.index_legs(jc.HazardModel(scaled.curves, discount, o.RECOVERY), index, o.NOTIONAL)
    np.testing.assert_allclose(legs.par_spread, [0.03, 0.02], rtol=1e-10)
    assert np.ptp(np.asarray(scaled.curves.hazards) / o.HAZARDS[:, None], axis=0).max() < 1e-12
    with pytest.raises(jc.InputError, match="no multiple"):
        jc.scale_to_index(pool, jc.CDS.from_years([5, 3], coupon=[0.001, 0.02]), discount)
