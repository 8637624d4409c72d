import datetime

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.dates import to_quantlib
from tests import independent
from tests.support import assert_gradient_matches, make_model


def flat(hazard, rate, recovery=0.4):
    return jc.HazardModel(jc.HazardCurve.flat(hazard), jc.DiscountCurve.flat(rate), recovery)


def test_markit_usd_upfronts_and_back(data):
    table, curve = (
        pd.read_csv(data / "isda_usd_20090521_upfronts.csv"),
        jc.read_curve(data / "isda_usd_20090521_discount.csv"),
    )
    swaps = jc.CDS.from_dates(table.trade_date, table.maturity, coupon=table.coupon, notional=table.notional)
    paid = jc.upfront_from_spread(swaps, table.quoted_spread, curve, table.recovery)
    np.testing.assert_allclose(paid.clean, table.clean_upfront_buyer_pays, atol=0.01, rtol=0)
    np.testing.assert_allclose(jc.spread_from_upfront(swaps, paid.fraction, curve, table.recovery), table.quoted_spread)


def test_markit_euro_value_on_negative_rates(data):
    (row,) = pd.read_csv(data / "isda_eur_20210726_value.csv").itertuples()
    curve = jc.read_curve(data / "isda_eur_20210726_discount.csv")
    swap = jc.CDS.from_dates(row.trade_date, row.maturity, coupon=row.coupon, notional=row.notional)
    paid = jc.upfront_from_spread(swap, row.quoted_spread, curve, row.recovery)
    assert paid.clean * jc.discount_factor(curve, 3 / 365) == pytest.approx(row.markit_value_buyer, abs=0.1)
    assert (paid.accrued, paid.cash, paid.payer) == (
        pytest.approx(row.accrued),
        pytest.approx(paid.clean - 1000),
        "seller",
    )


def test_accrual_rebates_to_the_cent(data):
    table = pd.read_csv(data / "isda_accrual_rebates.csv")
    swaps = jc.CDS.from_dates(table.trade_date, table.maturity, coupon=table.coupon, notional=table.notional)
    np.testing.assert_array_equal(np.round(np.asarray(jc.upfront(flat(0.01, 0.02), swaps).accrued), 2), table.accrued)


@pytest.mark.parametrize("traded", ["2009-06-19", "2010-03-19", "2009-05-21", "2011-12-20"])
def test_against_quantlib_on_stepped_curves_also_when_the_20th_is_a_saturday(traded):
    today, days = to_quantlib(datetime.date.fromisoformat(traded)), np.array([200, 700, 1500, 4000])
    hazards, forwards = np.array([0.02, 0.08, 0.03, 0.05]), np.array([-0.01, 0.02, 0.04, 0.03])
    discount = jc.DiscountCurve((days + 50) / 365, np.cumsum(forwards * np.diff(days + 50, prepend=0)) / (days + 50))
    model = jc.HazardModel(jc.HazardCurve(days / 365, hazards), discount)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        counter = ql.Actual365Fixed()
        survival = ql.HazardRateCurve([today + int(d) for d in (0, *days)], [hazards[0], *hazards], counter)
        rates = ql.ForwardCurve([today + int(d) for d in (0, *days + 50)], [forwards[0], *forwards], counter)
        peer = ql.MakeCreditDefaultSwap(ql.Date(20, 6, 2016), 0.05, nominal=1e7, tradeDate=today)
        handles = ql.DefaultProbabilityTermStructureHandle(survival), 0.4, ql.YieldTermStructureHandle(rates)
        peer.setPricingEngine(ql.IsdaCdsEngine(*handles))
        value, spread = peer.NPV(), peer.fairSpread()
    swap = jc.CDS.from_dates(traded, "2016-06-20", coupon=0.05, notional=1e7)
    assert jc.price(model, swap) == pytest.approx(value, abs=0.01)
    assert jc.par_spread(model, swap) == pytest.approx(spread, rel=1e-8)


def test_a_saturday_maturity_accrues_through_it_and_pays_on_monday():
    (schedule,) = jc.CDS.from_dates("2010-01-04", "2010-03-20").periods.schedules()
    assert 360 * schedule.accruals == pytest.approx([90])  # Monday 21 December to the 20th, inclusive
    assert 365 * schedule.payments == pytest.approx([77])
    assert 365 * schedule.edges == pytest.approx([0, 75])


@pytest.mark.parametrize(
    ("traded", "tenor", "roll", "maturity"),
    [
        ("2016-03-21", "0M", "standard", "2016-06-20"),
        ("2016-03-18", "3M", "standard", "2016-03-20"),
        ("2016-03-21", "3M", "standard", "2016-09-20"),
        ("2016-07-01", "9M", "standard", "2017-03-20"),
        ("2016-09-20", 5, "standard", "2021-12-20"),
        ("2016-07-01", "5Y", "quarterly", "2021-09-20"),
        ("2009-07-17", 1, "standard", "2010-09-20"),
    ],
)
def test_standard_maturities(traded, tenor, roll, maturity):
    assert str(jc.standard_maturity(traded, tenor, roll)) == maturity


def test_a_trade_at_its_fair_upfront_or_par_spread_is_worth_nothing():
    model, terms = flat(0.1, 0.03), {"trade_date": "2023-04-14", "tenor": 5, "notional": -1e7}
    swap = jc.CDS.from_dates(**terms)
    fair = jc.upfront(model, swap)
    assert (fair.payer, fair.clean) == ("buyer", pytest.approx(-jc.price(model, swap) * np.exp(0.03 * 5 / 365)))
    assert jc.price(model, jc.CDS.from_dates(upfront=fair.fraction, **terms)) == pytest.approx(0, abs=1e-8)
    assert jc.price(model, jc.CDS.from_dates(coupon=jc.par_spread(model, swap), **terms)) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("rate", [-0.02, -0.02 + 1e-9, -0.05, 0.04])
def test_value_and_gradient_where_hazard_and_rate_cancel(rate):
    model, swap = flat(0.02, rate), jc.CDS.from_years(5)

    def density(t):
        return 0.02 * np.exp(-(0.02 + rate) * t)

    ends = np.arange(1, 21) / 4
    annuity = density(ends).sum() / 0.08 + independent.integrate(lambda t: t % 0.25 * density(t), 0, 5, breaks=ends)
    parts = jc.legs(model, swap)
    assert parts.protection == pytest.approx(0.6 * independent.integrate(density, 0, 5), rel=1e-12)
    assert parts.risky_annuity == pytest.approx(annuity, rel=1e-12)
    assert_gradient_matches(lambda moved: jc.price(moved, swap), model, gradient=_gradient(model, swap))


_gradient = jax.jit(jax.grad(jc.price))


def test_an_amortising_swap_is_a_sum_of_bullets():
    model = flat(0.05, 0.03)
    amortising = jc.CDS.from_years(2, amortisation=[1, 1, 1, 1, 0.3, 0.3, 0.3, 0.3])
    book = jc.CDS.stack([amortising, jc.CDS.from_years([1, 2], notional=[0.7, 0.3])])
    whole, short, long = jc.price(model, book)
    assert whole == pytest.approx(float(short + long), rel=1e-13)


def test_the_same_legs_serve_the_jump_diffusion():
    model, swap, edges = make_model(jc.FGM(0.8)), jc.CDS.from_years(5), np.arange(21) / 4
    log_zero, protection, timed = independent.solve_model(model, edges)
    annuity = np.exp(log_zero[1:]).sum() / 4 + timed[-1] - edges[:-1] @ np.diff(protection)
    assert jc.par_spread(model, swap) == pytest.approx(0.6 * protection[-1] / annuity, rel=1e-8)
    assert_gradient_matches(lambda moved: jc.price(moved, swap), model, atol=1e-10)


def test_an_index_spread_weights_its_names_by_annuity():
    swap = jc.CDS.from_years(5)
    names = [jc.legs(flat(hazard, 0.03), swap) for hazard in (0.01, 0.3)]
    expected = (3 * names[0].protection + names[1].protection) / (3 * names[0].annuity + names[1].annuity)
    assert jc.index_legs(flat([0.01, 0.3, 9.0], 0.03), swap, [3, 1, 0]).par_spread == pytest.approx(
        float(expected), rel=1e-13
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.standard_maturity("2016-07-01", "0M"), "has expired"),
        (lambda: jc.standard_maturity("2016-07-01", "4M"), "multiple of 3 months"),
        (lambda: jc.CDS.from_dates("2016-07-01", "2016-06-20"), "has expired"),
        (lambda: jc.CDS.from_dates("2016-07-01"), "either a maturity date or a tenor"),
        (lambda: jc.CDS.from_years(2, amortisation=[1, 0.5]), "each of the 8 premium periods"),
        (lambda: jc.CDS.from_years(2, coupon=100), "coupon must be"),
        (lambda: jc.spread_from_upfront(jc.CDS.from_years(5), 0.7, jc.DiscountCurve.flat(0.02)), "no hazard"),
        (lambda: jc.spread_from_upfront(jc.CDS.from_years(5), -0.2, jc.DiscountCurve.flat(0.02)), "no hazard"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
