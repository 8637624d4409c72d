"""CDS quotes as par spreads, quoted spreads, upfronts and prices."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.dates import to_quantlib

DAY, TENORS, RATE = datetime.date(2024, 3, 15), ["1Y", "3Y", "5Y"], 0.04
FLAT = jc.DiscountCurve.flat(RATE)
SWAPS = jc.CDS.from_dates(DAY, tenor=TENORS, coupon=0.05)
BOOK = jc.CDS.from_dates(DAY, tenor=[2, 4], coupon=0.01, notional=[1e7, -4e6])
UPFRONTS, QUOTED = np.array([0.11, 0.23, 0.29]), np.array([0.03, 0.06, 0.085])
MIXED = ["par_spread", "quoted_spread", "upfront"]


def quotes(values, kind, recovery=0.4, issuer=""):
    return jc.CDSQuotes.from_tenors(DAY, TENORS, values, recovery, quote_type=kind, coupon=0.05, issuer=issuer)


@pytest.mark.parametrize("upfronts", [UPFRONTS, np.array([-0.03, -0.06, 0.02])])
def test_upfronts_against_quantlibs_helpers(upfronts):
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = to_quantlib(DAY)
        rates = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
        dates = 0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360()
        ends = 3, True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
        helpers = [
            ql.UpfrontCdsHelper(float(upfront), 0.05, ql.Period(tenor), *dates, 0.4, rates, *ends)
            for upfront, tenor in zip(upfronts, TENORS, strict=True)
        ]
        peer = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
        expected = [peer.survivalProbability(time, True) for time in (0.5, 2.0, 4.5)]
    for given in (quotes(upfronts, "upfront"), quotes(100 * (1 - upfronts), "price")):
        model = jc.bootstrap(given, FLAT).model
        # QuantLib puts each pillar a day or so after the maturity.
        np.testing.assert_allclose(jc.survival(model, [0.5, 2, 4.5]), expected, atol=5e-5)
        assert jc.survival(model, 0.5) == pytest.approx(expected[0], abs=1e-8)
        np.testing.assert_allclose(jc.upfront(model, SWAPS).fraction, upfronts, atol=1e-12)


def test_each_quoted_spread_converts_on_its_own_flat_hazard():
    curves = jc.bootstrap(quotes(QUOTED, "quoted_spread"), FLAT)
    found = jc.upfront(curves.model, SWAPS).fraction
    np.testing.assert_allclose(found, jc.upfront_from_spread(SWAPS, QUOTED, FLAT).fraction, atol=1e-12)
    assert 1e7 * found[2] == pytest.approx(1_124_342, abs=1)
    table = curves.to_frame()
    np.testing.assert_allclose(table.spread_bp, 1e4 * jc.par_spread(curves.model, SWAPS))
    np.testing.assert_allclose(table.quoted_spread_bp, 1e4 * QUOTED)


def test_all_kinds_state_one_curve_alone_mixed_and_side_by_side():
    model = jc.bootstrap(quotes(UPFRONTS, "upfront"), FLAT).model
    par, quoted = jc.par_spread(model, SWAPS), jc.spread_from_upfront(SWAPS, UPFRONTS, FLAT)
    names = [quotes(par, "par_spread"), quotes(quoted, "quoted_spread"), quotes([par[0], quoted[1], 0.29], MIXED)]
    np.testing.assert_allclose(jc.bootstrap(names, FLAT).model.curve.hazards, [model.curve.hazards] * 3, rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "kind", "status", "message"),
    [
        ([0.11, 0.0, 0.29], "upfront", "negative_hazard", "CDS 3Y at 0 points needs a negative hazard"),
        ([0.11, 0.23, 0.7], "upfront", "no_solution", "CDS 5Y at 70 points is above"),
        ([89, 77, 30], "price", "no_solution", "CDS 5Y at 30 is below"),
        ([0.2, 0.02, 0.03], "quoted_spread", "negative_hazard", "quoted spreads from"),
    ],
)
def test_a_quote_out_of_reach_is_named_in_its_own_unit_with_a_range_that_fits(values, kind, status, message):
    curves = jc.bootstrap(given := quotes(values, kind), FLAT)
    assert (curves.status, message in curves.messages[0]) == (status, True)
    column, words = int("5Y" in curves.messages[0]) + 1, curves.messages[0].split("from ")[1].split()
    values[column] = float(words[0]) / given.scales[0]
    assert np.isfinite(jc.bootstrap(given.with_values(values), FLAT).to_frame().hazard[column])


def shifted(given, spreads_bp):
    """The mixed quotes with each spread moved. The upfront moves with its quoted spread."""
    values = given.values + 1e-4 * spreads_bp
    spread = jc.spread_from_upfront(SWAPS, [0, 0, given.values[2]], FLAT) + 1e-4 * spreads_bp
    return given.with_values([*values[:2], jc.upfront_from_spread(SWAPS, spread, FLAT).fraction[2]])


@pytest.mark.slow
@pytest.mark.parametrize("fit", [jc.bootstrap, None], ids=["bootstrap", "calibrate"])
def test_risk_to_mixed_quotes_against_bumping_and_the_hedge_against_repricing(fit):
    fit = fit or (lambda given, curve: jc.calibrate(given, curve, "fgm"))
    given = quotes([0.045, 0.06, 0.08], MIXED)
    risk = jc.market_risk(fit(given, FLAT), BOOK)

    def value(moved=given, rate=RATE, book=BOOK):
        return float(jc.price(fit(moved, jc.DiscountCurve.flat(rate)).model, book).sum())

    bumped = [(value(shifted(given, unit)) - value(shifted(given, -unit))) / 2 for unit in np.eye(3)]
    np.testing.assert_allclose(risk.cs01, bumped, rtol=1e-3)
    assert risk.rate_dv01[0] == pytest.approx((value(rate=RATE + 1e-4) - value(rate=RATE - 1e-4)) / 2, rel=1e-3)
    up, down = (value(shifted(given, np.full(3, step))) for step in (5.0, -5.0))
    assert risk.spread_gamma[0] == pytest.approx((up + down - 2 * value()) / 25, rel=1e-3)
    if fit is jc.bootstrap:
        recoveries = [value(quotes(given.values, MIXED, 0.4 + step)) for step in (1e-4, -1e-4)]
        assert risk.recovery[0] == pytest.approx(np.subtract(*recoveries) / 0.02, rel=1e-4)
        paid = [0, jc.upfront_from_spread(SWAPS, 0.06, FLAT).fraction[1], 0.08]
        struck = jc.CDS.from_dates(DAY, tenor=TENORS, coupon=[0.045, 0.05, 0.05], upfront=paid)
        quoted, chosen = jc.hedge(risk), jc.hedge(risk, struck)
        for field in ("notionals", "residual_rate_dv01", "residual_jump_to_default"):
            np.testing.assert_allclose(getattr(quoted, field), getattr(chosen, field), rtol=1e-6)


@pytest.mark.slow
def test_a_calibration_matches_each_kind_and_reports_it_in_its_own_unit():
    given = quotes([0.06, 0.06, 88], [*MIXED[:2], "price"])
    # No fit follows a curve that is flat and then steep, so the errors are large enough to show a wrong conversion.
    fit = jc.calibrate(given, FLAT, "fgm")
    table, upfronts = fit.to_frame(), jc.upfront(fit.model, SWAPS).fraction
    quoted = 1e4 * jc.spread_from_upfront(SWAPS, upfronts, FLAT)
    assert list(table.quote) == ["spread_bp", "quoted_spread_bp", "price"]
    expected = [1e4 * jc.par_spread(fit.model, SWAPS)[0], quoted[1], 100 * (1 - upfronts[2])]
    np.testing.assert_allclose(table.model, expected, rtol=1e-7)
    reachable = given.with_values(np.array(expected) / given.scales)
    close = jc.calibrate(reachable, FLAT, "fgm", noise_bp=0.5).to_frame()
    np.testing.assert_allclose(close.model, close.market, rtol=1e-3)


def test_what_is_missing_is_asked_for():
    with pytest.raises(jc.InputError, match="need the contracts' coupon"):
        jc.CDSQuotes.from_tenors(DAY, TENORS, UPFRONTS, 0.4, quote_type="upfront")
    with pytest.raises(jc.InputError, match=r"upfronts\[0\] must be"):
        quotes([11, 23, 29], "upfront")
    with pytest.raises(jc.InputError, match="quote_type must be one of"):
        quotes(UPFRONTS, "points")
    with pytest.raises(jc.InputError, match="discount curve"):
        jc.calibrate(quotes(QUOTED, "quoted_spread"))
