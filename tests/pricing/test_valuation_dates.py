"""Contracts know their day: seasoned swaps, mismatched models, and rates in the wrong unit."""

import datetime
import json

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.dates import to_quantlib
from jaxcredit.pricing.verbs import accrued_value
from tests.market import CURVE, DAY, TRUTH

FLAT, LATER = jc.DiscountCurve.flat(0.04), DAY + datetime.timedelta(3)


@pytest.fixture(scope="module")
def model():
    return jc.bootstrap(jc.CDSQuotes.from_tenors(DAY, ["5Y"], [0.012], 0.4), FLAT).model


def test_a_seasoned_swap_has_no_rebate_and_no_past_upfront(model):
    old = jc.CDS.from_dates("2023-01-10", "2028-12-20", upfront=[0, 0.1], notional=1e7, valuation_date=DAY)
    new = jc.CDS.from_dates(DAY, "2028-12-20", notional=1e7)
    book = jc.Book(swaps=jc.CDS.stack([old, new]))
    np.testing.assert_allclose(jc.price(model, book), [59_500, 59_500, 83_654], atol=1)
    np.testing.assert_allclose(accrued_value(book), [-1e5 * 87 / 360] * 2 + [0])
    np.testing.assert_allclose(jc.par_spread(model, old), [jc.par_spread(model, new)] * 2)


@pytest.mark.parametrize("traded", ["2024-03-14", "2024-03-13", "2024-03-12", "2021-09-21"])
def test_cash_counts_until_it_settles_as_in_quantlib(traded):
    start, end = (to_quantlib(datetime.date.fromisoformat(day)) for day in (traded, "2028-12-20"))
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = to_quantlib(DAY)
        calendar, years = ql.WeekendsOnly(), ql.Actual365Fixed()
        rule = ql.Period("3M"), calendar, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
        terms = ql.Following, ql.Actual360(), True, True, start + 1, calendar.advance(start, 3, ql.Days)
        rest = ql.FaceValueClaim(), ql.Actual360(True), True, start
        peer = ql.CreditDefaultSwap(ql.Protection.Buyer, 1e7, 0.1, 0.05, ql.Schedule(start, end, *rule), *terms, *rest)
        hazard = ql.DefaultProbabilityTermStructureHandle(ql.FlatHazardRate(today, ql.makeQuoteHandle(0.03), years))
        peer.setPricingEngine(
            ql.IsdaCdsEngine(hazard, 0.4, ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, years)))
        )
        expected = peer.NPV()
    swap = jc.CDS.from_dates(traded, "2028-12-20", coupon=0.05, upfront=0.1, notional=1e7, valuation_date=DAY)
    assert jc.price(jc.HazardModel(jc.HazardCurve.flat(0.03), FLAT), swap) == pytest.approx(expected, abs=0.05)


def test_a_contract_of_another_day_is_refused_or_nan_under_jit(model):
    bond, swap = jc.Bond.from_dates(LATER, "2030-01-01", 0.05), jc.CDS.from_dates(LATER, tenor=5)
    calls = [
        lambda: jc.price(model, bond),
        lambda: jc.price(TRUTH, jc.Book(jc.Bond.stack([jc.Bond.from_years(3), bond]))),
        lambda: jc.par_spread(model, swap),
        lambda: jc.greeks(model, swap),
        lambda: jax.grad(jc.price)(model, bond),
        lambda: jc.upfront_from_spread(swap, 0.01, CURVE),
        lambda: jc.estimate(model, bond, jc.MonteCarlo(jax.random.key(0), 1000)),
        lambda: jc.BondQuotes(bond, [99], quote_date=DAY),
    ]
    for call in calls:
        with pytest.raises(jc.InputError, match=f"built for {LATER}, but the .* of {DAY}"):
            call()
    assert np.isnan(jax.jit(jc.price)(model, bond))


def test_a_new_day_compiles_nothing():
    traces = []

    @jax.jit
    def value(model, book):
        traces.append(1)
        return jc.price(model, book)

    for day in (DAY, LATER):
        book = jc.Book(jc.Bond.from_dates(day, "2030-01-01", 0.05), swaps=jc.CDS.from_dates(day, "2026-06-20"))
        assert np.isfinite(value(jc.HazardModel(jc.HazardCurve.flat(0.02), FLAT.on(day)), book)).all()
    assert traces == [1]


def test_a_model_file_has_one_date_and_keeps_it(tmp_path):
    path, undated = tmp_path / "model.json", jc.JumpDiffusion.from_parameters(TRUTH.parameters, "fgm")
    with pytest.raises(jc.InputError, match=f"quote_date is {LATER}, but the curve is of {DAY}"):
        jc.save_model(TRUTH, path, quote_date=LATER)
    jc.save_model(TRUTH, path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"quote_date": str(LATER)}))
    with pytest.raises(jc.InputError, match="but the curve is of"):
        jc.load_model(path)
    jc.save_model(undated, path, quote_date=DAY)
    with pytest.raises(jc.InputError, match="built for"):
        jc.price(jc.load_model(path).replace({"recovery": 0.3}), jc.Bond.from_dates(LATER, "2030-01-01", 0.05))


def test_the_simple_yield_of_the_last_period():
    bonds = jc.Bond.from_dates(DAY, ["2024-05-01", "2024-11-01"], 0.08)
    simple = jc.bond_yield(bonds, 99.0, simple_last_period=True)
    assert simple[0] == pytest.approx((104 / (99 + 4 * 134 / 180) - 1) * 360 / 46)
    assert simple[1] == pytest.approx(jc.bond_yield(bonds, 99.0)[1])
    np.testing.assert_allclose(jc.price_from_yield(bonds, simple, simple_last_period=True), 99)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jc.DiscountCurve.flat(5),
        lambda: jc.DiscountCurve.from_zero_rates([1, 2], [0.5, 4.2]),
        lambda: jc.HazardCurve.flat(200),
        lambda: jc.CDS.from_years(5, coupon=5),
        lambda: jc.Tranche.from_years(0, 0.03, 5, coupon=5),
        lambda: jc.price_from_yield(jc.Bond.from_years(5), 5),
    ],
)
def test_a_rate_that_looks_like_a_percentage_gives_a_notice(call):
    with pytest.warns(jc.InputNotice, match="is a decimal"):
        call()
