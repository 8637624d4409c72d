"""Calls, floaters and the other terms in files, against the constructors."""

import datetime
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxcredit as jc
from jaxcredit.instruments.dates import to_quantlib
from jaxcredit.io.bond_lists import read_priced_bonds
from tests.io.reading import assert_same_arrays, noticed, write

DAY = "2024-03-15"
BONDS = """\
id,maturity,coupon_pct,clean_price,mty_typ,cpn_type,margin_bp,reset_date,float_frequency,coupon_steps,sinking_schedule
HY,2029-06-01,8,101,CALLABLE,FIXED,,,,,
FRN,2027-05-10,6.3,100.2,AT MATURITY,FLOATING,95,,,,
F2F,2030-02-01,2.5,88,CALLABLE,VARIABLE,120,2029-02-01,4,,
STEP,2031-06-01,4,97,AT MATURITY,STEP CPN,,,,2026-06-01: 5; 2028-06-01: 6.5,
SINK,2032-06-01,5,99,SINKABLE,FIXED,,,,,2030-06-01: 25; 2031-06-01: 25
PERP,,7,98,PERP/CALL,FIXED,,,,,
"""
CALLS = """id,call_date,call_price,style
HY,2025-06-01,104,
HY,2026-06-01,102,
F2F,2029-02-01,100,bermudan
PERP,2028-09-15,100,coupon dates
"""


def read(folder, bonds=BONDS, calls=CALLS, reader=jc.read_bonds, **options):
    calls = calls and write(folder, calls, "calls.csv")
    return noticed(reader, write(folder, bonds), date=DAY, calls=calls, **options)


def test_a_file_gives_the_bonds_of_the_constructor(tmp_path):
    step_down = [jc.Call("2025-06-01", 104), jc.Call("2026-06-01", 102)]
    terms = [
        ("2029-06-01", 0.08, {"exercise": step_down}),
        ("2027-05-10", 0.063, {"floating": jc.Floating(0.0095)}),
        (
            "2030-02-01",
            0.025,
            {
                "floating": jc.Floating(0.012, "2029-02-01", frequency=4),
                "exercise": jc.Call("2029-02-01", style="bermudan"),
            },
        ),
        ("2031-06-01", 0.04, {"coupon_steps": {"2026-06-01": 0.05, "2028-06-01": 0.065}}),
        ("2032-06-01", 0.05, {"sinking": {"2030-06-01": 25, "2031-06-01": 25}}),
        (None, 0.07, {"exercise": jc.Call("2028-09-15", style="coupon_dates")}),
    ]
    expected = jc.Bond.stack([jc.Bond.from_dates(DAY, end, coupon, **rest) for end, coupon, rest in terms])
    quotes, notices = read(tmp_path)
    assert_same_arrays(quotes.bonds, expected)
    assert "skipped" not in notices and "priced to maturity" not in notices
    assert_same_arrays(read(tmp_path, reader=jc.read_trades)[0][0].book.bonds, expected)
    table = pd.read_csv(tmp_path / "quotes.csv")
    joined, _ = read(
        tmp_path, table[["id", "clean_price"]].to_csv(index=False), terms=table.drop(columns="clean_price")
    )
    assert_same_arrays(joined.bonds, expected)


def test_rows_without_their_terms_are_set_aside_by_name(tmp_path):
    bare = BONDS.replace(",95,", ",,").replace("120,2029-02-01", "120,").replace("2026-06-01: 5; 2028-06-01: 6.5", "")
    quotes, notices = read(tmp_path, bare, None)
    assert quotes.ids == ("HY", "SINK")
    for words in (
        "rows 3, 4, with a coupon that is not fixed (floating",
        "no margin_bp",
        "FRN, F2F",
        "no coupon_steps: STEP",
    ):
        assert words in notices
    assert "no call: PERP" in notices and "1 bond is callable or puttable, and priced to maturity: row 2" in notices


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("HY,2026-06-01", "HY,2030-06-01", r"row 2: the call on 2030-06-01 \(.*calls.csv, row 3\) is after maturity"),
        ("HY,2026-06-01", "HY,2025-06-01", "row 3, call_price: row 2 gives this call another price"),
        ("104", "", "row 2, call_price: a value is needed"),
        ("104", "1.04", "row 2: a call's price must be above 2"),
        ("bermudan", "asian", "row 4, style: 'asian' is not one of"),
    ],
)
def test_a_bad_call_is_named_with_its_row(tmp_path, old, new, message):
    with pytest.raises(jc.InputError, match=message):
        read(tmp_path, calls=CALLS.replace(old, new))


def test_a_schedule_for_an_unknown_bond_is_named_with_its_row(tmp_path):
    assert "has no bond for the schedule in row 6: OTHER" in read(tmp_path, calls=CALLS + "OTHER,2026-01-01,100,\n")[1]
    with pytest.raises(jc.InputError, match=r"none of its bonds is in .* row 2: OTHER"):
        read(tmp_path, calls="id,call_date,call_price\nOTHER,2026-01-01,100\n")


def test_a_call_that_matters_and_has_no_schedule_stays_out_of_the_fit(tmp_path):
    text = "id,maturity,coupon_pct,price,ytw_pct,callable\nA,2030-03-15,8,104,5.9,Y\nB,2030-03-15,5,100,5,Y\n"
    quotes, notices = read(tmp_path, text, None)
    assert quotes.ids == ("B",) and "row 2, left out of the fit" in notices
    assert read(tmp_path, text, "id,call_date,call_price\nA,2026-03-15,100\n")[0].ids == ("A", "B")


def test_the_analytics_keep_and_name_a_call_that_matters(tmp_path):
    text = "id,maturity,coupon_pct,price,ytw_pct,callable\nA,2030-03-15,8,104,5.9,Y\nB,2030-03-15,5,100,5,Y\n"
    (priced,), notices = noticed(read_priced_bonds, write(tmp_path, text), None, {"date": DAY})
    assert priced.ids == ["A", "B"] and "the yield to worst of A is to a call" in notices


def test_a_term_that_cannot_be_read_is_named(tmp_path):
    text = "id,maturity,coupon_pct,price,put_date,put_price\nA,2030-03-15,5,99,2026-03-15,9x5\n"
    assert "took put_price as not given in row 2" in read(tmp_path, text, None)[1]


def test_a_yield_to_worst_gives_the_price_to_the_call(tmp_path):
    text = "id,maturity,coupon_pct,ytw_pct,par_call_date\nA,2030-03-15,8,6,2026-03-15\nB,2030-03-15,4,6,2026-03-15\n"
    annuities = (1 - 1.03 ** -np.array([4, 12])) / 0.03
    np.testing.assert_allclose(read(tmp_path, text, None)[0].clean_prices, 100 + annuities * [1, -1])


def test_holidays_come_from_columns_or_options(tmp_path):
    text = "id,maturity,coupon_pct,price\nA,2030-04-06,4,99\n"
    expected = jc.Bond.from_dates(
        DAY, ["2030-04-06"], 0.04, settlement_date="2024-04-02", calendar="UK", ex_dividend_days=7
    )
    by_option = read(tmp_path, text, None, calendar="UK", ex_dividend_days=7, settlement_days=10)[0]
    columns = text.replace("price", "price,calendar,ex_dividend_days,settlement_days").replace("99", "99,UK,7,10")
    for quotes in (by_option, read(tmp_path, columns, None)[0]):
        assert_same_arrays(quotes.bonds, expected)
    assert expected.accrued[0] < 0


def test_swaps_with_a_spot_lag_match_quantlib(tmp_path):
    day, rates = datetime.date(2023, 4, 14), {1: 4.8, 2: 4.1, 5: 3.4, 10: 3.2}
    rows = "".join(f"{day},{years}Y,{rate},1,ACT/360\n" for years, rate in rates.items())
    curve = jc.read_curve(write(tmp_path, "date,tenor,par_pct,frequency,day_count\n" + rows), spot_days=2)
    ql.Settings.instance().evaluationDate, spot = to_quantlib(day), ql.Date(18, 4, 2023)
    times, zeros = jax.device_get((curve.times, curve.zero_rates))
    dates = [to_quantlib(day) + round(365 * time) for time in (0, *times)]
    peer = ql.DiscountCurve(dates, [1, *np.exp(-times * zeros)], ql.Actual365Fixed())
    for years, rate in rates.items():
        ends = [spot + ql.Period(k, ql.Years) for k in range(years + 1)]
        annuity = sum((end - start) / 360 * peer.discount(end) for start, end in itertools.pairwise(ends))
        assert (peer.discount(spot) - peer.discount(ends[-1])) / annuity == pytest.approx(rate / 100, abs=1e-12)
    np.testing.assert_allclose(curve.par_yields(), np.array([*rates.values()]) / 100, rtol=1e-10)
