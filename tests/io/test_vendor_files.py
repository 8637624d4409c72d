"""Other vendors' ways to say what changes a row's meaning."""

import numpy as np
import pytest

import jaxcredit as jc
from tests.io.reading import assert_same_arrays, noticed, write

DAY = "2024-03-15"


def read(folder, text, reader=jc.read_quotes, **options):
    return noticed(reader, write(folder, text), date=DAY, **options)


def bonds(header, first, second):
    return f"issuer,id,maturity,coupon_pct,price,{header}\nA,X,2029-06-15,5,99,{first}\nA,Y,2031-06-15,6,101,{second}"


def swaps(header, *cells):
    rows = (f"S{k},2023-01-10,2028-12-20,100,{cell}" for k, cell in enumerate(cells))
    return "\n".join([f"id,trade_date,maturity,coupon_bp,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "cells", "kind", "value"),
    [
        ("Points Upfront", "29", "upfront", 0.29),
        ("Upfront (pts)", "29", "upfront", 0.29),
        ("Upfront (basis points)", "29", "upfront", 0.0029),
        ("Bid Pts,Ask Pts", "28,30", "upfront", 0.29),
        ("spread_bp,CDS Price", "1700,71", "price", 71),
        ("spread_bp,PX_LAST,Data Points,Liquidity Tier", "120,120,9,1", "par_spread", 0.012),
        ("quote_type,quoted_spread_bp", "Spread,300", "quoted_spread", 0.03),
        ("quote_type,spread_bp,upfront_pct", "Spread in basis points,300,-8", "par_spread", 0.03),
    ],
)
def test_swap_quotes(tmp_path, header, cells, kind, value):
    quotes, notices = read(tmp_path, f"tenor,coupon_bp,Rec,{header}\n5Y,500,0.25,{cells}", jc.read_cds)
    assert (quotes.quote_types, quotes.recovery) == ((kind,), 0.25) and quotes.values == pytest.approx([value])
    assert "far from" not in notices


def test_one_column_of_several_kinds_reads_as_the_message_says(tmp_path):
    text = "tenor,quote_type,quote,coupon_bp\n1Y,spread,300,500\n5Y,upfront,29,500"
    with pytest.raises(jc.InputError, match="--column spread_bp=HEADER --column upfront_pct=HEADER"):
        read(tmp_path, text, columns={"spread_bp": "quote"})
    quotes, _ = read(tmp_path, text, jc.read_cds, columns={"spread_bp": "quote", "upfront_pct": "quote"})
    np.testing.assert_allclose(quotes.values, [0.03, 0.29])


@pytest.mark.parametrize(("upfront", "doubted"), [(-8.2, False), (8.2, True), (-0.082, True)])
def test_an_upfront_is_checked_against_the_spread_beside_it(tmp_path, upfront, doubted):
    _, notices = read(tmp_path, f"tenor,coupon_bp,quoted_spread_bp,upfront_pct\n5Y,500,300,{upfront}")
    assert ("in row 2 is far from" in notices) == doubted


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (jc.read_cds, "tenor,coupon_bp,upfront_pct,quote_type\n5Y,500,10,Dirty upfront", "includes the accrued"),
        (jc.read_cds, "spread_5y_bp,bid_upfront_pct,ask_upfront_pct\n500,28,30", "which tenor"),
        (jc.read_cds, "spread_5y_bp,price\n500,71", "which tenor"),
        (jc.read_cds, "tenor,spread_bp,upfront_5y_pct\n5Y,500,29", "names a tenor"),
        (jc.read_cds, "tenor,coupon_bp,PX_LAST\n5Y,100,120", "may be a price or a spread"),
        (jc.read_cds, "tenor,spread_bp,LGD\n5Y,100,0.6", "1 less this loss"),
        (jc.read_cds, "tenor,spread_bp,Debt\n5Y,100,Snr\n3Y,200,Sub", "the seniority"),
        (jc.read_quotes, bonds("Price Basis", "Dirty", "Dirty"), "the quote type"),
        (jc.read_quotes, bonds("Payment", "Annual", "Annual"), "the frequency"),
        (jc.read_quotes, bonds("Basis", "ACT/360", "ACT/360"), "the day count"),
        (jc.read_quotes, bonds("Index", "", "SOFR"), "the coupon type"),
        (jc.read_quotes, bonds("Sub Flag", "0", "1"), "the seniority"),
        (jc.read_quotes, "maturity,coupon_pct,ytm\n2029-06-15,5,0.35\n2030-06-15,5,0.054", "no unit"),
        (jc.read_trades, swaps("notional,Action", "5e6,Sell"), "the side"),
        (jc.read_trades, swaps("notional,Position", "5e6,Buy", "5e6,Sell"), "the side"),
        (jc.read_trades, swaps("notional,Is Buyer", "5e6,FALSE"), "the side"),
        (jc.read_trades, swaps("notional,quantity", "5e6,-1"), "their product"),
        (jc.read_trades, swaps("Exposure", "5e6"), "the notional"),
        (jc.read_trades, swaps("Notional ($m)", "5"), "notional_millions=.*notional_thousands="),
        (jc.read_trades, bonds("Face Value,Quantity", "1000,250", "1000,40"), "their product"),
        (jc.read_pool, "name,spread_5y_bp,defaulted\nA,100,N\nB,200,Y", "row 3.*has defaulted"),
        (jc.read_pool, "name,spread_5y_bp,side\nA,100,buy\nB,200,sell", "one side"),
    ],
)
def test_what_would_be_misread_stops(tmp_path, reader, text, message):
    with pytest.raises(jc.InputError, match=message):
        read(tmp_path, text, reader)


def test_a_column_that_says_what_is_assumed_is_only_listed(tmp_path):
    cells = "Buy,Clean,Semi-annual,30/360,Senior,USD"
    assert "ignored the columns" in read(tmp_path, bonds("a,b,c,d,e,f", cells, cells), jc.read_trades)[1]
    quotes, _ = read(tmp_path, bonds("Payment", "Annual", "Annual"), jc.read_bonds, frequency=1)
    np.testing.assert_allclose(quotes.bonds.accrued, [3.75, 4.5])


@pytest.mark.parametrize(
    ("header", "usual", "odd"),
    [
        ("cpn_type", "Fixed", "Fixed Rate Reset"),
        ("cpn_type", "Fixed", "Fixed: Resettable"),
        ("Margin", "", "120"),
        ("Indexation", "None", "HICP"),
        ("Redemption Price", "100", "110"),
        ("Status", "Active", "Called"),
    ],
)
def test_bonds_that_are_set_aside(tmp_path, header, usual, odd):
    quotes, notices = read(tmp_path, bonds(header, usual, odd), jc.read_bonds)
    assert quotes.ids == ("X",) and notices.endswith("1 of 2 rows used")


@pytest.mark.parametrize(
    ("header", "usual", "odd"),
    [
        ("type", "CDS", "CDS option"),
        ("Factor", "1", "0.96"),
        ("type", "CDS", "Forward CDS"),
        ("Status", "Live", "Terminated"),
    ],
)
def test_swaps_that_are_set_aside(tmp_path, header, usual, odd):
    (trades,), notices = read(tmp_path, swaps(header, usual, odd), jc.read_trades)
    assert trades.ids == ("S0",) and "1 of 2 rows used" in notices


@pytest.mark.parametrize(
    ("header", "senior", "other", "tier"),
    [
        ("Description", "TIER 1 AUTO 5 06/29", "A Tier 2 6 06/31", "subordinated"),
        ("Description", "A 5 06/29", "A 6% Sr Secured 1st lien", "first lien"),
        ("Security Type", "Senior Preferred", "Preferred", "preferred"),
        ("seniority", "Non-subordinated", "Unsecured Subordinated", "subordinated"),
        ("Subordination", "SU", "Non-Preferred", "senior non-preferred"),
    ],
)
def test_tiers(tmp_path, header, senior, other, tier):
    assert [part.issuer for part in read(tmp_path, bonds(header, senior, other))[0]] == ["A", f"A ({tier})"]


def test_a_tier_from_a_flag(tmp_path):
    quotes, _ = read(tmp_path, bonds("Is Sub", "Y", "N"), columns={"seniority": "Is Sub"})
    assert {part.issuer: part.ids for part in quotes} == {"A": ("Y",), "A (subordinated)": ("X",)}


def test_a_dirty_price_is_used_and_a_yield_of_zero_is_not(tmp_path):
    text = "maturity,coupon_pct,Dirty Price,yield_pct\n2029-06-15,5,99,\n2031-06-15,5,,0.00"
    quotes, notices = read(tmp_path, text, jc.read_bonds)
    assert quotes.clean_prices == pytest.approx([99 - 5 / 4]) and "row 3, with no price" in notices


def test_sizes(tmp_path):
    (trades,), _ = read(tmp_path, bonds("Original Face,Current Face", "900,600", "70,70"), jc.read_trades)
    assert trades.book.face.tolist() == [600, 70]
    (trades,), notices = read(tmp_path, swaps("Notional (k),frequency", "5000,2"), jc.read_trades)
    assert trades.book.swaps.notional.tolist() == [5e6] and "priced as quarterly" in notices


def test_an_old_effective_date_makes_a_swap_seasoned(tmp_path):
    (trades,), _ = read(tmp_path, "Start Date,tenor,coupon_bp,upfront_pct\n2022-01-10,5Y,100,5", jc.read_trades)
    expected = jc.CDS.from_dates("2022-01-10", ["2026-12-20"], upfront=0.05, notional=1e7, valuation_date=DAY)
    assert_same_arrays(trades.book.swaps, expected)
    _, notices = read(tmp_path, f"as of,tenor,coupon_bp,notional\n{DAY},5Y,100,1e6", jc.read_trades)
    assert "traded on their quote date" in notices


def test_identifiers_and_names_as_spreadsheets_leave_them(tmp_path):
    rows = "012345678,A,2029-06-15,5\n12345X105,A Rule 144A,2031-06-15,6"
    terms = write(tmp_path, f"cusip,issuer,maturity,coupon_pct\n{rows}", "terms.csv")
    assert len(read(tmp_path, "cusip,price\n12345678,99\n12345X105,101", jc.read_bonds, terms=terms)[0]) == 2


def test_a_blotter_of_swaps_is_not_taken_for_bonds(tmp_path):
    head = "maturity,Notional,Frequency,Day Count"
    for text in (
        f"{head},coupon_bp\n2028-12-20,5e6,Quarterly,ACT/360,100",
        f"{head},coupon_pct,side\n2028-11-15,5e6,Quarterly,ACT/360,1,Buy Protection",
    ):
        (trades,), notices = read(tmp_path, text, jc.read_trades)
        assert trades.book.swaps.coupon.tolist() == [0.01] and "other terms" not in notices
    (trades,), notices = read(tmp_path, f"{head},coupon_pct\n2028-12-20,5e6,4,ACT/360,1", jc.read_trades)
    assert trades.book.swaps is None and "though all mature on CDS dates" in notices
