"""Files that were once misread, each with its right value."""

import json

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.cli.app import main
from tests.io.reading import CASES, assert_same_arrays, noticed, write

DAY = "2024-03-15"


def case(read, name, **options):
    return noticed(read, CASES / f"{name}.csv", date=DAY, **options)


def bootstrapped(name):
    return jc.bootstrap(case(jc.read_cds, name)[0], jc.DiscountCurve.flat(0.04)).model


def test_upfronts_are_bootstrapped():
    quotes, notices = case(jc.read_cds, "upfront_ignored")
    assert (quotes.quote_types, quotes.swaps.coupon.tolist()) == (("upfront",) * 3, [0.05] * 3)
    assert "read as the running coupon" in notices
    # QuantLib's upfront helpers give 0.27036 with the ISDA engine, and 0.27047 with the mid-point one.
    assert jc.survival(bootstrapped("upfront_ignored"), quotes.maturities[-1]) == pytest.approx(0.27036, abs=5e-5)


def test_quoted_spreads_convert_on_their_own_flat_hazards():
    upfronts = jc.upfront(bootstrapped("quoted_spreads"), case(jc.read_cds, "quoted_spreads")[0].swaps)
    assert 1e7 * upfronts.clean[-1] == pytest.approx(1_124_342, abs=1)


def test_a_seasoned_swap_has_no_rebate_and_no_past_upfront():
    (trades,), _ = case(jc.read_trades, "seasoned_cds")
    np.testing.assert_allclose(jc.price(bootstrapped("tessary_cds"), trades.book.swaps), 59_500, atol=1)


def test_coupons_run_forward_to_an_odd_last_one():
    (trades,), _ = case(jc.read_trades, "odd_last_coupon")
    (flows,) = trades.book.bonds.cash_flows()
    assert (flows.accrued, *flows.amounts[-2:]) == pytest.approx((6 * 155 / 360, 3, 101.5))


def test_tiers_are_curves():
    quotes, _ = case(jc.read_quotes, "two_tiers")
    found = [(part.issuer, part.recovery) for part in quotes]
    assert found == [("Ostrel", 0.4), ("Varn Bancorp", 0.4), ("Varn Bancorp (subordinated)", 0.2)]


def test_only_senior_bullets_are_on_the_senior_curve():
    (senior, junior), notices = case(jc.read_quotes, "not_senior_bullets")
    assert (senior.issuer, senior.clean_prices.tolist()) == ("VARN BANCORP", [102, 101.9])
    assert (junior.issuer, junior.clean_prices.tolist()) == ("VARN BANCORP (subordinated)", [102.5])
    for phrase in ("row 4, with a coupon that is not fixed", "(FXD-FRN)", "'VARN BANCORP MTN'", "1 bond is callable"):
        assert phrase in notices
    assert notices.endswith("3 of 5 rows used")


def test_a_linker_is_left_out_and_named():
    with pytest.raises(jc.InputError, match="row 2, with an inflation index ratio: Halvik 2034-01-15"):
        case(jc.read_bonds, "linker")


def test_a_mismatch_in_accrued_names_the_flags_that_cure_it():
    assert "--frequency 1 --day-count ACT/ACT" in case(jc.read_bonds, "annual_coupon")[1]
    quotes, notices = case(jc.read_bonds, "annual_coupon", frequency=1, day_count="ACT/ACT")
    assert quotes.bonds.accrued[0] == pytest.approx(6 * 274 / 366)
    assert "disagrees" not in notices


def test_a_face_under_another_header():
    assert case(jc.read_trades, "face_header")[0][0].book.face.tolist() == [2_500_000]


def test_a_yield_stands_in_for_a_price():
    assert case(jc.read_bonds, "yields_only")[0].clean_prices[0] == pytest.approx(98.1959, abs=5e-5)


def test_cash_with_a_date_is_left_out():
    (quotes,), notices = case(jc.read_quotes, "cash_with_date")
    assert quotes.issuer == "Harrowgate"
    assert "row 3, with cash or the like: CHF CASH" in notices


def test_a_bond_that_keeps_its_day_of_the_month():
    flows = case(jc.read_bonds, "non_eom")[0].bonds.cash_flows()[0]
    assert [str(np.datetime64(DAY) + round(365 * time)) for time in flows.times[:2]] == ["2024-04-30", "2024-10-30"]


def test_a_bill_has_a_blank_coupon():
    quotes, notices = case(jc.read_bonds, "blank_coupon")
    assert quotes.bonds.cash_flows()[0].amounts.tolist() == [100]
    assert "no coupon in row 2; assumed a zero-coupon bond" in notices


def test_a_row_of_units_with_dashes():
    (day,) = jc.read_tranche_quotes(CASES / "units_row.csv")
    assert day.labels == ["0-3%", "3-6%", "6-9%", "9-12%", "12-22%"]


@pytest.mark.parametrize("columns", [None, {"par_pct": "*"}])
def test_series_codes(columns):
    curve, _ = case(jc.read_curve, "series_code_curve", columns=columns)
    assert len(curve.times) == 8
    assert -curve.log_discount(np.array(10.0)) / 10 == pytest.approx(0.03009, abs=5e-6)


def test_a_row_of_years():
    curve, _ = case(jc.read_curve, "years_row_curve", columns={"date": "years:", "zero_pct": "*"})
    np.testing.assert_allclose([curve.times.round(1), curve.zero_rates], [[1, 5, 10], [0.041, 0.039, 0.04]])


def test_a_tranches_tenor_gives_the_standard_dates(tmp_path):
    text = f"date,tenor,attach_pct,detach_pct,upfront_pct,running_bp\n{DAY},5Y,0,3,30,500\n"
    (day,) = jc.read_tranche_quotes(write(tmp_path, text))
    assert_same_arrays(day.tranches, jc.Tranche.from_dates([0], [0.03], DAY, "2028-12-20", coupon=0.05, upfront=0.3))
    (exact,) = jc.read_tranche_quotes(write(tmp_path, text.replace("tenor", "tenor_years").replace("5Y", "5")))
    assert exact.maturity == 5


@pytest.mark.parametrize(("maturity", "days"), [("2030-08-31", 179), ("2030-08-28", 1)])
def test_february_follows_the_us_rule_if_no_day_count_is_given(tmp_path, maturity, days):
    quotes, _ = noticed(
        jc.read_bonds, write(tmp_path, f"maturity,coupon_pct,price\n{maturity},6,99\n"), date="2024-08-29"
    )
    assert quotes.bonds.accrued[0] == pytest.approx(6 * days / 360)


def test_trades_take_the_model_of_their_own_tier(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    assert main(["bootstrap", str(CASES / "two_tiers.csv"), "--rate", "0.04", "--out", str(tmp_path / "out")]) == 0
    text = "issuer,tier,tenor,coupon_bp,notional\nVarn Bancorp,SUBLT2,5Y,125,1e7\n"
    capsys.readouterr()
    assert main(["price", str(write(tmp_path, text)), "--model", str(tmp_path / "out"), "--json"]) == 0
    assert "Varn Bancorp (subordinated)" in json.dumps({**json.loads(capsys.readouterr().out), "notices": []})
    assert (
        main(["price", str(write(tmp_path, text.replace("SUBLT2", "SECDOM"))), "--model", str(tmp_path / "out")]) == 2
    )
    assert "Varn Bancorp (secured)" in capsys.readouterr().err


def test_the_flags_for_bonds_reach_the_reader(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    terms = write(tmp_path, "id,Due,coupon_pct\nX,2024-03-18,6\n", "terms.csv")
    flags = f"--date {DAY} --rate 0.04 --terms {terms} --terms-column maturity=Due --frequency 1 --day-count ACT/ACT"
    assert main(["calibrate", str(write(tmp_path, "id,price\nX,99\n")), *flags.split(), "--settlement-lag", "2"]) == 2
    assert "maturity 2024-03-18 is not after settlement on 2024-03-19" in capsys.readouterr().err


def test_whole_funds(data):
    quotes, notices = noticed(jc.read_quotes, data / "bonds_hyg_2023-05-11.csv")
    assert sum(map(len, quotes)) == 1192
    assert notices.endswith("1,192 of 1,200 rows used")
    bank, notices = noticed(jc.read_bonds, data / "bonds_lqd_2023-05-19.csv", issuer="JPM")
    assert (bank.issuer, set(bank.bonds.settlement.tolist())) == ("JPM", {4 / 365})
    assert "'JPM (subordinated)'" in notices
    assert "ignored" not in notices
