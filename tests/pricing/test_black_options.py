import datetime

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import integrate, optimize, stats

import jaxcredit as jc
from tests.support import assert_gradient_matches

TODAY, EXPIRY, MATURITY = datetime.date(2024, 3, 15), datetime.date(2024, 9, 18), datetime.date(2029, 6, 20)
CURVE = jc.DiscountCurve([1, 3, 10], [0.03, 0.035, 0.04])
MODEL = jc.HazardModel(jc.HazardCurve([1, 3, 5], [0.01, 0.02, 0.035]), CURVE, 0.35)
SIDES = ["payer", "receiver"] * 4
TERMS = {
    "side": SIDES,
    "underlying": ["single"] * 2 + ["index"] * 6,
    "strike": [0.017] * 2 + [0.02] * 2 + [None] * 4,
    "strike_price": [None] * 4 + [97.0] * 2 + [99.0] * 2,
    "coupon": [None] * 2 + [0.01] * 6,
    "volatility_of": [None] * 6 + ["spread"] * 2,
}
DEFAULTS = {"factor": [1, 1] + [0.97] * 6, "trade_factor": [1, 1] + [0.99] * 6, "realised_loss": [0, 0] + [0.013] * 6}
BOOK = jc.CDSOption.from_years(0.75, 5.0, **TERMS, **DEFAULTS)
VOLATILITIES = np.array([0.5, 0.5, 0.9, 0.9, 0.06, 0.06, 0.4, 0.4])


def flat_upfront(spread, coupon=0.01, start=0.75, end=5.0):
    """At expiry, on today's forward rates, by quadrature."""
    ends = np.arange(end, start, -0.25)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times = ends[:, None] - (1 - nodes) / 8
    pillars, logs = [0, 1, 3, 10], [0, 0.03, 0.105, 0.4]

    def legs(hazard):
        def risky(t):
            return np.exp(np.interp(start, pillars, logs) - np.interp(t, pillars, logs) - hazard * (t - start))

        defaults = hazard * risky(times) * weights / 8
        return 0.65 * defaults.sum(), risky(ends).sum() / 4 + np.sum(defaults * (1 + nodes) / 8)

    hazard = optimize.brentq(lambda h: np.divide(*legs(h)) - spread, 0, 2 * spread + 1e-9, xtol=1e-14)
    return (spread - coupon) * legs(hazard)[1]


def test_index_options_against_quadrature():
    legs, discount = jc.legs(MODEL, jc.CDS.from_years(5, start=0.75)), float(jc.discount_factor(CURVE, 0.75))
    mean = float(legs.clean_value(0.01)) / discount + 0.65 * -np.expm1(-0.0075)
    scores, masses = np.polynomial.hermite_e.hermegauss(16)

    def lognormal(volatility):
        growth = volatility * np.sqrt(0.75)

        def miss(median):
            return np.average([flat_upfront(median * np.exp(growth * z)) for z in scores], weights=masses) - mean

        median = optimize.brentq(miss, 0.003, 0.03)
        return lambda z: flat_upfront(median * np.exp(growth * z))

    def by_price(z):
        return 1 - (1 - mean) * np.exp(-0.06 * np.sqrt(0.75) * z - 0.06**2 * 0.75 / 2)

    expected = []
    for upfront, strike in ((lognormal(0.9), flat_upfront(0.02)), (by_price, 0.03), (lognormal(0.4), 0.01)):

        def payoff(z, upfront=upfront, strike=strike):
            return discount * (0.97 * upfront(z) + 0.013 - 0.99 * strike) * stats.norm.pdf(z)

        edge = optimize.brentq(payoff, -7, 7) if payoff(-7) < 0 else -7
        expected += [integrate.fixed_quad(np.vectorize(payoff), edge, end, n=40)[0] for end in (7, -7)]
    np.testing.assert_allclose(jc.black_price(MODEL, BOOK, VOLATILITIES)[2:], expected, atol=2e-8)


@pytest.mark.parametrize("volatility", [0.0, 0.3, 2.5])
def test_parity(volatility):
    prices = np.asarray(jc.black_price(MODEL, BOOK, np.full(8, volatility)))
    swap = jc.CDS.from_years(5, start=0.75, coupon=0.017)
    assert prices[0] - prices[1] == pytest.approx(float(jc.price(MODEL, swap)), abs=1e-14)
    early = 0.65 * (1 - jc.survival(MODEL, 0.75))
    index = 0.97 * jc.legs(MODEL, swap).clean_value(0.01) + jc.discount_factor(CURVE, 0.75) * (
        0.97 * early + 0.013 - 0.99 * 0.03
    )
    assert prices[4] - prices[5] == pytest.approx(float(index), abs=1e-14)
    assert prices.min() >= 0 and (volatility or not np.minimum(prices[::2], prices[1::2]).any())


def test_forward_swap_and_black_against_quantlib():
    today, start, end = (ql.Date(d.day, d.month, d.year) for d in (TODAY, EXPIRY + datetime.timedelta(1), MATURITY))
    model = jc.HazardModel(jc.HazardCurve.flat(0.02), jc.DiscountCurve.flat(0.04))
    ours = jc.legs(model, jc.CDS.from_dates(TODAY, MATURITY, start=EXPIRY + datetime.timedelta(1)))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
        hazards = ql.DefaultProbabilityTermStructureHandle(
            ql.FlatHazardRate(today, ql.makeQuoteHandle(0.02), ql.Actual365Fixed())
        )
        twentieths = [ql.Date(20, month, year) for year in range(2024, 2030) for month in (3, 6, 9, 12)]
        dates = [start, *(ql.WeekendsOnly().adjust(d) for d in twentieths if start < d < end), end]
        terms = ql.Following, ql.Actual360(), True, True, start, ql.FaceValueClaim(), ql.Actual360(True), False
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.014, ql.Schedule(dates), *terms)
        swap.setPricingEngine(ql.IsdaCdsEngine(hazards, 0.4, rates))
        option = ql.CdsOption(swap, ql.EuropeanExercise(start - 1))
        option.setPricingEngine(ql.BlackCdsOptionEngine(hazards, 0.4, rates, ql.makeQuoteHandle(0.55)))
        theirs = swap.defaultLegNPV(), -swap.couponLegNPV() / 0.014, option.NPV()
    payer = jc.black_price(model, jc.CDSOption.from_dates(TODAY, EXPIRY, MATURITY, strike=0.014), 0.55)
    np.testing.assert_allclose([ours.protection, ours.risky_annuity, payer], theirs, rtol=1e-7)


def test_forward_swaps_add_up_and_season():
    whole, early, late = np.asarray(jc.price(MODEL, jc.CDS.from_years([5, 2, 5], start=[0, 0, 2])))
    assert early + late == pytest.approx(whole, abs=1e-14)
    later = jc.CDS.from_dates(
        TODAY, MATURITY, start="2024-10-01", valuation_date=["2024-05-02", "2024-10-15", "2025-02-03"]
    )
    np.testing.assert_allclose(later.periods.start, [151 / 365, 0, 0])
    np.testing.assert_allclose(later.periods.accrued, [0, 15 / 360, 46 / 360])


def test_implied_volatility_inverts_the_price():
    prices = jc.black_price(MODEL, BOOK, VOLATILITIES)
    np.testing.assert_allclose(jc.implied_volatility(MODEL, BOOK, prices), VOLATILITIES, rtol=1e-9)
    for wrong in (np.asarray(prices) + np.eye(8)[3], np.asarray(prices) * (1 - np.eye(8)[3])):
        with pytest.raises(jc.InputError, match=r"premium of option 3: .* must lie between"):
            jc.implied_volatility(MODEL, BOOK, wrong)


def test_greeks_against_bumps():
    def values(shift=0.0, volatility=0.0, days=0.0):
        curves = jc.HazardCurve(np.array([1, 3, 5]) - days / 365, MODEL.curve.hazards + shift)
        times = np.array([1, 3, 10]) - days / 365
        discount = jc.DiscountCurve(times, (np.array([0.03, 0.105, 0.4]) - 0.03 * days / 365) / times)
        book, model = (
            jc.CDSOption.from_years(0.75 - days / 365, 5 - days / 365, **TERMS, **DEFAULTS),
            jc.HazardModel(curves, discount, 0.35),
        )
        return np.asarray(jc.black_price(model, book, VOLATILITIES + volatility))

    def delta(shift):
        change = values(shift + 1e-6) - values(shift - 1e-6)
        return change / np.repeat(change[::2] - change[1::2], 2) * DEFAULTS["factor"]

    def spread(shift):
        model = jc.HazardModel(jc.HazardCurve([1, 3, 5], MODEL.curve.hazards + shift), CURVE, 0.35)
        return np.asarray(jc.option_greeks(model, BOOK, VOLATILITIES).forward_spread)

    found, per_bp = jc.option_greeks(MODEL, BOOK, VOLATILITIES), 1e-4 / (spread(1e-5) - spread(-1e-5))
    np.testing.assert_allclose(found.premium, values(), rtol=1e-12)
    np.testing.assert_allclose(found.delta, delta(0), atol=1e-6)
    np.testing.assert_allclose(found.gamma, (delta(1e-5) - delta(-1e-5)) * per_bp, rtol=1e-4)
    np.testing.assert_allclose(found.cs01, (values(1e-5) - values(-1e-5)) * per_bp, rtol=1e-5)
    np.testing.assert_allclose(found.vega, (values(volatility=1e-5) - values(volatility=-1e-5)) * 500, rtol=1e-5)
    np.testing.assert_allclose(found.theta, (values(days=0.01) - values(days=-0.01)) * 50, rtol=1e-5)


@pytest.mark.slow
def test_gradients_in_the_curves():
    prices = jc.black_price(MODEL, BOOK, VOLATILITIES)

    def total(parts):
        model = jc.HazardModel(jc.HazardCurve([1, 3, 5], parts[0]), jc.DiscountCurve([1, 3, 10], parts[1]), parts[2])
        return jc.black_price(model, BOOK, VOLATILITIES).sum() + jc.implied_volatility(model, BOOK, prices).sum() / 100

    assert_gradient_matches(total, (MODEL.curve.hazards, CURVE.zero_rates, MODEL.recovery), step=1e-6)


@pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")
def test_markit_premiums(data):
    curve, source = jc.read_curve(data / "curve_usd_2021-04-22.csv"), data / "index_options_2021-04-22.csv"
    published = pd.read_csv(source).groupby("issuer").source_premium_bp
    for quotes, limit in zip(jc.read_options(source), (7, 2), strict=True):
        model = jc.bootstrap(jc.read_cds(data / "index_quotes_2021-04-22.csv", issuer=quotes.issuer), curve).model
        errors = 1e4 * jax.device_get(jc.black_price(model, quotes.options, quotes.volatilities)) - published.get_group(
            quotes.issuer
        )
        assert len(errors) == 72 and np.sqrt(np.mean(errors**2)) < limit


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"expiry": 6, "strike": 0.01}, "expiry 6 is not before the maturity 5"),
        ({}, "either a strike or a strike_price"),
        ({"strike": 0.01, "side": "call"}, "side must be one of payer"),
        ({"strike": 0.01, "underlying": "index"}, "needs the index's coupon"),
        ({"strike": 0.02, "coupon": 0.01}, "no other coupon"),
        ({"strike_price": 101}, "underlying is an index"),
        ({"strike_price": 1.01, "underlying": "index", "coupon": 0.05}, "per 100"),
        ({"strike": 0.01, "underlying": "index", "coupon": 0.01, "factor": 0.99}, "give the realised_loss"),
        ({"strike": 0.01, "underlying": "index", "coupon": 0.01, "realised_loss": 0.01}, "cannot exceed"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(jc.InputError, match=message):
        jc.CDSOption.from_years(**{"expiry": 1, "maturity": 5} | terms)


@pytest.mark.parametrize("premiums", [[0.001, 0.5], [0.001, 0.0001]])
def test_a_fit_refuses_a_premium_that_the_cds_rule_out(premiums):
    swaps, book = jc.CDS.from_years([5]), jc.CDSOption.from_years(0.5, 5, strike=[0.03, 0.005])
    with pytest.raises(jc.InputError, match="no volatility gives deep its premium"):
        jc.calibrate([jc.CDSQuotes(swaps, [0.02], 0.4), jc.OptionQuotes(book, premiums, ids=["far", "deep"])], CURVE)


def test_bad_calls():
    with pytest.raises(jc.InputError, match=r"45% is 0\.45"):
        jc.black_price(MODEL, BOOK, 45)
    with pytest.raises(jc.InputError, match="use black_price"):
        jc.price(MODEL, BOOK)
    with pytest.raises(jc.InputError, match="was built for 2024-03-15"):
        jc.black_price(MODEL.on(EXPIRY), jc.CDSOption.from_dates(TODAY, EXPIRY, MATURITY, strike=0.014), 0.5)
