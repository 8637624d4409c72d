"""A file and the constructor agree, on seeded draws of awkward contracts in several notations."""

import csv
import datetime

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.instruments.dates import DAY_COUNTS, add_months, add_weekdays
from tests.io.reading import assert_same_arrays, noticed

pytestmark = pytest.mark.parametrize("seed", range(6))
DAYS = [datetime.date.fromisoformat(day) for day in ("2024-02-29", "2024-03-19", "2024-08-30", "2009-06-19")]
TENORS = ["6M", "3Y", "10Y"]


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture
def read(tmp_path, seed):
    """Writes columns in one of three notations, and reads them back."""
    delimiter, mark, style = [(",", ".", "%Y-%m-%d"), (";", ",", "%d.%m.%Y"), ("\t", ".", "%b %d, %Y")][seed % 3]

    def spelled(cell):
        if isinstance(cell, datetime.date):
            return cell.strftime(style)
        return repr(float(cell)).replace(".", mark) if isinstance(cell, float) else cell

    def written_and_read(reader, columns, **options):
        with (tmp_path / "table.csv").open("w", newline="") as stream:
            rows = (map(spelled, row) for row in zip(*columns.values(), strict=True))
            csv.writer(stream, delimiter=delimiter).writerows([columns, *rows])
        result, notices = noticed(reader, tmp_path / "table.csv", date=DAYS[seed % 4], **options)
        assert "skipped" not in notices and "ignored" not in notices
        return result

    return written_and_read


def test_bonds(rng, read, seed):
    today, count = DAYS[seed % 4], 24
    months = [1, 2, 3, *rng.integers(4, 120, count - 4), 360]
    ends = [add_months(today.replace(day=int(rng.choice([15, 28]))), int(m), rng.random() < 0.4) for m in months]
    starts = [today - datetime.timedelta(int(days)) for days in rng.integers(1, 400, count)]
    firsts = [
        min(start + datetime.timedelta(int(rng.integers(20, 260))), end)
        for start, end in zip(starts, ends, strict=True)
    ]
    lags, coupons = rng.integers(1, 4, count), rng.choice([0, 0.125, 4.5, 14], count)
    terms = {"frequency": rng.choice([1, 2, 4, 12], count), "accrual_start": starts, "first_coupon": firsts}
    terms["day_count"] = list(rng.choice([*DAY_COUNTS, "30/360 NON-EOM"], count))
    settlements = [add_weekdays(today, int(lag)) for lag in lags]
    expected = jc.Bond.from_dates(today, ends, coupons / 100, settlement_date=settlements, **terms)
    prices = rng.uniform(3, 160, count)
    columns = {"maturity": ends, "coupon_pct": coupons, "days_settle": lags, **terms, "price": prices}
    quotes = read(jc.read_bonds, columns)
    assert_same_arrays((quotes.bonds, quotes.clean_prices), (expected, prices))
    faces = rng.uniform(-1e7, 1e7, count)
    (trades,) = read(jc.read_trades, columns | {"face": faces})
    assert_same_arrays((trades.book, trades.marks), (jc.Book(expected, faces), prices))


def test_yields(rng, read, seed):
    today = DAYS[seed % 4]
    ends = [today + datetime.timedelta(days) for days in (9, 150, 200, 4000)]
    coupons, yields = rng.choice([0, 5.0, 11.0], 4), rng.uniform(-1, 40, 4)
    quotes = read(
        jc.read_bonds, {"maturity": ends, "coupon_pct": coupons, "day_count": ["ACT/ACT"] * 4, "yield_pct": yields}
    )
    bonds = jc.Bond.from_dates(today, ends, coupons / 100, day_count="ACT/ACT")
    np.testing.assert_allclose(
        quotes.clean_prices, jc.price_from_yield(bonds, yields / 100, simple_last_period=True), 1e-12
    )


def swap_quotes(rng):
    """A curve's quotes, each of its own kind, as columns and as arguments."""
    ranges = {"spread_bp": (1, 9000), "quoted_spread_bp": (1, 9000), "upfront_pct": (-20, 70), "price": (30, 120)}
    kinds = dict(
        zip(ranges, [("par_spread", 1e4), ("quoted_spread", 1e4), ("upfront", 100), ("price", 1)], strict=True)
    )
    headers, coupons = rng.choice(list(ranges), 3), rng.choice([25.0, 100.0, 500.0], 3)
    shown = [rng.uniform(*ranges[header]) for header in headers]
    columns = {name: [v if h == name else "" for v, h in zip(shown, headers, strict=True)] for name in ranges}
    values = [value / kinds[header][1] for value, header in zip(shown, headers, strict=True)]
    terms = {"quote_type": [kinds[header][0] for header in headers], "coupon": coupons / 1e4}
    return {"tenor": TENORS, "coupon_bp": list(coupons), **columns}, values, terms


def test_swap_quotes_and_pools(rng, read, seed):
    drawn, recoveries, sizes = [swap_quotes(rng) for _ in "AB"], rng.uniform(0, 0.9, 2), rng.uniform(0.1, 99, 2)
    columns = {name: [*drawn[0][0][name], *drawn[1][0][name]] for name in drawn[0][0]}
    columns |= {"name": list("AAABBB"), "recovery": np.repeat(recoveries, 3)}
    order = rng.permutation(6)
    curves = read(jc.read_quotes, {name: [cells[at] for at in order] for name, cells in columns.items()})
    pool = read(jc.read_pool, columns | {"notional": np.repeat(sizes, 3)})
    np.testing.assert_allclose(pool.notional, sizes)
    for found in (curves, pool.quotes):
        for quotes, (_, values, terms), recovery in zip(found, drawn, recoveries, strict=True):
            expected = jc.CDSQuotes.from_tenors(DAYS[seed % 4], TENORS, values, recovery, **terms)
            assert (quotes.quote_types, quotes.recovery) == (expected.quote_types, expected.recovery)
            assert_same_arrays((quotes.swaps, quotes.values), (expected.swaps, expected.values))


def test_seasoned_swaps(rng, read, seed):
    today = DAYS[seed % 4]
    traded = [today - datetime.timedelta(days) for days in (0, 1, int(rng.integers(2, 1500)))]
    upfronts, notionals = rng.uniform(-10, 60, 3), rng.uniform(-1e7, 1e7, 3)
    columns = {"trade_date": traded, "tenor": TENORS, "coupon_bp": [100, 500, 25], "upfront_pct": upfronts}
    (trades,) = read(jc.read_trades, columns | {"notional": notionals})
    terms = {"coupon": [0.01, 0.05, 0.0025], "upfront": upfronts / 100, "notional": notionals}
    assert_same_arrays(trades.book.swaps, jc.CDS.from_dates(traded, tenor=TENORS, valuation_date=today, **terms))


def test_curves(rng, read, seed):
    times, rates = np.sort(rng.uniform(0.01, 60, 5)), rng.uniform(-1, 12, 5)
    expected = jc.DiscountCurve.from_zero_rates(times, rates / 100, frequency=2, date=DAYS[seed % 4])
    zeros = {"tenor_years": times[::-1], "zero_pct": rates[::-1], "compounding": ["semi-annual"] * 5}
    factors = {"tenor_years": times, "discount_factor": (1 + rates / 200) ** (-2 * times)}
    for columns in (zeros, factors):
        assert_same_arrays(read(jc.read_curve, columns), expected)


def test_tranche_quotes(rng, read, seed):
    strikes = np.r_[0, np.sort(rng.uniform(0.1, 60, 2)), 100]
    upfronts, running = rng.uniform(-20, 90, 3), rng.uniform(0, 3000, 3)
    columns = {"attach_pct": strikes[:-1], "detach_pct": strikes[1:], "upfront_pct": upfronts, "running_bp": running}
    layers, terms = (strikes[:-1] / 100, strikes[1:] / 100), {"coupon": running / 1e4, "upfront": upfronts / 100}
    (dated,) = read(jc.read_tranche_quotes, columns | {"tenor": ["7Y"] * 3})
    assert_same_arrays(dated.tranches, jc.Tranche.from_dates(*layers, DAYS[seed % 4], tenor="7Y", **terms))
    (exact,) = read(jc.read_tranche_quotes, columns | {"tenor_years": [4.6] * 3})
    assert_same_arrays(exact.tranches, jc.Tranche.from_years(*layers, 4.6, **terms))
