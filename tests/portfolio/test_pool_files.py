import datetime
import json

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.cli.app import main
from jaxcredit.pricing.valuation_date import on_same_day

POOL = """name,quote_date,spread_3y_bp,spread_5y_bp,recovery,notional
A,2024-03-01,50,70,0.4,10
<b>B,2024-03-01,150,170,0.2,10
C,2024-03-01,300,310,0.4,20
"""
QUOTES = """quote_date,tenor_years,attach_pct,detach_pct,upfront_pct,running_bp,index_bp
2024-03-01,5,3,6,0,150,40
2024-03-01,5,0,3,25,500,40
"""


@pytest.fixture
def write(tmp_path):
    def written(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE", "")

    def ran(*arguments):
        status = main([*map(str, arguments), "--rate", "0.05", "--json"])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else None, err

    return ran


def test_long_and_wide_pools_agree(write):
    rows = [("A", 50, 70, 40, 10), ("<b>B", 150, 170, 20, 10), ("C", 300, 310, 40, 20)]
    lines = [
        f"{n};{tenor};{s},0;{r}%;{size}\n"
        for n, *both, r, size in rows
        for tenor, s in zip(("3Y", "5Y"), both, strict=True)
    ]
    long = jc.read_pool(write("Issuer;Tenor;Spread (bp);Recovery Rate;Exposure\n" + "".join(lines)), date="2024-03-01")
    wide = jc.read_pool(write(POOL))
    assert long.to_frame().equals(wide.to_frame())
    assert wide.notional.tolist() == [10, 10, 20] and wide.quotes[1].recovery == 0.2


def test_a_pool_keeps_the_day_of_its_file(write):
    flat, law, later = jc.DiscountCurve.flat(0.05), jc.GaussianFactor(0.3), datetime.date(2024, 6, 3)
    pool = jc.read_pool(write(POOL)).pool(flat)
    right, wrong = (jc.Tranche.from_dates(0.03, 0.07, day, "2025-06-20") for day in ("2024-03-01", later))
    model = jc.FactorCopula(pool, law, flat, nodes=16)
    for stale in (model, jc.BaseCorrelation(pool.after_default("A"), flat, [0.07], [0.3])):
        with pytest.raises(jc.InputError, match="built for 2024-06-03, but the model is of 2024-03-01"):
            jc.pool_risk(stale, wrong)
    with pytest.raises(jc.InputError, match="curve is of 2024-06-03, but the credit curves are of 2024-03-01"):
        jc.price(jc.FactorCopula(pool, law, flat.on(later), nodes=16), right)
    assert np.isnan(jax.jit(on_same_day)(model, wrong, 1.0))
    assert jc.scenario_grid(model, right, {"recovery": [0.4]}).status == ["ok"]


def test_tranche_quotes_are_sorted_and_in_decimals(write):
    (day,) = jc.read_tranche_quotes(write(QUOTES))
    assert day.labels == ["0-3%", "3-6%"] and (day.index_spread, day.maturity) == (0.004, 5)
    np.testing.assert_allclose([day.tranches.upfront, day.tranches.coupon], [[0.25, 0], [0.05, 0.015]])
    (dated,) = jc.read_tranche_quotes(
        write(QUOTES.replace("tenor_years", "maturity").replace("01,5,", "01,2028-12-20,"))
    )
    assert dated.maturity == pytest.approx(1755 / 365)


@pytest.mark.parametrize(
    ("command", "text", "flags", "message"),
    [
        ("tranche", POOL, "--correlation 0.3 --attach 0.07 --detach 0.03", "attach must be below detach"),
        ("tranche", POOL, "--correlation 0.3 --attach 3 --detach 7", "such as 0.03 for 3%"),
        ("tranche", POOL, "--correlation 1.2", "correlation must be at least 0 and below 1"),
        ("tranche", POOL, "--correlation 0.3 --parameter dof=4", "has no parameter 'dof'"),
        ("tranche", POOL.replace("0.2,", "-0.2,"), "--correlation 0.3", "row 3, recovery"),
        ("tranche", POOL.replace("C,", "a,"), "--correlation 0.3", "duplicate of row 2"),
        ("tranche", POOL.replace("300,310", ","), "--correlation 0.3", "C has no spread"),
        ("basket", POOL.replace("300,310", "300,10"), "--correlation 0.3", "needs a negative hazard"),
        ("basket", POOL, "--correlation 0.3 --rank 4", "at most the number of names"),
        ("correlation", QUOTES.replace("3,6,", "6,3,"), "", "row 2, attach_pct: attach must be below detach"),
        ("correlation", QUOTES.replace(",25,", ",n/a,"), "", "an equity tranche needs a value"),
        ("correlation", QUOTES.replace("attach_pct", "attach"), "", "attach"),
        ("correlation", QUOTES.replace("0,150", "0,5000"), "", "no base correlation gives the 3-6% tranche"),
    ],
)
def test_bad_input_exits_with_2(run, write, command, text, flags, message):
    status, document, error = run(command, write(text), *flags.split())
    assert (status, document) == (2, None) and message in error


def test_a_lone_senior_tranche_gets_its_compound_correlation(run, write):
    path = write(QUOTES.splitlines()[0] + "\n2024-03-15,5,35,100,0,40,130\n")
    status, found, _ = run("correlation", path)
    ((row,), (note,)) = found["days"][0]["tranches"], found["days"][0]["notes"]
    assert status == 0 and row["base_correlation_pct"] is None and "join up" in note
    (quotes,), discount = jc.read_tranche_quotes(path), jc.DiscountCurve.flat(0.05)
    law = jc.GaussianFactor(row["compound_correlation_pct"] / 100)
    model = jc.FactorCopula(jc.index_pool(quotes, discount), law, discount)
    assert jc.par_spread(model, quotes.tranches)[0] == pytest.approx(0.004, rel=1e-7)
    status, _, error = run("correlation", write(path.read_text().replace(",40,", ",400,")))
    assert status == 2 and "no compound correlation gives" in error


@pytest.mark.slow
def test_the_commands_agree_with_the_library(run, write, tmp_path):
    path, discount = write(POOL), jc.DiscountCurve.flat(0.05)
    model = jc.FactorCopula(jc.read_pool(path).pool(discount), jc.GaussianFactor(0.3), discount)
    status, found, _ = run("tranche", path, "--correlation", 0.3, "--attach", 0.1, "--detach", 0.3, "--out", tmp_path)
    expected = jc.par_spread(model, jc.Tranche.from_years([0.1], [0.3], 5))[0]
    assert status == 0 and found["tranches"][0]["par_spread_bp"] == pytest.approx(1e4 * float(expected))
    assert sum(row["expected_shortfall"] for row in found["pool"]["names"]) == pytest.approx(
        found["pool"]["expected_shortfall"]
    )
    status, found, _ = run("basket", path, "--correlation", 0.3, "--out", tmp_path)
    expected = jc.par_spread(model, jc.Basket.from_years([1, 2, 3], 5))
    np.testing.assert_allclose([row["par_spread_bp"] for row in found["baskets"]], 1e4 * expected)
    status, found, _ = run("correlation", write(QUOTES), "--out", tmp_path)
    expected = jc.implied_correlation(jc.read_tranche_quotes(write(QUOTES))[0], discount).base
    np.testing.assert_allclose([row["base_correlation_pct"] for row in found["days"][0]["tranches"]], 100 * expected)
    for name in ("tranche-loss-distribution.png", "basket-ranks.png", "correlation-skew.png", "tranche-report.html"):
        assert (tmp_path / name).stat().st_size > 5000
