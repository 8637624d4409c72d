import datetime

import pytest

import jaxcredit as jc
from jaxcredit.io.read_trades import read_trades
from tests.io.reading import assert_same_arrays, noticed, write

DAY = datetime.date(2024, 3, 15)
MIXED = """id,type,issuer,maturity,tenor,coupon_pct,coupon_bp,frequency,day_count,notional,side,upfront_pct
S1,CDS,Acme,,5Y,,500,,,"5,000,000",sell,2.5
B1,bond,Acme,2030-06-15,,4,,2,30/360,250000,short,
S2,cds,Acme,2026-06-20,,1,,,,-1000000,,0
B2,Corporate Bond,Zeta,2028-01-15,,0,,,,1000,,
"""
QUOTES = "quote_date,settlement_date,maturity,coupon_pct,clean_price\n2024-03-15,2024-03-19,2030-06-15,0,75\n"


def test_a_mixed_book(tmp_path):
    (acme, zeta), notices = noticed(read_trades, write(tmp_path, MIXED), date=DAY)
    assert "those swaps count as traded on 2024-03-15" in notices
    assert (acme.issuer, acme.ids, acme.clean_prices, zeta.ids) == ("Acme", ("B1", "S1", "S2"), None, ("B2",))
    terms = {"coupon": [0.05, 0.01], "upfront": [0.025, 0], "notional": [-5e6, -1e6]}
    swaps = jc.CDS.from_dates(DAY, ["2028-12-20", "2026-06-20"], **terms)
    assert_same_arrays(acme.book, jc.Book(jc.Bond.from_dates(DAY, ["2030-06-15"], 0.04), -250000, swaps))
    assert [trades.issuer for trades in read_trades(tmp_path / "quotes.csv", date=DAY, issuer="Zeta")] == ["Zeta"]


def test_spellings_of_an_issuer_and_a_blank_upfront_are_reported(tmp_path):
    text = MIXED.replace("bond,Acme", "bond,\uff21CME.").replace(",,0\n", ",,\n")
    (acme, _), notices = noticed(read_trades, write(tmp_path, text), date=DAY)
    assert (acme.issuer, acme.ids) == ("Acme", ("B1", "S1", "S2"))
    assert "'ACME.' and 'Acme' for one issuer" in notices
    assert "no upfront in row 4; assumed 0" in notices


def test_bond_quotes_are_trades(tmp_path):
    (trades,) = read_trades(write(tmp_path, QUOTES), date=DAY)
    assert (trades.issuer, trades.clean_prices.tolist(), trades.book.face.tolist()) == ("", [75], [100])
    assert trades.book.bonds.settlement.tolist() == [4 / 365]


@pytest.mark.parametrize("date", ["2024-03-18", "2024-06-03"])
def test_another_days_settlement_and_price_are_dropped_aloud(tmp_path, date):
    (trades,), notices = noticed(read_trades, write(tmp_path, QUOTES), date=date)
    assert (trades.book.bonds.settlement.tolist(), trades.clean_prices) == ([0], None)
    assert f"in row 2; settling on {date}" in notices


def test_a_history_of_quotes_gives_one_days_positions(tmp_path):
    path = write(tmp_path, QUOTES + "2024-03-14,2024-03-18,2030-06-15,0,74\n")
    (trades,), notices = noticed(read_trades, path, date="2024-03-14")
    assert trades.clean_prices.tolist() == [74]
    assert "skipped row 2" in notices
    with pytest.raises(jc.InputError, match="several quote dates"):
        read_trades(path, date="2024-03-20")


def test_cds_quotes_are_trades_at_their_spreads(tmp_path):
    (trades,), notices = noticed(read_trades, write(tmp_path, "tenor_years,spread_bp\n5,120\n"), date=DAY)
    assert (trades.book.swaps.coupon.tolist(), trades.book.swaps.notional.tolist()) == ([0.012], [1e7])
    assert "assumed 10,000,000" in notices


def test_a_tenor_runs_from_the_trade_date(tmp_path):
    text = "trade_date,tenor,coupon_bp,notional\n2022-05-02,5Y,100,1\n2024-03-15,5Y,100,1\n"
    (trades,), notices = noticed(read_trades, write(tmp_path, text), date=DAY)
    expected = jc.CDS.from_dates(["2022-05-02", DAY], ["2027-06-20", "2028-12-20"], valuation_date=DAY)
    assert_same_arrays(trades.book.swaps, expected)
    assert not notices


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S1,CDS", "S1,option", "row 2, type: 'option' is not bond or cds"),
        ("sell", "long", "row 2, side: must be buy or sell"),
        ("-1000000,", "-1000000,buy", "row 4, side: 'buy' contradicts the negative notional"),
        ("2026-06-20", "2023-06-20", "row 4: .* has expired"),
        ("5Y,,500", "5Y,1,500", "row 2, coupon_pct and coupon_bp: the values differ"),
        ("5Y,,500", "5Y,,", "row 2, coupon_pct: a value is needed"),
        ("coupon_bp", "coupon", "row 2, coupon: no unit"),
    ],
)
def test_bad_trades(tmp_path, old, new, message):
    with pytest.raises(jc.InputError, match=message):
        read_trades(write(tmp_path, MIXED.replace(old, new)), date=DAY)
