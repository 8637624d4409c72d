import pandas as pd
import pytest

import jaxcredit as jc
from jaxcredit import Shock


@pytest.fixture
def read(tmp_path):
    def of(text, **options):
        (path := tmp_path / "shocks.csv").write_text(text.replace(" / ", "\n") + "\n")
        return jc.read_shocks(path, **options)

    return of


def test_every_kind_of_shock(read):
    with pytest.warns(jc.InputNotice, match=r"\+50% takes 200 bp to 300 bp"):
        shocks = read(
            "Scenario,Issuer,Spread shock (bp),spread_pct,rate_bp,rate_2y_bp,rate_10y_bp,Recovery (%),Default / "
            "A,,+100,,-50,,,, / A,Acme,,50,,,,25, / B,,,,,-25,50,, / C,Acme,,,,,,,yes / Total: 15 Sep 2008,,1,,,,,,"
        )
    assert shocks == [
        Shock("A", spread=0.01, rate=-0.005),
        Shock("A", "Acme", relative_spread=0.5, recovery=0.25),
        Shock("B", rate={"2Y": -0.0025, "10Y": 0.005}),
        Shock("C", "Acme", default=True),
        Shock("Total: 15 Sep 2008", spread=0.0001),
    ]


def test_units_in_cells_tenors_in_rows_and_remarks(read):
    with pytest.warns(jc.InputNotice) as notices:
        shocks = read(
            "Our shocks / scenario,spread,tenor,rate,comment / A,25bp,,,x / B,-10%,,, / B,,5Y,1%, / Source: us"
        )
    assert shocks == [Shock("A", spread=0.0025), Shock("B", relative_spread=-0.1), Shock("B", rate={"5Y": 0.01})]
    text = " ".join(str(notice.message) for notice in notices)
    assert "skipped rows 1, 6" in text and "ignored the column 'comment'" in text


def test_a_table_of_defaults_alone_from_a_frame_and_a_workbook(tmp_path):
    frame = pd.DataFrame({"scenario": ["A", "B"], "issuer": ["Acme", "Y"], "default": [True, "x"]})
    frame.to_excel(tmp_path / "shocks.xlsx", index=False)
    for source in (frame, tmp_path / "shocks.xlsx"):
        assert jc.read_shocks(source) == [Shock("A", "Acme", default=True), Shock("B", "Y", default=True)]


@pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario,spread / A,100", "row 2, spread: no unit"),
        ("scenario,rate / A,0 / B,0.01", "row 3, rate: no unit"),
        ("scenario,spread_decimal / A,0.5", "row 2.*give bp or percent"),
        ("scenario,spread_bp / A,50%", "row 2.*another unit"),
        ("scenario,spread_bp / A,10 / B,wide", "row 3.*not a number"),
        ("scenario,spread_pct / A,-100", "row 2: relative_spread"),
        ("scenario,spread_bp,spread_pct / A,10,10", "row 2: .*not both"),
        ("scenario,issuer,spread_bp / A,Acme,10 / B,Acme,5 / a,ACME,20", "row 4: contradicts row 2 on the spreads"),
        ("scenario,tenor,rate_bp / A,2Y,10 / A,24M,20", "row 3: contradicts row 2 on rates"),
        ("scenario,tenor,rate_bp / A,2Y,10 / A,,20", "row 3: .*in parallel and by tenor"),
        ("scenario,rate_bp,rate_5y_bp / A,10,20", "row 2.*one of the two"),
        ("scenario,issuer,rate_bp / A,Acme,10", "row 2: rates are the same for all"),
        ("scenario,issuer,spread_bp,default / A,Acme,10, / A,Acme,,yes", "row 3: a default of Acme"),
        ("scenario,issuer,default / A,Acme,yes / A,Acme,no", "row 3: contradicts row 2"),
        ("scenario,default / A,Acme", "row 2, default: 'Acme' is not yes or no"),
        ("scenario,recovery / A,1", "row 2: a recovery of 100%"),
        ("scenario,recovery / A,-0.1", "row 2, recovery"),
        ("scenario,tenor,spread_bp / A,5Y,10", "row 2, tenor"),
        ("scenario,issuer,spread_bp / A,Acme,", "row 2: there is no shock"),
        ("scenario,spread_bp / A,10 / ,20", "row 3, scenario"),
        ("scenario,spread_bp / A,10,20", "row 2: has 3 cells"),
        ("scenario,issuer,spread_bp / A,,10 / B;;20", "row 3: has 1 cells"),
        ("scenario,sector,spread_bp / A,,5 / A,Banks,10", "row 3: the column 'sector' is not read"),
        ("scenario,spread_5y_bp,rate_bp / A,10,10", "'spread_5y_bp' is not read"),
        ("scenario,spread_bp", "no shocks under the header"),
        ("issuer,spread_bp / Acme,10", "no column for scenario"),
        ("", "empty"),
    ],
)
def test_bad_tables(read, text, message):
    with pytest.raises(jc.InputError, match=message):
        read(text)


def test_other_columns_can_be_named_or_ignored(read):
    with pytest.warns(jc.InputNotice, match="ignored the column 'FX'"):
        shocks = read("scenario,Widening,FX / A,10,5", columns={"spread_bp": "Widening", "ignore": "FX"})
    assert shocks == [Shock("A", spread=0.001)]
