"""Mean reversion at and below 0 under a positive drift, in each pricer and in simulation."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests import independent
from tests.models.riccati import fgm_laplace, survival_by_ode
from tests.pricing import test_counterparty as parties
from tests.simulation.agreement import assert_agrees, method
from tests.support import TOLERANCE, make_copula, make_model

SHARES = np.array([0.001, 0.05, 0.2, 0.5, 0.8, 1.0])
ROWS = np.array([[0.01, -0.4, -0.01, 0.12, 0.05], [0.02, -0.1, -0.04, 0.2, 0.02]])


def growing(k, volatility=0.12, drift=0.004, copula=None, factor="intensity"):
    changes = {"mean_reversion": k, "drift": drift, "volatility": volatility}
    return make_model(copula or jc.FGM(0.5)).replace({f"{factor}.{name}": value for name, value in changes.items()})


@jax.jit
def claims(model, times):
    structure = model.term_structure(times)
    return structure.risky_discount(times), structure.protection(times), structure.timed_protection(times)


def assert_solves_the_ode(model, years, tolerance):
    log_zero, protection, timed = independent.solve_model(model, years * SHARES)
    found = jax.device_get(claims(model, years * SHARES))
    np.testing.assert_allclose(found[0], np.exp(log_zero), rtol=tolerance, atol=1e-6 * tolerance)
    np.testing.assert_allclose(found[0] + found[1], np.exp(log_zero) + protection, rtol=tolerance)
    np.testing.assert_allclose(found[2], timed, rtol=10 * tolerance, atol=1e-9)


@pytest.mark.parametrize(
    ("k", "volatility", "years"),
    [(0, 0, 100), (-1e-9, 0.1, 100), (-0.1, 0.2, 100), (-0.39, 0.12, 30), (-0.5, 0, 10), (-2, 0.01, 3), (-1, 1, 30)],
)
def test_unit_claims_against_the_ode(k, volatility, years):
    assert_solves_the_ode(growing(k, volatility), years, 1e-8)


def test_a_distressed_name_defaults_long_before_its_loading_levels_off():
    assert_solves_the_ode(growing(-0.05, 0.02).replace({"intensity.x0": 3.0}), 100, 1e-8)


def test_a_growing_short_rate_and_a_copula_by_quadrature():
    assert_solves_the_ode(growing(-0.2, factor="short_rate"), 30, 1e-8)
    assert_solves_the_ode(growing(-0.39, copula=make_copula("gaussian", 0.7)), 30, TOLERANCE["gaussian"])
    model = growing(-0.39).replace({"intensity.shift": 0, "short_rate.shift": 0})
    expected = np.exp(independent.solve_model(model, 20 * SHARES, (2.0, 0.5), (3.0, 0.7))[0])
    np.testing.assert_allclose(model.transform(20 * SHARES, (2.0, 0.5), (3.0, 0.7)), expected, rtol=1e-8, atol=1e-14)


def test_dates_that_the_nodes_cannot_resolve_are_nan_and_earlier_ones_are_right():
    model = growing(-1.0, 0.0)
    assert np.isnan(claims(model, 40 * SHARES)[0]).all()
    with pytest.warns(jc.InputNotice, match="mean reversion of -1 a factor grows too fast"):
        assert np.isnan(jc.survival(model, 40 * SHARES)).all()
    with pytest.warns(jc.InputNotice, match="grows too fast"):
        assert np.isnan(jc.price(model, jc.Bond.from_years(40)))
    assert_solves_the_ode(model, 5, 1e-8)


@pytest.mark.parametrize("k", [0.0, 1e-13, -1e-7, -0.3])
def test_first_and_second_derivatives_in_mean_reversion_and_drift(k):
    def exact(point):
        x0, k, drift, s, mu = 0.05, *point, 0.12, 0.08
        # The oracle takes a long-run mean, which needs a mean reversion that is not 0.
        k = k or 1e-14
        return survival_by_ode([x0, k, drift / k, s, mu], 1.0, lambda z: 1 / (1 + z[0]), {5: [1]}) * np.exp(-0.01)

    point, steps = np.array([k, 0.004]), 1e-4 * np.eye(2)
    slopes = [(exact(point + a) - exact(point - a)) / 2e-4 for a in steps]
    bends = [
        [
            (exact(point + a + b) - exact(point + a - b) - exact(point - a + b) + exact(point - a - b)) / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    second, first = derivatives(point)
    np.testing.assert_allclose(first, slopes, rtol=1e-5)
    np.testing.assert_allclose(second, bends, rtol=1e-3)


@jax.jit
def derivatives(point):
    slope = jax.grad(lambda point: jc.survival(growing(point[0], drift=point[1]), 5.0))
    return jax.jacfwd(lambda point: (slope(point),) * 2, has_aux=True)(point)


def test_a_drift_at_zero_reversion_survives_every_round_trip(tmp_path):
    model, traced = growing(0.0), jax.jit(growing)(0.0)
    assert len(jax.tree.leaves(model)) == 15
    expected = jc.survival(model, 30 * SHARES)
    for source in (model, traced):
        jc.save_model(source, tmp_path / "model.json")
        rebuilt = jc.JumpDiffusion.from_parameters(source.parameters, "fgm")
        for copy in (rebuilt, source.replace({"intensity.x0": 0.05}), jc.load_model(tmp_path / "model.json")):
            assert copy.intensity.drift == pytest.approx(0.004, rel=1e-14)
            np.testing.assert_allclose(jc.survival(copy, 30 * SHARES), expected, rtol=1e-12)


def test_a_negative_drift_is_refused():
    for build, message in [
        (lambda: jc.CIRFactor(0.01, -0.3, 0.02, 0.1), "long_run_mean must be at most 0 .* drift"),
        (lambda: jc.CIRFactor(0.01, [-0.3, 0.3], -0.02, 0.1), r"long_run_mean\[1\] must be at least 0"),
        (lambda: jc.CIRFactor(0.01, -2.5, -0.02, 0.1), "mean_reversion must be at least -2"),
        (lambda: growing(0.0, drift=-0.01), "intensity.drift must be at least 0"),
        (lambda: growing(0.1).replace({"intensity.drift": 0, "intensity.long_run_mean": 0}), "not both"),
    ]:
        with pytest.raises(jc.InputError, match=message):
            build()


def test_joint_survival_on_one_clock_and_on_one_factor():
    joint = jc.JointIntensities(jc.CIRFactor(*ROWS.T), 0.5, jc.FGM(0.8))
    expected = survival_by_ode(ROWS, 0.5, fgm_laplace(0.8), {9: [1, 0], 14: [0, 1]})
    assert jc.joint_survival(joint, [9.0, 14.0]) == pytest.approx(expected, rel=1e-8)
    common = jc.CommonFactorIntensities(jc.CIRFactor(*ROWS[0]), [1.0, 0.3], jump_rate=0.5)
    expected = survival_by_ode(ROWS[0], 0.5, lambda z: 1 / (1 + z[0]), {9: [1], 14: [0.3]})
    assert jc.joint_survival(common, [9.0, 14.0]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("k", "volatility", "years"), [(-0.4, 0.5, 10), (-0.4, 0, 5), (-1, 0.1, 3), (0, 0.1, 10)])
def test_the_scenarios_of_an_intensity_factor_keep_the_joint_survival(k, volatility, years):
    factor = jc.CIRFactor.from_drift(0.01, k, 0.002, volatility, 0.05)
    nodes, weights = jc.CommonFactorIntensities(factor, [1.0], jump_rate=0.5).factor_quadrature(float(years))
    for loading in (0.2, 3, 30):
        expected = survival_by_ode(jax.tree.leaves(factor)[:5], 0.5, lambda z: 1 / (1 + z[0]), {years: [loading]})
        assert np.exp(-loading * np.asarray(nodes)) @ np.asarray(weights) == pytest.approx(expected, abs=1e-7)


def test_the_counterparty_swap(monkeypatch):
    monkeypatch.setattr(parties, "ROWS", ROWS * [1, 3, 1, 1, 1])
    protection, annuity = parties.legs_by_ode(np.ones(2), lambda t: 0.02 * t + 0.18 * max(t - 1.2, 0))
    found = jc.counterparty_spread(parties.market_model(jc.FGM(0.9)), parties.CDS)
    assert found == pytest.approx(protection / annuity, rel=1e-8)


def test_simulated_survival_and_its_slopes_across_zero():
    def alive(point):
        factor = jc.CIRFactor.from_drift(0.05, point[0], point[1], 0.1)
        model = jc.CommonFactorIntensities(factor, [1.0])
        settings = method(20_000, steps=20, max_jumps=1)
        found = jc.estimate(model, lambda s: s.default_times[0] > 5.0, settings, horizon=5.0)
        return found.value, found

    def exact(k, drift):
        return survival_by_ode([0.05, k, drift / k, 0.1, 0], 0, lambda z: 1, {5: [1]})

    run = jax.jit(jax.jacfwd(alive, has_aux=True))
    for k in (0.0, -0.4):
        slopes, found = run(np.array([k, 0.01]))
        k += 1e-9
        assert_agrees(found, exact(k, 0.01), within=0.02)
        changes = exact(k + 1e-4, 0.01) - exact(k - 1e-4, 0.01), exact(k, 0.0101) - exact(k, 0.0099)
        np.testing.assert_allclose(slopes, np.array(changes) / 2e-4, rtol=0.05)


@pytest.mark.parametrize("speeds", [[0.1, 0.5], [-0.39, 0.5]])
def test_a_grid_shares_its_nodes_only_if_every_scenario_reverts(speeds):
    bond = jc.Bond.from_years(40)
    grid = jc.scenario_grid(growing(0.5, drift=0.0), bond, {"intensity.mean_reversion": speeds})
    np.testing.assert_allclose(grid.values, [jc.price(growing(k, drift=0.0), bond) for k in speeds], rtol=1e-11)
