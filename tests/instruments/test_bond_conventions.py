import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.dates import day_counter, to_quantlib
from jaxcredit.io.bond_prices import street_price


def date(text):
    return to_quantlib(datetime.date.fromisoformat(text))


@pytest.mark.parametrize(
    "day_count", ["30/360", "30/360 US", "30E/360", "ACT/ACT", "ACT/ACT ISDA", "ACT/360", "ACT/365F"]
)
@pytest.mark.parametrize(
    ("start", "first", "frequency"),
    [
        ("2020-03-10", "2020-09-10", 2),
        ("2023-02-02", "2023-09-10", 2),
        ("2023-04-03", "2023-06-10", 4),
        ("2022-07-01", "2023-09-10", 1),
    ],
    ids=["regular", "long first", "short first", "long annual"],
)
def test_flows_accrued_and_yield_against_quantlib(day_count, start, first, frequency):
    settlement = "2023-04-18"
    terms = {"frequency": frequency, "day_count": day_count, "accrual_start": start, "first_coupon": first}
    bond = jc.Bond.from_dates("2023-04-14", "2027-09-10", 0.05, settlement_date=settlement, **terms)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False, date(first)
    schedule = ql.Schedule(date(start), date("2027-09-10"), ql.Period(12 // frequency, ql.Months), *rules)
    peer = ql.FixedRateBond(0, 100, schedule, [0.05], day_counter(day_count), ql.Unadjusted)
    *coupons, _ = [flow for flow in peer.cashflows() if flow.date() > date(settlement)]
    (flows,) = bond.cash_flows()
    np.testing.assert_allclose(flows.times, [(flow.date() - date("2023-04-14")) / 365 for flow in coupons])
    np.testing.assert_allclose(flows.amounts - 100 * (flows.times == flows.times[-1]), [c.amount() for c in coupons])
    assert flows.accrued == pytest.approx(peer.accruedAmount(date(settlement)), abs=1e-12)
    if day_count in ("30/360", "ACT/ACT"):
        clean = peer.cleanPrice(0.07, day_counter(day_count), ql.Compounded, frequency, date(settlement))
        assert jc.bond_yield(bond, clean) == pytest.approx(0.07, abs=1e-12)


@pytest.mark.parametrize("day_count", ["30/360", "ACT/ACT", "ACT/360"])
@pytest.mark.parametrize("settlement", ["2023-01-05", "2024-03-15", "2028-12-01", "2029-05-02"])
@pytest.mark.parametrize("last", [None, "2028-10-10"], ids=["short", "long"])
def test_odd_last_coupons_against_quantlib(day_count, settlement, last):
    terms = {"day_count": day_count, "accrual_start": "2022-10-10", "first_coupon": "2023-04-10", "last_coupon": last}
    bond = jc.Bond.from_dates(settlement, "2029-07-10", 0.06, **terms)
    stub = date(last or "2029-04-10")
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False, ql.Date(), stub
    schedule = ql.Schedule(date("2022-10-10"), date("2029-07-10"), ql.Period(6, ql.Months), *rules)
    peer = ql.FixedRateBond(0, 100, schedule, [0.06], day_counter(day_count), ql.Unadjusted)
    *coupons, _ = [flow for flow in peer.cashflows() if flow.date() > date(settlement)]
    (flows,) = bond.cash_flows()
    np.testing.assert_allclose(flows.times, [(flow.date() - date(settlement)) / 365 for flow in coupons])
    np.testing.assert_allclose(flows.amounts - 100 * (flows.times == flows.times[-1]), [c.amount() for c in coupons])
    assert flows.accrued == pytest.approx(peer.accruedAmount(date(settlement)), abs=1e-12)
    if day_count != "ACT/360" and len(coupons) > 1:
        clean = peer.cleanPrice(0.07, day_counter(day_count), ql.Compounded, 2, date(settlement))
        periods = flows.first_period + np.asarray(bond.later_periods)
        assert [street_price(flows, 0.07), flows.amounts @ 1.035**-periods - flows.accrued] == pytest.approx(
            [clean] * 2
        )


def test_month_end_maturities_pay_at_month_ends_unless_the_first_coupon_says_otherwise():
    def first_payment(**terms):
        days = round(365 * jc.Bond.from_dates("2023-04-14", "2025-11-30", 0.04, **terms).cash_flows()[0].times[0])
        return str(datetime.date(2023, 4, 14) + datetime.timedelta(days))

    assert first_payment() == "2023-05-31"
    assert first_payment(accrual_start="2009-11-30", first_coupon="2010-05-30") == "2023-05-30"


def test_a_coupon_on_the_settlement_date_goes_to_the_seller():
    (flows,) = jc.Bond.from_dates("2023-04-14", "2024-04-18", 0.04, settlement_date="2023-04-18").cash_flows()
    assert (flows.amounts.tolist(), flows.accrued) == ([2, 102], 0)


def test_a_first_coupon_that_is_long_paid_changes_nothing():
    plain, dated = (jc.Bond.from_dates("2023-04-14", "2030-05-15", 0.05, first_coupon=d) for d in (None, "2020-11-15"))
    np.testing.assert_array_equal(dated.amounts, plain.amounts)
    assert dated.accrued == pytest.approx(5 * 149 / 360)


@pytest.mark.parametrize("coupon", [0.0, 0.05])
def test_a_bond_in_its_last_day_has_a_yield_where_30_360_counts_no_days(coupon):
    bond = jc.Bond.from_dates("2023-05-30", "2023-05-31", coupon)
    assert jc.bond_yield(bond, 99.99) == pytest.approx(2 * ((100 + 50 * coupon) / (99.99 + 50 * coupon)) ** 182.5 - 2)


def test_yield_and_dv01_in_closed_form():
    bonds = jc.Bond.from_years([10, 10, 2.25], [0.06, 0.0, 0.04])
    clean = [100, 100 / 0.995**20, 102 / 1.2**4.5 + sum(2 / 1.2 ** (k + 0.5) for k in range(4)) - 1]
    np.testing.assert_allclose(jc.bond_yield(bonds, clean), [0.06, -0.01, 0.4], atol=1e-13)
    np.testing.assert_allclose(jc.price_from_yield(bonds, [0.06, -0.01, 0.4]), clean, rtol=1e-13)
    np.testing.assert_allclose(jc.dv01(bonds, clean)[:2], [0.01 * (1 - 1.03**-20) / 0.06, 1e-3 * clean[1] / 0.995])


def test_accrued_and_yields_agree_with_the_vendor(data):
    table = pd.read_csv(data / "bonds_us_2023-04-14.csv")
    terms = {
        name: table[name] for name in ("frequency", "day_count", "settlement_date", "accrual_start", "first_coupon")
    }
    bonds = jc.Bond.from_dates(table.quote_date, table.maturity, table.coupon_pct / 100, **terms)
    np.testing.assert_allclose(bonds.accrued, table.source_accrued, atol=0.02, rtol=0)
    misses_bp = np.abs(1e4 * np.asarray(jc.bond_yield(bonds, table.clean_price)) - 100 * table.source_yield_pct)
    assert misses_bp.max() < 5
    assert misses_bp.median() < 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Bond.from_dates("2023-04-14", "2023-04-14", 0.05), "has matured"),
        (lambda: jc.Bond.from_dates("2023-04-14", "03/04/2030", 0.05), "maturity must be a date"),
        (lambda: jc.Bond.from_dates("2023-04-14", "2030-01-01", 0.05, day_count="BUS/252"), "day_count must be one of"),
        (lambda: jc.Bond.from_years(5, coupon=6), "coupon must be at least 0 and at most 1"),
        (lambda: jc.Bond.from_years(5, 0.06, frequency=5), "frequency must be one of"),
        (lambda: jc.Bond.from_years([1, 2], [0.01, 0.02, 0.03]), "shapes do not match"),
        (lambda: jc.bond_yield(jc.Bond.from_years(5), 0), "clean_price must be above 0"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
