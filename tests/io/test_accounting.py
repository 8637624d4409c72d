"""Every row and every column is used, named or refused."""

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.cli.market import read_market
from jaxcredit.cli.options import Reading
from jaxcredit.io.curve_keys import tier_name
from jaxcredit.io.peer_groups import rating_bucket
from tests.io.reading import assert_same_arrays, noticed, write

DAY = "2024-03-15"
HEAD = "issuer,id,maturity,coupon_pct,price"
ROWS = [f"{'AB'[k % 2]},X{k},{2026 + k}-06-15,5,{99 - k}" for k in range(5)]


def read(folder, text, reader=jc.read_quotes, **options):
    return noticed(reader, write(folder, text), **{"date": DAY} | options)


def with_column(header, usual, odd):
    """A small fund, whose last bond differs in one more column."""
    return "\n".join([f"{HEAD},{header}", *(f"{row},{usual}" for row in ROWS[:-1]), f"{ROWS[-1]},{odd}"])


@pytest.mark.parametrize(
    ("header", "usual", "odd", "reason"),
    [
        ("CPN_TYP", "FIXED", "VARIABLE", "not fixed"),
        ("Coupon Type", "Fixed", "Fixed to Float", "not fixed"),
        ("Coupon Type", "Fixed", "STEP CPN", "stepped"),
        ("Coupon Type", "Fixed", "Range accrual", "not fixed"),
        ("coupon_type", "FIXED", "DEFAULTED", "in default"),
        ("MTY_TYP", "CALLABLE", "CALL/SINK", "sinking fund"),
        ("MTY_TYP", "AT MATURITY", "PERP/CALL", "perpetual"),
        ("Convertible?", "N", "Y", "convert"),
        ("IS_FLOATER", "No", "Yes", "floating"),
        ("Reset Index", "", "SOFR", "floating"),
        ("Description", "VAR ENERGI 5 06/15", "ACME FRN 06/30", "floating"),
        ("Asset Class", "Fixed Income", "Equity", "another kind"),
        ("Sector", "Banking", "Cash and/or Derivatives", "cash"),
        ("IDX_RATIO", "", "1.21", "index ratio"),
        ("Current Factor", "1", "0.62", "factor"),
        ("day_count", "30/360", "BUS/252", "BUS/252"),
        ("Price Type", "Clean", "Spread", "'Spread' is not clean"),
        ("frequency", "2", "2,3", "has 7 cells"),
    ],
)
def test_an_odd_row_is_set_aside_by_name(tmp_path, header, usual, odd, reason):
    quotes, notices = read(tmp_path, with_column(header, usual, odd))
    assert [part.ids for part in quotes] == [("X0", "X2"), ("X1", "X3")]
    (line,) = (line for line in notices.splitlines() if "skipped row 6" in line)
    assert reason in line and "X4" in line
    assert notices.endswith("4 of 5 rows used")


@pytest.mark.parametrize("row", ["A,X9,2020-01-01,5,99", "A,X9,2030-01-01,5,0", "A,X9,,5,99", "A,X9,2030-01-01,,99"])
def test_a_fund_loses_a_broken_row_and_keeps_the_others_aligned(tmp_path, row):
    quotes, notices = read(tmp_path, "\n".join([HEAD, row, *ROWS]))
    assert [part.clean_prices.tolist() for part in quotes] == [[99, 97, 95], [98, 96]]
    assert "X9" in notices and notices.endswith("5 of 6 rows used")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_column("day_count", "BUS/252", "30/360"), r"row 2, day_count: .*\(4 of 5 rows are broken\)"),
        ("\n".join([HEAD, *ROWS[:2], "A,X9,2030-01-01,5,abc"]), "row 4, price"),
        ("\n".join([HEAD, *ROWS, "A,X9,03/04/2030,5,99"]), "--day-first or --month-first"),
        (with_column("Linker CPI uplift ratio x y", "1", "1.2"), "may give the index ratio"),
        (with_column("Art", "Senior Unsecured", "Subordinated"), "may give the seniority"),
        (
            with_column("cpn_type", "FLOATING", "PIK"),
            "nothing is left after skipping rows 2, 3, .*floating.*pay-in-kind",
        ),
        (with_column("Devise", "USD", "EUR"), "may give the currency"),
        (with_column("Zinsart", "FIXED", "FLOATING"), "may give the coupon type"),
    ],
)
def test_what_still_stops_a_file_of_bonds(tmp_path, text, message):
    with pytest.raises(jc.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("reader", "text", "header"),
    [
        (jc.read_cds, "tenor,spread_bp,Upfront Paid\n5Y,500,12\n", "Upfront Paid"),
        (jc.read_cds, "spread_1y_bp,spread_5y_bp,7Y Composite\n50,90,100\n", "7Y Composite"),
        (jc.read_curve, "date,1Y,5Y,Y10\n2024-03-15,4,4,4\n", "Y10"),
        (jc.read_trades, "maturity,coupon_pct,Nominal held now\n2030-01-15,5,1000\n", "Nominal held now"),
        (jc.read_pool, "name,spread_5y_bp,Gross Exposure\nA,50,3\n", "Gross Exposure"),
    ],
)
def test_a_column_that_may_change_the_meaning_stops_until_it_is_settled(tmp_path, reader, text, header):
    with pytest.raises(jc.InputError, match=f"--column.*ignore={header}|--curve-column.*ignore={header}"):
        read(tmp_path, text, reader)
    assert f"ignored the column {header!r}" in read(tmp_path, text, reader, columns={"ignore": header})[1]


def test_numbered_columns_that_are_no_tenors_are_only_listed(tmp_path):
    quotes, notices = read(tmp_path, "Unnamed: 0,Mid 5Y (%),DV01,1D Chg\n7,1.2,4500,3\n", jc.read_cds)
    assert quotes.values.tolist() == [0.012] and "ignored the columns 'Unnamed: 0', 'DV01', '1D Chg'" in notices


def test_a_funds_export_with_many_columns(tmp_path):
    head = (
        "Name,Sector,Asset Class,Market Value,Weight (%),Notional Value,Par Value,CUSIP,Price,Location,Currency,"
        "Duration,YTM (%),FX Rate,Maturity,Coupon (%),Yield to Call (%),Market Currency,Moody's Rating"
    )
    rows = [
        f"{name},Banks,Fixed Income,1010,1,1010,1000,C{k},100,US,USD,4,5,1,2030-03-15,5,{call},{currency},{rating}"
        for k, (name, call, currency, rating) in enumerate(
            [("CASH AMERICA", "-", "USD", "Baa1"), ("B 144A", "5.1", "USD", "Ba2"), ("B MTN", "-", "EUR", "Ba2")]
        )
    ]
    quotes, notices = read(tmp_path, "\n".join([head, *rows]))
    assert [(q.issuer, q.group) for q in quotes] == [("B (EUR)", "BB"), ("B (USD)", "BB"), ("CASH AMERICA", "BBB")]
    assert notices.count("ignored the columns") == 1 and "'Location', 'Currency', 'Duration', 'FX Rate'" in notices
    assert "1 bond is callable" in notices and "disagrees" not in notices
    trades, _ = read(tmp_path, "\n".join([head, *rows]), jc.read_trades)
    assert [part.book.face.tolist() for part in trades] == [[1000]] * 3


def test_a_book_names_the_positions_that_its_total_lacks(tmp_path):
    text = with_column("face,cpn_type", "1000,FIXED", "1000,FLOATING")
    assert read(tmp_path, text, jc.read_trades)[1].endswith("totals and hedges leave the other positions out")
    with pytest.raises(jc.InputError, match="row 6, face"):
        read(tmp_path, with_column("face", "1000", "lots"), jc.read_trades)


def test_marks_have_gaps_where_prices_do(tmp_path):
    (trades,), _ = read(tmp_path, f"{HEAD}\nA,1,2030-01-15,5,99\nA,2,2031-01-15,5,\n", jc.read_trades)
    np.testing.assert_array_equal(trades.marks, [99, np.nan])
    assert trades.clean_prices is None


def test_terms_are_joined_on_any_identifier(tmp_path):
    terms = write(
        tmp_path,
        "CUSIP;Ticker;Cpn (%);Maturity;cpn_freq;rank\n000000AA1;A;4,5;25.02.2031;1;Senior\n"
        "000000AB9;A;7;25.02.2033;2;Subordinated\n000000ZZ1;Z;oops;25.02.2033;2;\n",
        "terms.csv",
    )
    text = "isin,price\nUS000000AB95,101\nUS000000AA12,99\nUS000000AC70,98\n"
    (senior, junior), notices = read(tmp_path, text, terms=terms, settlement_days=2)
    expected = jc.Bond.from_dates(DAY, ["2031-02-25"], 0.045, frequency=1, settlement_date="2024-03-19")
    assert_same_arrays(senior.bonds, expected)
    assert (senior.clean_prices.tolist(), junior.issuer) == ([99], "A (subordinated)")
    assert "row 4, with no terms" in notices and notices.endswith("2 of 3 rows used")
    (trades,), _ = read(tmp_path, "cusip,face\n000000AA1,5000\n", jc.read_trades, terms=terms, settlement_days=2)
    assert_same_arrays(trades.book, jc.Book(expected, 5000))
    with pytest.raises(jc.InputError, match="none of its identifiers"):
        read(tmp_path, "isin,price\nXS1,99\n", terms=terms)
    with pytest.raises(jc.InputError, match=r"terms\.csv, row 4, Cpn .*'oops' is not a number"):
        read(tmp_path, "cusip,price\n000000ZZ1,99\n", terms=terms)


def test_a_lag_shows_in_the_accrued_and_a_wrong_coupon_in_the_yield(tmp_path):
    text = f"maturity,coupon_pct,price,accrued\n2030-01-15,6,99,{6 * 64 / 360:.3f}\n"
    assert "it fits --settlement-days 2" in read(tmp_path, text)[1]
    assert "own yield disagrees" in read(tmp_path, "maturity,coupon_pct,price,ytm_pct\n2030-03-15,6,100,7\n")[1]


def test_bid_and_ask_give_the_width_beside_a_mid(tmp_path):
    head = "maturity,coupon_pct,price,bid,ask,bid_yield_pct,ask_yield_pct"
    quotes, _ = read(
        tmp_path, f"{head}\n2025-03-15,0,95,94.9,95.2,,\n2025-03-15,0,,,,6,4\n2025-03-15,0,95,,,,\n", jc.read_bonds
    )
    np.testing.assert_allclose(quotes.bid_ask, [0.3, 100 / 1.02**2 - 100 / 1.03**2, 0])
    np.testing.assert_allclose(quotes.clean_prices, [95, 100 / 1.025**2, 95])


def test_a_yield_to_worst_gives_a_price_only_below_par(tmp_path):
    quotes, notices = read(tmp_path, "maturity,coupon_pct,ytw_pct\n2025-03-15,0,5\n2030-03-15,8,5\n", jc.read_bonds)
    assert len(quotes) == 1 and "row 3, with no price" in notices


@pytest.mark.parametrize(
    ("text", "kinds", "values", "widths"),
    [
        ("tenor,price,coupon_bp\n5Y,88,500", ["price"], [88], [0]),
        ("maturity,price,coupon_bp\n2028-12-20,88,500", ["price"], [88], [0]),
        ("tenor,bid_upfront_pct,ask_upfront_pct,coupon_bp\n5Y,11,13,500", ["upfront"], [0.12], [0.02]),
        ("upfront_1y_pct,upfront_5y_pct,coupon_bp\n-1,12,500", ["upfront"] * 2, [-0.01, 0.12], [0, 0]),
        (
            "tenor,spread_bp,bid_bp,ask_bp,coupon_bp,Quote Type\n5Y,800,790,820,500,Conventional",
            ["quoted_spread"],
            [0.08],
            [0.003],
        ),
        (
            "tenor,spread_bp,upfront_pct,coupon_bp\n1Y,300,,500\n5Y,800,12,500",
            ["par_spread", "upfront"],
            [0.03, 0.12],
            [0, 0],
        ),
        ("tenor,spread_bp,upfront_pct,coupon_bp\n5Y,800,0,500", ["par_spread"], [0.08], [0]),
    ],
)
def test_kinds_of_swap_quote(tmp_path, text, kinds, values, widths):
    (quotes,), _ = read(tmp_path, text)
    assert (list(quotes.quote_types), set(quotes.swaps.coupon.tolist())) == (kinds, {0.05})
    np.testing.assert_allclose([quotes.values, quotes.bid_ask], [values, widths])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,Mid,coupon_bp\n5Y,95,100", "no column for spread"),
        ("maturity,price,coupon_pct,upfront_pct\n2030-01-15,95,5,5", "both bonds and CDS"),
        ("tenor,upfront_pct\n5Y,12", "needs the running coupon"),
        ("tenor,quoted_spread_bp\n5Y,120", "needs the running coupon"),
        ("tenor,spread_bp,upfront_pct\n5Y,812,12", "may be the running coupon or a par spread"),
        ("tenor,spread_bp,coupon_bp,quote_type\n5Y,12,500,upfront", "no upfront"),
        ("spread_1y_bp,spread_5y_bp,upfront_pct\n500,500,12", "which tenor"),
    ],
)
def test_swap_quotes_that_are_in_doubt(tmp_path, text, message):
    with pytest.raises(jc.InputError, match=message):
        read(tmp_path, text)


def test_swaps_join_the_bonds_of_their_own_curve(tmp_path):
    bonds = write(tmp_path, f"{HEAD},rank\nA,1,2030-01-15,5,95,Subordinated\nB,2,2030-01-15,5,99,Sr Unsecured\n")
    swaps = write(tmp_path, "name,tier,spread_5y_bp\nA,SNRFOR,60\nA,SUBLT2,120\nB,SUBLT2,90\n", "swaps.csv")
    found, _ = noticed(read_market, bonds, swaps, None, Reading(date=DAY))
    names = {part.issuer: part.values[0] for part in found[2:]}
    assert names == {"A": 0.012, "A (senior unsecured)": 0.006, "B (subordinated)": 0.009}
    found, notices = noticed(read_market, bonds, swaps, "A", Reading(date=DAY))
    assert [part.values[0] for part in found] == [95, 0.012] and "left out A (senior unsecured)" in notices


def test_a_curve_is_chosen_by_its_label(tmp_path):
    text = with_column("rank", "Sr Unsecured", "Jr Subordinated")
    assert read(tmp_path, text, jc.read_bonds, issuer="a")[0].ids == ("X0", "X2")
    assert read(tmp_path, text, jc.read_bonds, issuer="A (junior subordinated)")[0].ids == ("X4",)
    with pytest.raises(jc.InputError, match="no curve"):
        read(tmp_path, text, jc.read_bonds, issuer="B (secured)")
    books, _ = read(tmp_path, text, jc.read_trades, curves=["A", "B (USD)", "B (EUR)"])
    assert [book.issuer for book in books] == ["A", "A (junior subordinated)", "B"]


def test_a_pool_keeps_one_curve_for_each_name(tmp_path):
    with pytest.raises(jc.InputError, match="one curve in a pool"):
        read(tmp_path, "name,tier,tenor,spread_bp\nA,SNRFOR,3Y,50\nA,SUBLT2,5Y,120\n", jc.read_pool)


def test_vendors_spellings():
    senior = ("Sr Unsecured", "SNRFOR", "Senior", "Unsecured", "Sr Preferred", "Senior Unsecured Notes")
    assert set(map(tier_name, senior)) == {"senior unsecured"}
    others = ("Sr Non Preferred", "SUBLT2", "Sr Subordinated", "Jr Subordinated", "1st lien", "Senior Secured", "Mezz")
    assert len(set(map(tier_name, others)) - {"senior unsecured"}) == len(others)
    ratings = {"Aa3": "AAA/AA", "A- *-": "A", "(P)Baa2": "BBB", "NR | BB+u": "BB", "B3": "B", "Caa1": "CCC and below"}
    assert {text: rating_bucket(text) for text in ratings} == ratings
    assert rating_bucket("WR") is None
