import datetime

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.io import selection
from jaxcredit.io.read_quotes import read_bonds, read_cds, read_quotes
from tests.io.reading import assert_same_arrays, noticed, write

DAY = datetime.date(2024, 3, 15)
BONDS = """issuer,id,quote_date,settlement_date,maturity,coupon_pct,frequency,day_count,clean_price,weight
Zeta,Z1,2024-03-15,2024-03-19,2031-02-01,4.5,1,ACT/ACT,97.25,1
Acme,A2,2024-03-15,2024-03-19,2046-02-01,11.75,2,30/360,99.515625,0.5
Acme,A1,2024-03-15,2024-03-19,2029-06-15,3,4,Actual/360,99.5,2
Acme,A1,2024-03-14,2024-03-18,2029-06-15,3,4,Actual/360,99.25,2
"""
SWAPS = "issuer,quote_date,tenor,spread_bp,recovery\n" + "".join(
    f"Acme,2024-03-15,{tenor},{spread},0.25\n" for tenor, spread in [("10Y", 1200), ("1Y", 50), ("6M", 40)]
)
FUND = """Example Bond Fund
Fund Holdings as of,"Mar 15, 2024"
Inception Date,"Jul 01, 2005"
Shares Outstanding,"1,200,000.00"
\xa0
Name,Asset Class,Market Value,Weight (%),Par Value,CUSIP,Price,Maturity,Coupon (%)
ACME,Fixed Income,"1,990,312.50",60.1,"2,000,000.00",000000AA1,99.515625,"Feb 01, 2046",11.75
USD CASH,Cash,"12,000.00",0.4,"12,000.00",-,100.00,-,0.00
ACME,Fixed Income,"995,000.00",39.5,"1,000,000.00",000000AB9,99.50,"Jun 15, 2029",3.00
\xa0
"Holdings may change, and are not advice.
All rights reserved, 2024."
"""
BROKER = """\ufeffCusip,Description,Coupon,Coupon Frequency,Maturity Date,Price Bid,Price Ask,Yield,
="000000AA1",ACME NOTE,11.750,semi-annually,02/01/2046,99.500,99.53125,--,
="000000AC7",ACME NOTE,2.000,semi-annually,02/01/2040,--,--,--,
="000000AB9",ACME NOTE,3.000,semi-annually,06/15/2029,99.250,99.750,3.1,

Date downloaded 03/15/2024 4:15 PM ET
"""
TERMINAL = """Ticker\tCPN\tMATURITY\tPX_LAST\tPRICE_DATE
ACME\t11 3/4\t02/01/46\t99-16+\t03/15/24
ACME\t2\t02/01/40\t#N/A N/A\t03/15/24
ACME\t3\t06/15/29\t99-16\t03/15/24
"""


def test_groups_are_sorted_and_rows_keep_their_order(tmp_path):
    quotes = read_quotes(write(tmp_path, BONDS))
    assert [(q.issuer, q.quote_date.day, q.ids) for q in quotes] == [
        ("Acme", 14, ("A1",)),
        ("Acme", 15, ("A2", "A1")),
        ("Zeta", 15, ("Z1",)),
    ]
    terms = {"frequency": [2, 4], "day_count": ["30/360", "ACT/360"], "settlement_date": "2024-03-19"}
    assert_same_arrays(quotes[1].bonds, jc.Bond.from_dates(DAY, ["2046-02-01", "2029-06-15"], [0.1175, 0.03], **terms))
    assert (quotes[1].clean_prices.tolist(), quotes[1].weights.tolist()) == ([99.515625, 99.5], [0.5, 2])


@pytest.mark.parametrize(
    ("text", "reported"),
    [
        (FUND, ["row 8, with cash", "date 2024-03-15 from row 2", "no frequency column", "no day_count column"]),
        (BROKER, ["row 3, with no price", "mid of bid and ask", "from row 6", "for Coupon; read as percent"]),
        (TERMINAL, ["row 3, with no price", "two digits", "settlement on the quote date"]),
    ],
    ids=["fund", "broker", "terminal"],
)
def test_real_exports(tmp_path, text, reported):
    (quotes,), notices = noticed(read_quotes, write(tmp_path, text, "ACME.csv"))
    assert (quotes.issuer, quotes.quote_date) == ("ACME", DAY)
    assert (quotes.clean_prices.tolist(), quotes.weights.tolist()) == ([99.515625, 99.5], [1, 1])
    assert_same_arrays(quotes.bonds, jc.Bond.from_dates(DAY, ["2046-02-01", "2029-06-15"], [0.1175, 0.03]))
    assert text is TERMINAL or quotes.ids == ("000000AA1", "000000AB9")
    assert [notices.count(phrase) for phrase in reported] == [1] * len(reported)


def test_issuer_and_date_select_or_supply(tmp_path):
    assert read_bonds(write(tmp_path, BONDS), issuer="acme", date="2024-03-14").clean_prices.tolist() == [99.25]
    zeros = write(tmp_path, "maturity,coupon,price\n2030-01-15,0,75.125\n")
    quotes = read_bonds(zeros, issuer="Mine", date=DAY)
    assert (quotes.issuer, quotes.quote_date, quotes.ids) == ("Mine", DAY, ("0% 2030-01-15",))
    with pytest.raises(jc.InputError, match="--date"):
        read_bonds(zeros)
    _, notices = noticed(read_bonds, write(tmp_path, FUND), date="2024-03-18")
    assert "row 2 dates the file 'mar 15, 2024', but it is used for 2024-03-18" in notices


def test_an_unrecognised_issuer_column_is_pointed_out(tmp_path):
    path = write(tmp_path, BONDS.replace("issuer", "Emittent"))
    assert "--column issuer='Emittent'" in noticed(read_bonds, path, issuer="Acme", date=DAY)[1]
    assert len(read_bonds(path, issuer="Acme", date=DAY, columns={"issuer": "Emittent"})) == 2


def test_two_digit_maturities_lie_after_the_quote(tmp_path):
    text = "date,maturity,coupon,price\n01/15/98,01/15/99,0,95\n01/15/24,01/15/97,0,5\n"
    quotes, _ = noticed(read_quotes, write(tmp_path, text))
    assert [round(q.maturities[0]) for q in quotes] == [1, 73]


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", {}, "the issuers Acme, Zeta and the dates 2024-03-14, 2024-03-15; .*read_quotes"),
        ("", "", {"issuer": "Apex"}, "no issuer 'Apex'; the file has Acme, Zeta"),
        ("", "", {"date": "2024-03-18"}, "no quotes for 2024-03-18; the nearest date is 2024-03-15"),
        ("2031-02-01", "2021-02-01", {"issuer": "Zeta"}, "row 2: maturity 2021-02-01 .* has matured"),
        ("2031-02-01", "9999-12-31", {"issuer": "Zeta"}, "row 2, maturity: .* outside the years"),
        ("2031-02-01", "-", {"issuer": "Zeta"}, "row 2, maturity: a value is needed"),
        ("97.25", "0", {"issuer": "Zeta"}, "row 2, clean_price: .* above 0"),
        ("97.25", "", {"issuer": "Zeta"}, "nothing is left after skipping row 2, with no price"),
        ("ACT/ACT", "BUS/252", {"issuer": "Zeta"}, "row 2, day_count: .*'BUS/252'"),
        ("4.5,1", "4.5,0", {"issuer": "Zeta"}, "row 2, frequency"),
        ("Zeta", "", {}, "row 2, issuer: a value is needed"),
        ("clean_price", "cost", {}, "no column for clean_price"),
    ],
)
def test_bad_bonds(tmp_path, old, new, options, message):
    with pytest.raises(jc.InputError, match=message):
        read_bonds(write(tmp_path, BONDS.replace(old, new)), **options)


def test_the_number_of_names_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "MAX_NAMES", 1)
    with pytest.raises(jc.InputError, match="limit of 1 names"):
        read_quotes(write(tmp_path, BONDS))


def test_a_spread_column_does_not_make_bonds_swaps(tmp_path):
    text = "date,maturity,coupon,price,spread_bp\n2024-03-15,2030-01-15,0,75,120\n"
    assert isinstance(noticed(read_quotes, write(tmp_path, text))[0][0], jc.BondQuotes)
    with pytest.raises(jc.InputError, match="no column for clean_price"):
        read_quotes(write(tmp_path, text.replace("price", "level")))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (SWAPS, None),
        (SWAPS.replace("spread_bp", "Mid"), {"spread_bp": "Mid"}),
        ("name,spread_10y_bp,spread_1y_bp,spread_6m_bp,recovery\nAcme,1200,50,40,25%\n", None),
        ("Maturity,Spread (%),Recovery (%)\n2033-12-20,12,25\n2024-12-20,0.5,\n2024-06-20,0.4,\n", None),
        ("tenor_months,spread_decimal,recovery\n120,0.12,.25\n12,0.005,.25\n6,0.004,.25\n", None),
    ],
)
def test_cds_layouts(tmp_path, text, columns):
    (quotes,) = read_quotes(write(tmp_path, text), date=DAY, columns=columns)
    assert_same_arrays(quotes.swaps, jc.CDS.from_dates(DAY, tenor=["6M", "1Y", "10Y"]))
    np.testing.assert_allclose(quotes.spreads, [0.004, 0.005, 0.12])
    assert quotes.recovery == 0.25


def test_cds_assumptions_are_reported_once(tmp_path):
    text = "name,tenor,bid_bp,ask_bp\nA,5Y,90,110\nB,5Y,190,210\nB,7Y,,\n"
    quotes, notices = noticed(read_quotes, write(tmp_path, text), date=DAY)
    np.testing.assert_allclose([(q.recovery, *q.spreads) for q in quotes], [(0.4, 0.01), (0.4, 0.02)])
    assert [notices.count(text) for text in ("for A, B; using 0.4", "mid of", "row 4, with no spread")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spread_bp", "spread", "row 2, spread: no unit .* --column spread_bp=spread|spread_pct=spread or spread_bp"),
        ("6M", "12M", "row 4: Acme CDS 1Y repeats the maturity 2024-12-20 of row 3"),
        ("6M", "5M", "row 4: .*multiple of 3 months"),
        ("6M", "500Y", "row 4, tenor: .*150 years"),
        ("40,0.25", "40,0.4", "row 4, recovery: differs from row 2"),
        ("40,0.25", "-40,0.25", "row 4, spread_bp: .*at least 0"),
    ],
)
def test_bad_swaps(tmp_path, old, new, message):
    with pytest.raises(jc.InputError, match=message):
        read_cds(write(tmp_path, SWAPS.replace(old, new)))


def test_market_files(data):
    bonds = read_quotes(data / "bonds_us_2023-04-14.csv")
    assert {q.issuer: len(q) for q in bonds} == {"DIS": 39, "IBM": 21, "ORCL": 36, "VZ": 83}
    assert len(read_bonds(data / "bonds_hqm_monthly.csv", date="1998-01-15")) == 11
    assert len(read_cds(data / "cds_single_names.csv", issuer="Lehman Brothers", date="2008-09-12")) == 5
    assert [len(q) for q in read_quotes(data / "pool_cdx_ig7.csv", date="2007-03-01")] == [4] * 125
