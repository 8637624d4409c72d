import io
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc
from jaxcredit.cli.app import main
from tests.io.reading import noticed
from tests.market import CURVE, DAY, TRUTH, cds_quotes

OPTIONS = """\
issuer,id,quote_date,underlying,expiry,maturity,coupon_bp,side,strike_bp,strike_price,vol_pct,premium_bp,notional
IDX,a,2024-03-15,index,2024-09-18,2029-06-20,100,payer,150,,45,,1000000
ACME,b,2024-03-15,single,2024-09-18,2029-06-20,,Receiver,130,,,60,-2000000
IDX,c,2024-03-15,index,2024-06-19,2029-06-20,100,payer,,98,4,,1000000
"""
SWAPS = "issuer,quote_date,spread_1y_bp,spread_5y_bp,recovery\nACME,2024-03-15,70,128,0.4\nIDX,2024-03-15,50,110,0.3\n"
TRADES = """issuer,type,trade_date,effective_date,maturity,coupon_bp,notional,side
ACME,cds,2023-05-02,,2029-06-20,100,1000000,buy
ACME,forward cds,2024-01-08,2025-03-21,2027-06-20,150,500000,sell
"""
BANK = TRUTH.replace({"jump_rate": 0.2, "intensity.x0": 0.02, "recovery": 0.3, "dependence": 0.0})
QUICK = "--model", "models", "--paths", "4000", "--steps", "16", "--json"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    monkeypatch.chdir(tmp_path)
    for name, text in (("options", OPTIONS), ("swaps", SWAPS), ("trades", TRADES)):
        (tmp_path / f"{name}.csv").write_text(text)
    (tmp_path / "models").mkdir()
    for issuer, model in (("ACME", TRUTH), ("BANK", BANK)):
        jc.save_model(model, f"models/model-{issuer}.json", issuer=issuer, quote_date=DAY)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_option_agrees_with_the_constructors(command):
    status, out, _ = command(
        "option", "options.csv", "--quotes", "swaps.csv", "--rate", "0.03", "--json", "--out", "out"
    )
    found = pd.DataFrame(json.loads(out)["options"])
    quotes = [cds_quotes((50, 110), 0.3, "IDX", (1, 5)), cds_quotes((70, 128), tenors=(1, 5))]
    terms = {
        "underlying": ["index", "single", "index"],
        "side": ["payer", "receiver", "payer"],
        "coupon": [0.01, None, 0.01],
    }
    terms |= {"strike": [0.015, 0.013, None], "strike_price": [None, None, 98], "notional": [1e6, -2e6, 1e6]}
    book = jc.CDSOption.from_dates(DAY, ["2024-09-18", "2024-09-18", "2024-06-19"], "2029-06-20", **terms)
    model = jc.bootstrap(quotes, jc.DiscountCurve.flat(0.03)).model
    values = jc.black_price(model, book, found.implied_vol_pct.to_numpy() / 100, names=[0, 1, 0])
    assert (status, list(found.id)) == (0, ["a", "b", "c"])
    np.testing.assert_allclose(found.value, values, rtol=1e-9)
    np.testing.assert_allclose([found.implied_vol_pct[0], found.premium_bp[1]], [45, 60])
    assert list(np.sign(found.delta)) == [1, -1, 1] and (found[["gamma", "vega"]] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",60,", ",2000,", "row 3: no volatility gives the premium of 2000 bp"),
        (",60,", ",,", "row 3: a vol_pct or a premium_bp is needed"),
        ("2024-06-19", "2030-06-19", "row 4: expiry 2030-06-19 is not before the maturity"),
        ("vol_pct", "vol", "vol"),
        ("Receiver", "call", "row 3, side: must be payer or receiver"),
        ("ACME", "OTHER", "row 3: swaps.csv has no curve for OTHER"),
        ("notional", "Current index factor %", "may give the index factor"),
    ],
)
def test_bad_options_are_named_with_their_row(command, tmp_path, old, new, message):
    (tmp_path / "options.csv").write_text(OPTIONS.replace(old, new))
    status, out, err = command("option", "options.csv", "--quotes", "swaps.csv", "--rate", "0.03")
    assert (status, out) == (2, "") and message in err and ("unit" in err or new != "vol")


@pytest.mark.parametrize(
    ("old", "new", "notice"),
    [
        (",45,", ",0.45,", "row 2: 0.45% is low for the lognormal volatility of a spread"),
        (",98,4,", ",98,45,", "row 4: 45% is high for the lognormal volatility of a price"),
    ],
)
def test_a_volatility_of_the_wrong_size_is_questioned(tmp_path, old, new, notice):
    (tmp_path / "options.csv").write_text(OPTIONS.replace(old, new))
    with pytest.warns(jc.InputNotice, match=notice):
        jc.read_options(tmp_path / "options.csv")


def test_a_forward_swap_from_a_file():
    (trades,), _ = noticed(jc.read_trades, pd.read_csv(io.StringIO(TRADES)), date=DAY)
    terms = {"coupon": 0.015, "notional": -5e5, "valuation_date": DAY}
    swap = jc.CDS.from_dates("2024-01-08", "2027-06-20", start="2025-03-21", **terms)
    model = jc.HazardModel(jc.HazardCurve.flat(0.02), CURVE)
    np.testing.assert_allclose(jc.price(model, trades.book)[1], jc.price(model, swap), rtol=1e-12)
    assert float(swap.periods.start) == pytest.approx(370 / 365)


@pytest.mark.slow
def test_option_on_a_saved_jump_diffusion(command):
    status, out, _ = command("option", "options.csv", "--model", "models", "--issuer", "ACME", "--json")
    (found,) = json.loads(out)["options"]
    book = jc.CDSOption.from_dates(DAY, ["2024-09-18"], "2029-06-20", strike=0.013, side="receiver")
    assert (status, found["market_premium_bp"]) == (0, pytest.approx(60))
    assert found["premium_bp"] == pytest.approx(1e4 * float(jc.price(TRUTH, book)[0]))


@pytest.mark.slow
def test_cva_and_horizon_from_saved_models(command):
    status, out, _ = command(
        "cva", "trades.csv", *QUICK, "--counterparty", "bank", "--dependence", "0.6", "--out", "out"
    )
    (trades,), _ = noticed(jc.read_trades, "trades.csv", date=DAY)
    model, method = (
        jc.JointIssuers({"ACME": TRUTH, "BANK": BANK}, jc.Gaussian(0.6)),
        jc.MonteCarlo(jax.random.key(0), 4000, steps=16),
    )
    expected = jc.value_adjustments(model, trades.book, method, counterparty="BANK", names=["ACME"] * 2)
    assert (status, json.loads(out)["cva"]) == (0, pytest.approx(float(expected.cva)))
    status, out, _ = command(
        "horizon", "trades.csv", *QUICK, "--given-default", "BANK", "--dependence", "0.6", "--out", "out"
    )
    expected = jc.horizon_risk(model, trades.book, method, 1.0, names=["ACME"] * 2, given_defaults=["BANK"])
    document = json.loads(out)
    assert (status, document["value_at_risk"]) == (0, pytest.approx(expected.value_at_risk))
    assert [row["issuer"] for row in document["issuers"]] == ["ACME"] and "risk-neutral" in document["measure"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--counterparty", "BANK"), "give --dependence"),
        (("--counterparty", "NOBODY"), "there is no model of 'NOBODY'"),
        (("--counterparty", "ACME"), "which is --counterparty itself"),
    ],
)
def test_cva_says_what_it_needs(command, flags, message):
    status, _, err = command("cva", "trades.csv", *QUICK, *flags)
    assert status == 2 and message in err


@pytest.mark.slow
def test_two_curves_of_one_issuer(command, tmp_path):
    jc.save_model(BANK, "models/model-sub.json", issuer="ACME (subordinated)", quote_date=DAY)
    status, _, err = command("cva", "trades.csv", *QUICK, "--counterparty", "ACME (subordinated)")
    assert status == 2 and "holds trades on ACME, which is --counterparty itself" in err
    _, _, err = command(
        "horizon", "trades.csv", *QUICK, "--given-default", "ACME (subordinated)", "--dependence", "0.6"
    )
    assert "ACME, ACME (subordinated) are curves of the same issuers" in err


@pytest.mark.slow
def test_the_value_at_risk_is_in_the_table_of_quantiles(command):
    document = json.loads(command("horizon", "trades.csv", *QUICK)[1])
    assert document["quantiles"][1]["loss"] == pytest.approx(document["value_at_risk"], rel=1e-12)


def test_a_callable_is_refused_by_name(command, tmp_path):
    rows = "issuer,id,maturity,coupon_pct,face,call_date,call_price\nACME,plain,2030-06-15,5,1000000,,\n"
    (tmp_path / "bonds.csv").write_text(rows + "ACME,early,2031-06-15,6,1000000,2027-06-15,101\n")
    status, _, err = command("horizon", "bonds.csv", *QUICK)
    assert status == 2 and "with a call or a put: early;" in err
