import json

import pytest

from jaxcredit.cli.app import main


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")


def test_json_and_report(capsys, tmp_path):
    assert main(["claims", "--copula", "fgm", "--dependence", "-0.9", "--json", "--out", str(tmp_path)]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [row["moment"] for row in document["moments"]] == pytest.approx([475.2311209, 329774.25], rel=1e-9)
    assert all(abs(row["simulated"] - row["moment"]) < 4 * row["standard_error"] for row in document["moments"])
    assert document["premiums"]["expected_value"] == pytest.approx(1.1 * 475.2311209)
    slopes = {row["parameter"]: row["expected_value"] for row in document["sensitivities"]}
    assert slopes["copula.dependence"] == pytest.approx(1.1 * (431.1151137 - 475.2311209) / 1.8)
    written = {path.name for path in tmp_path.iterdir()}
    assert {"claims-report.html", "claims-moments.csv", "claims-histogram.png", "claims-paths.png"} <= written


def test_a_size_with_no_variance_still_gets_its_mean(capsys):
    assert main(["claims", "--size", "pareto", "--shape", "1.5", "--order", "1", "--paths", "0"]) == 0
    out, err = capsys.readouterr()
    assert "453.173" in out
    assert "independent" in err and "only the expected-value premium" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--size pareto --shape 2", "no moment of order 2"),
        ("--size gamma", "needs --shape"),
        ("--shape 2", "has no --shape"),
        ("--copula gumbel", "need --dependence"),
        ("--copula fgm --dependence 0.5 --dof 4", "belongs to the student_t"),
        ("--horizon 0", "horizon must be above 0"),
        ("--paths -5", "paths must be"),
    ],
)
def test_bad_input(capsys, flags, message):
    assert main(["claims", *flags.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err
