import json

import pandas as pd
import pytest

import jaxcredit as jc
from jaxcredit.cli.app import main
from tests.io.reading import noticed

HOLDINGS = """issuer,id,quote_date,maturity,coupon_pct,clean_price,yield_pct,face
Zeta,Z1,2024-03-15,2030-06-01,7,101,,2000000
Acme,A1,2024-03-15,2034-03-15,5,,6,-500000
Acme,A2,2024-03-15,2027-03-15,9,105,,1000000
"""


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bonds.csv").write_text(HOLDINGS)
    (tmp_path / "calls.csv").write_text("id,call_date,call_price\nZ1,2026-06-01,100\nA2,2023-03-15,102\n")
    return lambda *flags: (main(["bonds", "bonds.csv", *flags]), capsys.readouterr())


def test_the_command_reports_what_python_gives(command):
    status, streams = command("--rate", "0.04", "--calls", "calls.csv", "--json", "--out", "out")
    document = json.loads(streams.out)
    called, short, capped = document["bonds"]
    assert (status, called["workout_date"], short["workout_date"]) == (0, "2026-06-01", "2034-03-15")
    assert called["oas_bp"] < called["z_spread_bp"] - 30
    assert (short["ytm_pct"], short["oas_bp"]) == (pytest.approx(6), short["z_spread_bp"])
    assert capped["oas_bp"] is capped["effective_duration"] is capped["discount_margin_bp"] is None
    assert "no OAS or duration for A2" in streams.err
    (totals,) = document["totals"]
    assert (totals["face"], totals["value_without_oas"]) == (2.5e6, pytest.approx(1.05e6))
    result, _ = noticed(jc.bond_analytics, pd.read_csv("bonds.csv"), jc.DiscountCurve.flat(0.04), calls="calls.csv")
    frame = result.to_frame().select_dtypes("number")
    pd.testing.assert_frame_equal(pd.read_csv("out/bonds-analytics.csv")[frame.columns], frame, check_dtype=False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [((), "--curve FILE or --rate"), (("--rate", "0.04", "--rate-volatility-bp", "-5"), "--rate-volatility-bp must")],
)
def test_bad_flags_get_one_message(command, flags, message):
    status, streams = command(*flags)
    assert (status, streams.out, message in streams.err) == (2, "", True)
