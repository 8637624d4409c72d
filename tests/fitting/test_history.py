"""Histories, from a simulator that is independent of their likelihood. All but the slow ones share one program."""

import datetime
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcredit as jc
from calibration.simulated_history import PILLARS, TENORS, TRUTH, contracts, history
from jaxcredit.cli.app import main
from jaxcredit.fitting.engine.likelihood import long_run_covariance
from jaxcredit.fitting.history.dates import calendar_of
from jaxcredit.fitting.history.likelihood import evaluate
from jaxcredit.fitting.history.panel import make_panel
from jaxcredit.fitting.history.parameters import Form

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")
FORM, OFTEN = Form("gaussian", True, 1), {"jump_rate": 20.0, "intensity.mean_reversion": 1.0}


@pytest.fixture(scope="module")
def swaps():
    return contracts(250)


@pytest.fixture(scope="module")
def market(swaps):
    return history(swaps, 0, **OFTEN)


@pytest.fixture(scope="module")
def learned(market):
    return jc.calibrate_history(*market[:2], "gaussian")


def test_a_year_gives_its_states_its_jumps_and_intervals_that_hold_the_truth(market, learned):
    (_, _, path, counts), truth = market, TRUTH | OFTEN
    assert (learned.status, learned.rmse_bp < 1) == ("converged", True)
    np.testing.assert_allclose(learned.dates["intensity"], path[:, 0] + truth["intensity.shift"], atol=8e-4)
    np.testing.assert_allclose(learned.dates["short_rate"], path[:, 1] + truth["short_rate.shift"], atol=3e-4)
    chances = learned.dates["jump_probability"]
    assert chances[counts > 0].mean() > 0.5 > 0.06 > chances[counts == 0].mean()
    named = [
        name for name in truth if name.endswith(("volatility", "jump_mean", "jump_rate", "reversion", "dependence"))
    ]
    # One history cannot test coverage, which is a study's job. It can show a miss of twice the interval's reach.
    for name in named:
        value, low, high, _ = learned.parameters[name]
        assert 2 * low - value < truth[name] < 2 * high - value, name
    assert {learned.parameters[name].set_by for name in named} == {"history"}
    assert learned.parameters["recovery"] == (0.4, 0.4, 0.4, "fixed")


def test_the_last_dates_model_has_the_historys_errors_through_the_public_pricer(market, learned):
    last = market[0][-1]
    errors = 1e4 * (jc.par_spread(learned.model, last.swaps) - last.spreads)
    np.testing.assert_allclose(learned.error_bp[-len(last) :], errors, atol=1e-4)
    for name, value in learned.model.parameters.items():
        assert learned.parameters[name].value == pytest.approx(float(value))


def test_the_gradient_against_finite_differences_and_the_export_for_cuda(market):
    space, panel = FORM.space({}), make_panel(calendar_of(*market[:2]), 24)[0]
    near = np.array([(TRUTH | OFTEN).get(name, entry.prior) for name, entry in FORM.parameters.items()])
    arguments = jax.device_put(space), FORM, panel, jax.device_put(np.ones(2)), np.zeros(panel.fresh.shape)
    position = space.position(1.02 * near)

    def total(moved):
        return float(evaluate(moved, *arguments)[0].sum())

    slopes = [(total(position + step) - total(position - step)) / 2e-6 for step in 1e-6 * np.eye(position.size)]
    np.testing.assert_allclose(evaluate(position, *arguments)[1].sum(axis=0), slopes, rtol=1e-4, atol=1e-3)
    program = jax.export.export(evaluate, platforms=["cuda"])(position, *arguments).mlir_module()
    assert "callback" not in program


def changed(day, rows=slice(None), added=0.0):
    swaps = jc.CDS.from_dates(day.quote_date, tenor=list(np.array(TENORS)[rows]))
    return jc.CDSQuotes(swaps, (day.spreads + added)[rows], 0.4, ids=np.array(day.ids)[rows], issuer=day.issuer)


def test_holidays_stale_quotes_gaps_and_passing_tenors_are_reported_and_make_no_jumps(market, learned):
    quotes, curves, _, counts = list(market[0]), dict(market[1]), *market[2:]
    dates = [day.quote_date for day in quotes]
    # The ten-year quote is 15 bp off throughout, and is there only every other week.
    quotes = [changed(day, slice(5 - row // 5 % 2), 15e-4 * np.eye(5)[4]) for row, day in enumerate(quotes)]
    quotes[41] = quotes[41].with_values(quotes[40].spreads)
    for row in range(61, 68):
        quotes[row] = quotes[row].with_values(np.r_[quotes[60].spreads[0], quotes[row].spreads[1:]])
    del curves[dates[0]], curves[dates[20]], quotes[100:125]
    found = jc.calibrate_history(quotes, curves, "gaussian")
    table, notes = pd.DataFrame(found.dates).set_index("quote_date"), " ".join(found.notes)
    assert (found.status, found.left_out, len(table)) == ("converged", [dates[0]], 224)
    assert table.remark[[dates[20], dates[41], dates[125]]].tolist() == ["no curve", "stale", "no step"]
    for words in (dates[0], dates[20], dates[41], f"7 stale quotes (1Y on {dates[61]}", f"{dates[99]} to {dates[125]}"):
        assert str(words) in notes
    switches = [dates[row] for row in range(130, 250, 5) if not counts[row]]
    assert table.jump_probability[switches].mean() < 0.15


def test_mistyped_quotes_and_stale_curves_are_named_and_teach_nothing(market, learned):
    quotes, curves = list(market[0]), dict(market[1])
    dates = list(curves)
    quotes[50] = quotes[50].with_values(quotes[50].spreads * np.array([1, 1, 10, 1, 1]))
    quotes[90] = quotes[90].with_values(1.5 * quotes[90].spreads)
    curves[dates[130]] = jc.DiscountCurve(PILLARS, 0 * PILLARS)
    curves |= dict.fromkeys(dates[171:178], jc.DiscountCurve(PILLARS, curves[dates[170]].zero_rates))
    found = jc.calibrate_history(quotes, curves, "gaussian")
    for words in (f"6 quotes (5Y on {dates[50]}", f"spikes on 1 date ({dates[130]}", f"7 dates ({dates[171]}"):
        assert words in " ".join(found.notes)
    assert (found.status, found.quotes["used"].count(False), all(learned.quotes["used"])) == ("converged", 46, True)
    for name in ("intensity.volatility", "short_rate.volatility"):
        assert found.parameters[name].value == pytest.approx(learned.parameters[name].value, rel=0.05)


def test_fixed_jumps_leave_the_volatilities_right(market):
    held = {name: (TRUTH | OFTEN)[name] for name in ("jump_rate", "intensity.jump_mean", "short_rate.jump_mean")}
    found = jc.calibrate_history(*market[:2], "gaussian", fixed=held).parameters
    for name in ("intensity.volatility", "short_rate.volatility"):
        assert found[name].value == pytest.approx(TRUTH[name], rel=0.2)


def test_one_day_under_a_historys_model_keeps_the_dynamics_and_fits_closely(market, learned):
    moved = learned.model.replace(
        {"intensity.x0": 0.09, "intensity.mean_reversion": 0.6, "intensity.long_run_mean": 0.04}
    )
    today = market[0][-1].with_values(jc.par_spread(moved, market[0][-1].swaps))
    fit = jc.calibrate(today, market[1][today.quote_date], prior_from=learned)
    assert (fit.status, fit.copula, fit.rmse_bp < 2) == ("converged", "gaussian", True)
    for name in (
        "intensity.volatility",
        "short_rate.volatility",
        "short_rate.mean_reversion",
        "jump_rate",
        "dependence",
    ):
        assert fit.parameters[name] == pytest.approx(learned.parameters[name].value)
    with pytest.raises(jc.InputError, match="learned under the gaussian copula"):
        jc.calibrate(today, copula="fgm", prior_from=learned.model)


def test_the_command_writes_a_report_and_a_model_for_calibrate(market, learned, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    rows = [("SIM", day.quote_date, *1e4 * day.spreads) for day in market[0]] + [
        ("NEW", datetime.date(2015, 1, 5), *[90] * 5)
    ]
    pd.DataFrame(rows, columns=["issuer", "quote_date", *(f"spread_{t}y_bp" for t in TENORS)]).to_csv(
        "cds.csv", index=False
    )
    rates = [
        (day, *point)
        for day, curve in market[1].items()
        for point in zip(PILLARS, 100 * np.asarray(curve.zero_rates), strict=True)
    ]
    pd.DataFrame(rates, columns=["date", "tenor_years", "zero_pct"]).to_csv("curves.csv", index=False)
    assert main(["history", "cds.csv", "--curve", "curves.csv", "--copula", "gaussian", "--json", "--out", "out"]) == 1
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    (found,) = document["histories"]
    assert "at least 21 dates" in document["failures"]["NEW"] and "compiling" in printed.err
    assert found["log_likelihood"] == pytest.approx(learned.log_likelihood, abs=0.05)
    assert set(found["parameters"]["dependence"]) == {"value", "low", "high", "set_by"}
    assert {"quote_date", "intensity", "short_rate", "jump_probability"} <= set(found["dates"][0])
    assert "Errors by tenor" in (tmp_path / "out" / "history-report.html").read_text()
    last = str(learned.quote_date)
    command = f"calibrate cds.csv --curve curves.csv --issuer SIM --date {last} --json"
    assert main([*command.split(), "--prior-from", f"out/model-SIM-{last}.json"]) == 0
    (fit,) = json.loads(capsys.readouterr().out)["fits"]
    assert fit["parameters"]["jump_rate"] == pytest.approx(found["parameters"]["jump_rate"]["value"])


def test_a_fit_that_stops_early_does_not_report_success(market):
    assert jc.calibrate_history(*market[:2], "gaussian", max_steps=2).status == "max_steps"


def test_bad_input_says_what_is_needed(market):
    quotes, curves, flat = *market[:2], jc.DiscountCurve.flat(0.02)
    cases = {
        "at least 21 dates .* got 10": (quotes[:10], curves, {}),
        "never move over 30 dates": ([day.with_values(quotes[0].spreads) for day in quotes[:30]], curves, {}),
        "Left out 30 dates": (quotes[:30], {datetime.date(2001, 1, 1): flat}, {}),
        "plays no part when the curve never moves": (quotes[:30], flat, {"fixed": {"dependence": 0.3}}),
        "volatility must be at least 0": (quotes[:30], flat, {"fixed": {"intensity.volatility": -1}}),
        "a name in bounds must be one of": (quotes[:30], curves, {"bounds": {"intensity.x0": (0, 1)}}),
    }
    for message, (given, rates, options) in cases.items():
        with pytest.raises(jc.InputError, match=message):
            jc.calibrate_history(given, rates, **options)


def test_constant_maturity_quotes_are_followed_by_tenor():
    days = [datetime.date(2020 + month // 12, month % 12 + 1, 15) for month in range(24)]
    zeros = [jc.Bond.from_dates(day, [day.replace(year=day.year + life) for life in (1, 5)], 0.0) for day in days]
    quotes = [jc.BondQuotes(b, [96 + row % 2, 80 + row % 3], ids=[f"A{row}", f"B{row}"]) for row, b in enumerate(zeros)]
    calendar = calendar_of(quotes, jc.DiscountCurve.flat(0.01))
    assert ([day.previous for day in calendar.days], "by their tenor" in calendar.notes[0]) == (
        [None, *range(23)],
        True,
    )


def test_the_variance_of_a_persistent_sum():
    shocks, series = np.random.default_rng(0).normal(size=(4000, 400)), np.zeros((4000, 400))
    for row in range(1, 4000):
        series[row] = 0.9 * series[row - 1] + shocks[row]
    ratio = np.diag(long_run_covariance(series)).mean() / (4000 / 0.1**2)
    assert 1 < ratio < 1.35


@pytest.mark.slow
def test_eight_years_give_the_dynamics():
    found = jc.calibrate_history(*history(contracts(2048), 100)[:2], "gaussian").parameters
    limits = {"intensity.volatility": 0.15, "short_rate.volatility": 0.15, "jump_rate": 0.5, "dependence": 0.3 / 0.7}
    for name, limit in (limits | {"intensity.jump_mean": 0.5, "short_rate.jump_mean": 0.5}).items():
        assert found[name].value == pytest.approx(TRUTH[name], rel=limit), name


@pytest.mark.slow
def test_copulas_are_ranked_and_no_dependence_is_claimed_where_there_is_none(swaps):
    large = OFTEN | {"intensity.jump_mean": 0.01, "short_rate.jump_mean": 0.005, "jump_rate": 40.0}
    none, strong = (jc.calibrate_history(*history(swaps, 3, **large, dependence=d)[:2], "all") for d in (0.0, 0.85))
    assert {each.status for each in (*none, *strong)} == {"converged"}
    assert (none.best.copula, "show no dependence" in none.verdict) == ("independence", True)
    assert (strong[-1].copula, strong.best.copula in ("gaussian", "student_t", "gumbel")) == ("independence", True)


@pytest.mark.slow
def test_monthly_bonds_that_mature_on_a_flat_rate():
    _, _, path, _ = history(swaps := contracts(120, every=21), 5)
    truth = TRUTH | {"short_rate.x0": 0.03, "short_rate.jump_mean": 0.0}
    flat, quotes, random = jc.DiscountCurve.flat(0.03), [], np.random.default_rng(0)
    for day, state in zip((each.quote_date for each in swaps[0]), path[:, 0], strict=True):
        ends = [f"{year}-08-15" for year in range(day.year + 1, day.year + 11) if year % 2]
        bonds = jc.Bond.from_dates(day, ends, 0.05)
        padded = jc.fitting.padding.padded_bonds(bonds)
        model = jc.JumpDiffusion.from_parameters(truth | {"intensity.x0": state}, "gaussian", flat)
        prices = np.asarray(jc.clean_price(model, padded))[: len(ends)] + 0.03 * random.normal(size=len(ends))
        quotes.append(jc.BondQuotes(bonds, prices, ids=ends))
    found = jc.calibrate_history(quotes, flat)
    assert (found.status, found.rmse_bp < 3, "only the intensity is learned" in found.notes[0]) == (
        "converged",
        True,
        True,
    )
    assert found.parameters["intensity.mean_reversion"].value == pytest.approx(0.5, rel=0.1)
    assert found.parameters["intensity.volatility"].value == pytest.approx(0.08, rel=0.4)
    assert {found.parameters[name].set_by for name in ("dependence", "dof", "short_rate.volatility")} == {"prior"}


@pytest.mark.slow
def test_real_names(data):
    swaps = pd.read_csv(data / "cds_history.csv")
    treasury = jc.read_curves(data / "curve_us_treasury_par.csv")
    for issuer, curves, limit in (
        ("DANBNK", jc.DiscountCurve.flat(0.02), 2),
        ("ITALY", treasury, 18),
        ("CITI", treasury, 27),
    ):
        found = jc.calibrate_history(jc.read_quotes(swaps, issuer=issuer), curves, "independence")
        assert (found.status, found.rmse_bp <= limit) == ("converged", True), found.headline()
