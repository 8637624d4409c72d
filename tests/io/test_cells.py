import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcredit import InputError
from jaxcredit.io.parsing.cells import is_missing, labelled_tenor, parse_frequency, tidy
from jaxcredit.io.parsing.date_cells import parse_date, stated_dates
from jaxcredit.io.parsing.number_cells import parse_number

DATES = st.dates(datetime.date(1969, 1, 1), datetime.date(2068, 12, 31))


@given(
    st.decimals(-(10**9), 10**9, places=4),
    st.sampled_from([(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", "."), (",", "\u202f")]),
    st.integers(0, 4),
)
def test_a_written_number_reads_back(number, marks, places):
    mark, separator = marks
    text = f"{number:,.{places}f}".translate({ord("."): mark, ord(","): separator})
    assert parse_number(tidy(text)).under(mark) == float(f"{number:.{places}f}")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(number):
    assert parse_number(repr(number)).with_point == number


@given(st.integers(1, 200), st.integers(0, 31), st.sampled_from([("", 0), ("+", 0.5), ("2", 0.25), (" 3/4", 0.75)]))
def test_only_prices_come_in_32nds(whole, ticks, part):
    text = f"{whole}-{ticks:02}{part[0]}"
    assert parse_number(text, price=True).with_point == whole + (ticks + part[1]) / 32
    assert parse_number(text) is None


@given(st.text("0123456789.,-+/ :%e()'TmarW", max_size=14) | st.text(max_size=10))
def test_any_text_is_a_finite_value_or_nothing(text):
    number, day = parse_number(tidy(text), price=True), parse_date(tidy(text))
    assert number is None or max(abs(value) for value in number[:2] if value is not None) < float("inf")
    assert day is None or isinstance(day.day_first or day.month_first, datetime.date)


@pytest.mark.parametrize(
    ("cell", "value", "unit"),
    [
        ("99-16", 99.5, None),
        ("99-16+", 99.515625, None),
        ("11 3/4", 11.75, None),
        ("11¾", 11.75, None),
        ("5.25 %", 5.25, "pct"),
        ("(0.5%)", -0.5, "pct"),
        ("1000000-", -1e6, None),
        ("120bps", 120, "bp"),
        ("\u22120.13", -0.13, None),
        ("$1,250,000.50", 1250000.5, None),
        (datetime.datetime(1900, 1, 5, 18), 5.75, None),
        (datetime.datetime(1900, 4, 8, 12), 99.5, None),
        (datetime.time(15), 0.625, None),
    ],
)
def test_number_spellings(cell, value, unit):
    number = parse_number(cell, price=True)
    assert (number.with_point, number.unit) == (value, unit)


@pytest.mark.parametrize(
    "cell", ["99-32", "99-5", "1,23,4", "1.2.3", "inf", "1e999", "1_000", "5 25", "5²", "9O", datetime.date(2023, 5, 8)]
)
def test_near_numbers_are_refused(cell):
    assert parse_number(cell, price=True) is None


def test_a_number_with_two_readings_keeps_both():
    assert parse_number("1,214")[:2] == (1214, 1.214)
    assert parse_number("0,214")[:2] == (None, 0.214)


@given(
    DATES,
    st.sampled_from(
        [
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%A, %B %d, %Y"),
            *("%Y-%m-%dT16:30:00Z", "%Y-%m-%d 00:00:00+01:00", "%Y-%b-%d"),
        ]
    ),
)
def test_a_written_date_reads_back(date, layout):
    assert parse_date(date.strftime(layout))[:2] == (date, date)


@given(DATES, st.sampled_from("/-."), st.sampled_from(["%Y", "%y", "%Y 4:15 PM"]))
def test_numeric_dates_read_back_in_their_own_order(date, gap, year):
    day_first = parse_date(date.strftime(gap.join(["%d", "%m", year])))
    assert day_first.day_first == date
    assert (day_first.month_first is None) == (date.day > 12)
    assert parse_date(date.strftime(gap.join(["%m", "%d", year]))).month_first == date


@given(DATES)
def test_serial_dates_read_back(date):
    serial = 45030 + (date - datetime.date(2023, 4, 14)).days
    assert {parse_date(cell).day_first for cell in (serial, serial + 0.75, str(serial))} == {date}


@pytest.mark.parametrize("cell", ["2030-02-30", "13/13/2030", "2030", "May 2030", "5", "1 Jui 2030", "PERP", 99.5])
def test_near_dates_are_refused(cell):
    assert parse_date(cell) is None


def test_only_labelled_dates_date_a_file():
    assert stated_dates("Holdings as of Apr 14, 2023", as_of=True) == ["apr 14, 2023"]
    assert stated_dates("Date downloaded 04/14/2023 4:15 PM ET", as_of=False) == ["04/14/2023"]
    assert not any(stated_dates("Inception Date Jul 22, 2002", as_of=as_of) for as_of in (True, False))


def test_tenors_frequencies_and_blanks():
    tenors = ["10 Yr", "1 Mo", "12M", "1.5 Month", "1y6m", "O/N", "5"]
    assert list(map(labelled_tenor, tenors)) == ["10Y", "1M", "1Y", "1.5M", "18M", "1D", None]
    assert list(map(parse_frequency, ["Semi-Annually", "3M", 1.0, "12", "at maturity"])) == [2, 4, 1, 12, 0]
    with pytest.raises(InputError, match="not a frequency"):
        parse_frequency("5")
    assert all(map(is_missing, ["", "-", "--", "#N/A N/A", "NA"]))
    assert not is_missing("NA", text=True)
    assert not is_missing("#REF!")
