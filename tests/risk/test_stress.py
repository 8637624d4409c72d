"""Stress tests against the same shocks made by hand: to quotes that are bootstrapped again, here and in QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import jaxcredit as jc
from jaxcredit.instruments.dates import to_quantlib
from tests.market import CURVE, DAY, PAR_YIELDS, PILLARS, TRUTH, cds_quotes

SPREADS = np.array([70.0, 105, 128, 150])
BONDS = jc.Bond.from_years(
    [4.2, 12, 6, 7],
    [0.05, 0.06, 0.055, 0.07],
    floating=[None, None, jc.Floating(0.015), None],
    exercise=[[], [], [], [jc.Call(2, 101)]],
    sinking=[None, {8: 30}, None, None],
)
SWAPS = jc.CDS.from_dates(
    ["2022-01-10", DAY], ["2028-06-20", "2031-06-20"], coupon=[0.01, 0.05], notional=[4e6, -1e6], valuation_date=DAY
)
BOOK = jc.Book(BONDS, [5e6, -2e6, 3e6, 1e6], SWAPS)


def curves(spreads=SPREADS, recovery=0.4, discount=CURVE):
    return jc.bootstrap(cds_quotes(spreads, recovery), discount)


def profits(models, shock, positions=BOOK, **options):
    return jc.stress(models, positions, jc.Shock("one", **shock), **options).by_position[0]


@pytest.mark.parametrize(
    ("shock", "spreads", "recovery", "rates"),
    [
        ({"spread": 0.01}, SPREADS + 100, 0.4, 0.0),
        ({"spread": -0.005}, SPREADS - 50, 0.4, 0.0),
        ({"relative_spread": 2.0}, 3 * SPREADS, 0.4, 0.0),
        ({"recovery": 0.1}, SPREADS, 0.1, 0.0),
        ({"rate": -0.02}, SPREADS, 0.4, -0.02),
        ({"rate": {"2Y": -0.002, "10Y": 0.006}}, SPREADS, 0.4, np.array([-20, -20, 10, 60, 60]) / 1e4),
        ({"spread": 0.2, "rate": 0.01, "recovery": 0.25}, SPREADS + 2000, 0.25, 0.01),
    ],
)
def test_a_scenario_is_the_bootstrap_of_shocked_quotes(shock, spreads, recovery, rates):
    moved = curves(spreads, recovery, jc.DiscountCurve.from_par_yields(PILLARS, PAR_YIELDS + rates, date=DAY))
    expected = jc.price(moved.model, BOOK) - jc.price(curves().model, BOOK)
    # A model from a file knows no quotes, and must find their swaps from its pillars.
    for source in (curves(), curves().model):
        np.testing.assert_allclose(profits(source, shock), expected, atol=1e-4, rtol=0)


def quantlib_value(spreads, recovery, rate):
    today, counter = to_quantlib(DAY), ql.Actual365Fixed()
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        rates = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, counter))
        terms = ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360()
        isda = True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
        helpers = [
            ql.SpreadCdsHelper(spread / 1e4, ql.Period(years, ql.Years), 0, *terms, recovery, rates, *isda)
            for spread, years in zip(spreads, (1, 3, 5, 10), strict=True)
        ]
        survival = ql.DefaultProbabilityTermStructureHandle(ql.PiecewiseFlatHazardRate(today, helpers, counter))
        swap = ql.MakeCreditDefaultSwap(ql.Date(20, 6, 2031), 0.01, nominal=1e7, tradeDate=today)
        swap.setPricingEngine(ql.IsdaCdsEngine(survival, recovery, rates))
        return swap.NPV()


def test_against_quantlib_on_its_own_bootstrap():
    swap = jc.CDS.from_dates(DAY, "2031-06-20", notional=1e7)
    shock = {"spread": 0.01, "rate": -0.015, "recovery": 0.25}
    (found,) = profits(curves(discount=jc.DiscountCurve.flat(0.04)), shock, swap)
    expected = quantlib_value(SPREADS + 100, 0.25, 0.025) - quantlib_value(SPREADS, 0.4, 0.04)
    # QuantLib puts each pillar a day after its maturity.
    assert found == pytest.approx(expected, rel=1e-5)


def test_small_shocks_are_the_greeks_and_a_default_is_the_jump():
    book = jc.Book(jc.Bond.from_years([4.2, 12], 0.05, sinking=[None, {8: 30}]), [5e6, -2e6], SWAPS)
    moves = {"spread": (1e-4, -1e-4), "rate": (1e-4, -1e-4), "recovery": (0.401, 0.399)}
    shocks = [jc.Shock(f"{name} {at}", **{name: pair[at]}) for name, pair in moves.items() for at in (0, 1)]
    shocks += [jc.Shock("default", "acme", default=True), jc.Shock("deep", default=True, recovery=0.15, rate=0.01)]
    result, risk = jc.stress(curves(), book, shocks), jc.market_risk(curves(), book)
    for name, slope in zip(moves, (risk.cs01.sum(), risk.rate_dv01.sum(), risk.recovery[0] / 10), strict=True):
        assert (result[f"{name} 0"] - result[f"{name} 1"]) / 2 == pytest.approx(slope, rel=1e-4)
    assert result.value == pytest.approx(risk.value, abs=1e-6)
    assert result["default"] == pytest.approx(risk.jump_to_default[0], abs=1e-6)
    # The bonds are long by as much as the swaps buy, so take each position.
    by_name = dict(zip(result.scenarios, result.by_position, strict=True))
    np.testing.assert_allclose(by_name["deep"] - by_name["default"], -0.25 * np.array([5e6, -2e6, -4e6, 1e6]))


def test_a_default_cancels_a_forward_swap():
    swaps = jc.CDS.from_dates(DAY, ["2028-06-20", "2031-06-20"], start=["2026-03-21", None], notional=1e6)
    expected = np.array([0, 0.6e6]) - np.asarray(jc.price(curves().model, swaps))
    np.testing.assert_allclose(profits(curves(), {"default": True}, swaps), expected)
    assert jc.market_risk(curves(), swaps).jump_to_default[0] == pytest.approx(expected.sum())


def test_a_zero_shock_gains_exactly_nothing():
    nothing = {"spread": 0.0, "relative_spread": 0.0, "rate": {"2Y": 0.0}, "recovery": 0.4, "default": False}
    assert not profits(curves(), nothing).any()
    assert not profits(TRUTH, nothing, SWAPS).any()


@pytest.mark.parametrize(
    "shock", [{"spread": 0.01}, {"spread": -0.003}, {"relative_spread": 1.5}, {"rate": 0.02}, {"recovery": 0.1}]
)
def test_a_jump_diffusion_gets_the_shocked_par_spreads(shock):
    tenors = ["6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
    spreads = np.asarray(jc.par_spread(TRUTH, jc.CDS.from_dates(DAY, tenor=tenors)))
    targets = spreads * (1 + shock.get("relative_spread", 0)) + shock.get("spread", 0)
    struck = jc.CDS.from_dates(DAY, tenor=tenors, coupon=targets)
    np.testing.assert_allclose(jc.price(TRUTH, struck) + profits(TRUTH, shock, struck), 0, atol=1e-11)


def test_a_default_rate_that_starts_at_0_can_tighten_and_stays_positive():
    model = TRUTH.replace({"intensity.x0": 0, "intensity.shift": 0})
    protection = jc.CDS.from_dates(DAY, ["2024-03-20", "2024-06-20", "2024-09-20"], coupon=0.0)
    tightening = 0.9 * float(jc.par_spread(model, jc.CDS.from_dates(DAY, tenor="6M")))
    result = jc.stress(model, protection, [jc.Shock("tighter", spread=-tightening), jc.Shock("rates", rate=0.02)])
    assert (1 + result.by_position[0] / result.values)[:2] == pytest.approx(0.1, rel=0.01)
    assert not result.problems


def test_a_jump_diffusion_with_certain_intensity_is_stressed_like_its_hazard_curve():
    certain = TRUTH.replace({"intensity.volatility": 0, "intensity.mean_reversion": 0, "jump_rate": 0})
    book = jc.Book(jc.Bond.from_years([4.2, 6, 9], 0.05, floating=[None, jc.Floating(0.01), None]), 1e6, SWAPS)
    swaps = jc.CDS.from_dates(DAY, tenor=["6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"])
    same = jc.HazardModel(jc.HazardCurve(swaps.maturity, np.full(7, 0.01)), CURVE)
    shock = {"spread": 0.03, "rate": {"2Y": -0.01, "5Y": 0.01}, "recovery": 0.3}
    np.testing.assert_allclose(profits(certain, shock, book), profits(same, shock, book), rtol=1e-8)


@pytest.mark.slow
def test_callables_under_the_jump_diffusion_against_a_model_with_a_higher_shift():
    level = TRUTH.replace({"intensity.x0": 0.03, "intensity.long_run_mean": 0.003, "intensity.volatility": 0.05})
    swap, book = jc.CDS.from_dates(DAY, tenor="5Y"), jc.Book(BONDS, 100.0)
    target = float(jc.par_spread(level, swap)) + 0.01
    shift = brentq(lambda x: float(jc.par_spread(level.replace({"intensity.shift": x}), swap)) - target, 0, 1)
    expected = jc.price(level.replace({"intensity.shift": shift}), book) - jc.price(level, book)
    result = jc.stress(level, book, jc.Shock("wider", spread=0.01))
    np.testing.assert_allclose(result.values, jc.price(level, book), atol=1e-8)
    np.testing.assert_allclose(result.by_position[0], expected, rtol=5e-3)
    with pytest.warns(jc.InputNotice, match="below 0 in its lowest states"):
        jc.stress(level, book, jc.Shock("tighter", spread=-0.005))


def test_zero_rates_move_by_tenor_also_on_a_flat_curve():
    years = np.array([1.0, 2, 6, 10, 25])
    safe = jc.HazardModel(jc.HazardCurve.flat(0.0), jc.DiscountCurve.flat(0.03))
    found = profits(safe, {"rate": {"2Y": 0.002, "10Y": 0.01}}, jc.Bond.from_years(years))
    moves = np.array([20, 20, 60, 100, 100]) / 1e4
    np.testing.assert_allclose(found, 100 * np.exp(-0.03 * years) * np.expm1(-moves * years), rtol=1e-10)
    with pytest.warns(jc.InputNotice, match="no par yield at 7 years"):
        profits(curves(), {"rate": {"5Y": 0.0, "7Y": 0.01, "10Y": 0.0}})


@pytest.mark.slow
def test_a_model_with_only_its_own_rates():
    model, bonds = jc.JumpDiffusion(TRUTH.intensity, TRUTH.short_rate, 0.3, TRUTH.copula), jc.Bond.from_years([3, 9])
    shocks = [jc.Shock("rates", rate=0.01), jc.Shock("default", default=True)]
    result = jc.stress(model, bonds, shocks)
    times = np.arange(1, 129) / 12
    own = jc.DiscountCurve(times, jc.zero_rate(model, times))
    expected = profits(
        jc.JumpDiffusion(TRUTH.intensity, TRUTH.short_rate, 0.3, TRUTH.copula, 0.4, own), {"rate": 0.01}, bonds
    )
    np.testing.assert_allclose(result.by_position[1], expected, rtol=1e-4)
    assert result["default"] == pytest.approx(80 - float(jc.price(model, bonds).sum()), abs=1e-10)


def two_issuers():
    quotes = [cds_quotes(), cds_quotes(3 * SPREADS, 0.2, "ACME (subordinated)"), cds_quotes(SPREADS / 2, issuer="Beta")]
    return jc.bootstrap(quotes, CURVE), {part.issuer: BOOK for part in quotes}


def test_an_issuers_own_shock_replaces_the_general_one_and_reaches_all_its_curves():
    shocks = [jc.Shock("mixed", spread=0.01), jc.Shock("Mixed", "beta", relative_spread=0.5)]
    shocks += [jc.Shock("fails", "Acme", default=True), jc.Shock("fails", "Acme (Subordinated)", recovery=0.05)]
    shocks += [jc.Shock(f"up {count}", spread=count / 1e4) for count in range(1, 20)]
    with pytest.warns(jc.InputNotice, match="all its curves"):
        result = jc.stress(*two_issuers(), shocks)
    rows = dict(zip(result.scenarios, result.by_issuer, strict=True))
    assert rows["mixed"][0] == pytest.approx(profits(curves(), {"spread": 0.01}).sum())
    assert rows["mixed"][2] == pytest.approx(profits(curves(SPREADS / 2), {"relative_spread": 0.5}).sum())
    assert rows["up 19"][0] == pytest.approx(profits(curves(), {"spread": 0.0019}).sum())
    junior = profits(curves(3 * SPREADS, 0.2), {"default": True, "recovery": 0.05}).sum()
    assert rows["fails"] == pytest.approx([profits(curves(), {"default": True}).sum(), junior, 0])
    assert (np.diff(result.profit) >= 0).all() and f"{result['fails']:,.2f}" in repr(result).splitlines()[2]
    for by in ("issuer", "position"):
        sums = result.to_frame(by).groupby("scenario", sort=False)
        np.testing.assert_allclose(sums.profit.sum(), result.profit)
        np.testing.assert_allclose(sums.value.sum(), result.value)


def test_a_negative_intensity_is_reported_and_clipped_only_on_request():
    shocks = [jc.Shock("rally", spread=-0.005), jc.Shock("wider", spread=0.001)]
    with pytest.warns(jc.InputNotice, match="'rally' has no total: for Beta, a par spread of -15.00 bp .* negative"):
        result = jc.stress(*two_issuers(), shocks)
    assert np.isnan(result.by_issuer).tolist() == [[False] * 3, [False, False, True]]
    assert np.isnan(result["rally"])
    with pytest.warns(jc.InputNotice, match="priced on the nearest curves"):
        clipped = profits(curves(SPREADS / 2), {"spread": -0.005}, clip=True)
    expected = jc.price(curves([0, 2.5, 14, 25]).model, BOOK) - jc.price(curves(SPREADS / 2).model, BOOK)
    np.testing.assert_allclose(clipped, expected, atol=1e-4)
    with pytest.warns(jc.InputNotice, match="negative default intensity"):
        assert np.isnan(profits(TRUTH, {"spread": -0.0075}, SWAPS)).all()
    with pytest.warns(jc.InputNotice, match="more than any default intensity gives"):
        assert np.isnan(profits(curves(), {"relative_spread": 40.0})).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: profits(curves(), {"issuer": "Acne", "spread": 0.01}), "no issuer 'Acne'; the book has ACME"),
        (lambda: jc.Shock("a", spread=100), "spread, as a decimal, must be"),
        (lambda: jc.Shock("a", rate=1), "rate, as a decimal, must be"),
        (lambda: jc.stress(curves(), {"Beta": BOOK}, jc.Shock("a")), "no model is of Beta"),
        (lambda: jc.stress(two_issuers()[0], BOOK, jc.Shock("a")), "positions with no issuer"),
        (lambda: jc.stress(curves(), BOOK, []), "at least one shock"),
        (lambda: profits(curves(), {}, jc.CDS.from_dates("2024-03-18", tenor="5Y")), "built for 2024-03-18"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
