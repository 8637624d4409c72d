"""The desk's figures against QuantLib, a plain finite-difference scheme, and a vendor."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxcredit as jc
from benchmarks.bonds import BOND_BASIS, DAY, peer_bond, peer_curve
from benchmarks.oas import callables, market, peer_figures
from jaxcredit.instruments.dates import add_months, to_quantlib
from tests.io.reading import noticed

CURVE = market()
TERMS, QUOTES = callables(40)


@pytest.fixture(scope="module")
def found():
    return jc.bond_analytics(QUOTES, CURVE, face=1e6)


def test_yields_and_z_spreads_match_quantlib(found):
    handle, compounding = peer_curve(CURVE), (ql.Compounded, ql.Semiannual)
    for (maturity, first, coupon, price), row in zip(TERMS, pd.DataFrame(found.figures).itertuples(), strict=True):
        begun, clean = add_months(maturity, -372), ql.BondPrice(float(price), ql.BondPrice.Clean)
        ends = [end for end in (add_months(maturity, -6 * k) for k in range(60)) if end >= first]
        yields = [
            peer_bond(begun, end, coupon).bondYield(clean, BOND_BASIS, *compounding, ql.Date(), 1e-12) for end in ends
        ]
        bond = peer_bond(begun, maturity, coupon)
        spread = ql.BondFunctions.zSpread(bond, clean, handle.currentLink(), ql.Actual365Fixed(), *compounding)
        assert row.z_spread_bp == pytest.approx(1e4 * spread, abs=0.001)
        assert (row.ytm_pct, row.ytw_pct) == pytest.approx((100 * yields[0], 100 * min(yields)), abs=1e-7)
        assert (row.workout_date, row.accrued) == (ends[np.argmin(yields)], pytest.approx(bond.accruedAmount()))
        par = np.interp(row.workout_years, CURVE.times, np.array([48, 41, 38, 36, 36, 35, 38, 37]) / 10)
        assert row.g_spread_bp == pytest.approx(100 * (row.ytw_pct - par), abs=1e-6)
    assert to_quantlib(DAY) == handle.referenceDate()


def test_oas_matches_quantlibs_tree(found):
    np.testing.assert_allclose(1e4 * found.oas[:4], peer_figures(TERMS[:4], CURVE, 200)[:, 0], atol=0.5)


@pytest.mark.slow
def test_duration_matches_quantlibs_converged_tree(found):
    np.testing.assert_allclose(found.effective_duration[:2], peer_figures(TERMS[:2], CURVE, 600)[:, 1], atol=0.02)


def test_key_rates_are_the_changes_that_keep_the_oas(found):
    yields, dirty = np.asarray(CURVE.par_yields()), found.figures["clean_price"] + found.figures["accrued"]
    for pillar in (3, 5, 6):
        curves = [jc.DiscountCurve.from_par_yields(CURVE.times, yields + k * np.eye(8)[pillar]) for k in (1e-4, -1e-4)]
        up, down = (jc.bond_analytics(QUOTES, curve).oas for curve in curves)
        expected = 0.5 * (up - down) * dirty * found.figures["spread_duration"]
        np.testing.assert_allclose(found.key_rate_dv01[:, pillar], expected, rtol=2e-3, atol=2e-5)
    totals = found.totals
    assert totals["value"] == pytest.approx(1e4 * dirty.sum())
    assert totals["effective_duration"] == pytest.approx(np.average(found.effective_duration, weights=dirty))
    assert sum(totals["key_rate_dv01"].values()) == pytest.approx(totals["rate_dv01"], rel=0.03)


def test_convexity_is_the_slope_of_duration_across_the_exercise_boundary():
    prices = np.linspace(90, 104.5, 128)
    bonds = jc.Bond.from_years(np.full(128, 8.0), 0.06, exercise=jc.Call(1.5, style="coupon_dates"))
    figures = jc.bond_analytics(jc.BondQuotes(bonds, prices), jc.DiscountCurve(CURVE.times, np.full(8, 0.036))).figures
    spreads, slopes = figures["oas_bp"] / 1e4, -prices * figures["effective_duration"]
    np.testing.assert_allclose(np.gradient(prices, spreads)[1:-1], slopes[1:-1], rtol=2e-3)
    np.testing.assert_allclose(figures["convexity"][1:-1], (np.gradient(slopes, spreads) / prices)[1:-1], atol=4)
    assert figures["convexity"].min() < -60 < 0 < figures["convexity"].max() + 30


def explicit_price(rate, spread, coupon, call, put=None, floats_from=6, whole=None, sinks=False):
    """A six-year bond on flat curves, by explicit differences in the Hull-White factor with daily exercise."""
    x, per_year = np.linspace(-0.12, 0.12, 401), 730
    values = np.full((1 if whole is None else 2, len(rate), len(x)), 50.0 if sinks else 100.0)
    rate, spreads = rate[:, None], np.stack([spread, np.full_like(spread, whole or 0.0)])[: len(values), :, None]
    for step in range(6 * per_year, 0, -1):
        time, face = (step - 0.5) / per_year, 50.0 if sinks and step > 4 * per_year else 100.0
        is_floating = time > floats_from
        known = face * (0.015 if is_floating else coupon)
        values += (known / 2) * (step % 365 == 0) + 50.0 * (sinks and step == 4 * per_year)
        short = x + rate + (0.01 * np.expm1(-0.03 * time) / 0.03) ** 2 / 2
        slope = np.gradient(values, x[1] - x[0], axis=-1)
        bend = np.pad(np.diff(values, 2), ((0, 0), (0, 0), (1, 1))) / (x[1] - x[0]) ** 2
        half = np.exp(-(short + spreads) / per_year / 2)
        values = half * (half * (values + (0.01**2 / 2 * bend - 0.03 * x * slope) / per_year))
        if is_floating:
            values += half * face * short / per_year * np.exp(-spreads * (-time % 0.5))
        now, accrued = (step - 1) / per_year, known * ((step - 1) % 365) / per_year
        if call(now):
            values[0] = np.minimum(values[0], call(now) * face / 100 + accrued)
        if whole is not None and now > 1:
            values[0] = np.minimum(values[0], np.maximum(face + accrued, values[1]))
        if put and now == 3:
            values[0] = np.maximum(values[0], put)
    return values[0, :, len(x) // 2]


def step_down(time):
    return 0 if time < 1 else 103 if time < 2 else 101.5 if time < 3 else 100


STEP_DOWN = [jc.Call(1, 103), jc.Call(2, 101.5), jc.Call(3)]
KINDS = [
    ({"exercise": STEP_DOWN}, {"spread": 0.02, "call": step_down}),
    ({"exercise": [jc.Call(0)]}, {"spread": 0.03, "call": lambda time: 100}),
    ({"exercise": STEP_DOWN, "sinking": {4: 50}}, {"spread": 0.02, "call": step_down, "sinks": True}),
    ({"exercise": [*STEP_DOWN, jc.Put(3, 99)]}, {"spread": 0.03, "call": step_down, "put": 99}),
    (
        {"exercise": [jc.Call(3, style="bermudan")], "floating": jc.Floating(0.015, 3)},
        {"spread": 0.02, "call": lambda time: 100 * (time == 3), "floats_from": 3},
    ),
    (
        {"exercise": [jc.Call(1)], "floating": jc.Floating(0.015, 3)},
        {"spread": 0.02, "call": lambda time: 100 * (time >= 1), "floats_from": 3},
    ),
    ({"exercise": [jc.Call(1, make_whole_spread=0.005)]}, {"spread": 0.001, "call": lambda time: 0, "whole": 0.0049}),
]


@pytest.mark.slow
def test_every_kind_of_right_matches_finite_differences():
    # A shift in a half-yearly rate moves a continuous one by less.
    rate_shifts, spread_shifts = 1e-3 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    rates, prices = 2 * np.log(np.exp(0.02) + rate_shifts / 2), []
    for _, terms in KINDS:
        totals = 2 * np.log(np.exp(0.02 + terms["spread"] / 2) + (rate_shifts + spread_shifts) / 2)
        prices.append(explicit_price(rates, coupon=0.06, **terms | {"spread": totals - rates}))
    middle, up, down, wider, tighter = np.transpose(prices)
    bonds = jc.Bond.stack([jc.Bond.from_years(6, 0.06, **terms) for terms, _ in KINDS])
    result = jc.bond_analytics(jc.BondQuotes(bonds, middle), jc.DiscountCurve.flat(0.04))
    figures, spreads = result.figures, np.array([terms["spread"] for _, terms in KINDS])
    np.testing.assert_allclose(figures["oas_bp"], 2e4 * np.exp(0.02) * np.expm1(spreads / 2), atol=0.5)
    np.testing.assert_allclose(figures["effective_duration"], (down - up) / 2e-3 / middle, atol=0.02)
    np.testing.assert_allclose(figures["spread_duration"], (tighter - wider) / 2e-3 / middle, atol=0.02)
    np.testing.assert_allclose(figures["convexity"], (up + down - 2 * middle) / 1e-6 / middle, atol=8)


def test_a_call_out_of_reach_leaves_the_z_spread_and_an_open_one_caps_the_price():
    rights = [[jc.Call(2, 900, "coupon_dates")], None, [jc.Call(0.25, style="coupon_dates")]]
    quotes = jc.BondQuotes(jc.Bond.from_years([20, 20, 5], 0.05, exercise=rights), [95, 95, 400], ids=list("ABC"))
    result, notices = noticed(jc.bond_analytics, quotes, CURVE)
    figures = result.figures
    np.testing.assert_allclose(figures["oas_bp"][:2], figures["z_spread_bp"][1], atol=0.005)
    assert figures["effective_duration"][0] == pytest.approx(figures["effective_duration"][1], abs=0.005)
    assert np.isnan([figures[name][2] for name in ("oas_bp", "effective_duration", "convexity")]).all()
    assert "no OAS or duration for C:" in notices


def test_an_open_right_bounds_the_clean_price_to_the_cent():
    # By 30/360 the accrued at this settlement is not an even share of the coupon.
    call, whole = [jc.Call("2022-01-01")], [jc.Call("2022-01-01", make_whole_spread=0.01)]
    rights = [call, call, call, whole, [jc.Put("2022-01-01", 100, "american")]]
    bonds = jc.Bond.from_dates("2023-02-10", ["2026-06-01"] * 5, 0.08, exercise=rights)
    quotes = jc.BondQuotes(bonds, [99.99, 100, 100.01, 111, 100], ids=list("ABCDE"))
    result, notices = noticed(jc.bond_analytics, quotes, CURVE)
    assert np.isnan(result.oas).tolist() == [False, True, True, True, True]
    for words in ("B, C: the price is at or above", "D: the Z-spread is below", "E: the price is at or below"):
        assert words in notices


def test_a_pillar_has_one_name_on_every_day():
    table, names = pd.DataFrame({"tenor": ["1M", "6M", "5Y", "30Y"], "par_pct": 4.0}), set()
    for day in ("2023-02-14", "2023-04-14"):
        quotes = jc.BondQuotes(jc.Bond.from_dates(day, ["2026-06-01"], 0.05), [100])
        names.add(jc.bond_analytics(quotes, noticed(jc.read_curve, table, date=day)[0]).pillars)
    assert names == {("par 0.0833y", "par 0.5y", "par 5y", "par 30y")}


def test_a_floater_at_par_has_its_margin_and_no_rate_duration():
    bonds = jc.Bond.from_years(5, [0.0, 0.05], 4, floating=[jc.Floating(0.012), None])
    figures = jc.bond_analytics(jc.BondQuotes(bonds, [100, 100]), CURVE).figures
    assert figures["discount_margin_bp"][0] == pytest.approx(120, abs=0.01)
    assert np.isnan(figures["discount_margin_bp"][1])
    assert abs(figures["effective_duration"][0]) < 0.001
    assert figures["spread_duration"][0] == pytest.approx(figures["spread_duration"][1], abs=0.1)


@pytest.mark.slow
def test_yields_to_worst_match_the_vendors(data):
    curve, _ = noticed(jc.read_curve, data / "curve_us_treasury_par.csv", date=DAY)
    table, calls = pd.read_csv(data / "bonds_us_2023-04-14.csv"), pd.read_csv(data / "calls.csv")
    result, _ = noticed(jc.bond_analytics, table, curve, calls=calls)
    errors = 100 * (result.figures["ytw_pct"] - table.source_yield_pct)[table.id.isin(calls.id)]
    assert len(errors) > 80
    assert np.mean(abs(errors) < 0.5) >= 0.95
