"""Default times from copulas, and their likelihood-ratio Greeks, against closed forms and SciPy."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit.simulation.noise import Noise
from tests.simulation.agreement import assert_agrees, jacobian, method

HAZARDS = np.array([[0.05, 0.12], [0.15, 0.08], [0.1, 0.1]])
DEADLINES = np.array([4.0, 1.5, 5.0])
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])


def pool(size):
    return jc.Pool(jc.HazardCurve([2.0, 5.0], HAZARDS[:size]), names="ABC"[:size])


def all_default(scenario):
    return jnp.all(scenario.default_times <= DEADLINES[: scenario.default_times.size])[None]


def student_cdf(u, rho, dof):
    x, y = stats.t.ppf(u, dof)

    def integrand(s):
        scale = np.sqrt((1 - rho**2) * (dof + s * s) / (dof + 1))
        return stats.t.pdf(s, dof) * stats.t.cdf((y - rho * s) / scale, dof + 1)

    return integrate.fixed_quad(lambda v: integrand(x - (1 - v) / v) / v**2, 0, 1, n=200)[0]


def exact_all_default(model):
    hazards, theta = np.asarray(model.pool.curves.hazards), float(model.copula.dependence)
    times = DEADLINES[: len(hazards)]
    u = 1 - np.exp(-hazards[:, 0] * np.minimum(times, 2) - hazards[:, 1] * np.maximum(times - 2, 0))

    if model.copula.name == "fgm":
        return [u.prod() * (1 + theta * (1 - u).prod())]
    if model.copula.name == "student_t":
        return [student_cdf(u, theta, float(model.copula.dof))]
    return [u.sum() - 1 + np.exp(-(np.sum((-np.log1p(-u)) ** theta) ** (1 / theta)))]


@pytest.mark.parametrize(
    ("copula", "size", "joins"),
    [
        (lambda: jc.FGM(-0.8), 2, "defaults"),
        (lambda: jc.StudentT(0.5, 1.5), 2, "defaults"),
        (lambda: jc.Gumbel(1.7), 2, "survivals"),
    ],
    ids=["fgm", "student_t", "survival gumbel"],
)
def test_greeks_of_a_joint_default(copula, size, joins):
    model = jc.CopulaModel(pool(size), copula(), joins=joins)

    def parts(m):
        return m.pool.curves.hazards, *jax.tree.leaves(m.copula)

    found = jc.estimate_greeks(model, all_default, method(100_000), horizon=5.0, wrt=parts)
    assert_agrees(found, jacobian(exact_all_default, model, parts), within=0.2)


def below_medians(scenario):
    return jnp.all(scenario.default_times <= np.log(2) / 0.2)


def orthant(dependence):
    model = jc.CopulaModel(jc.Pool(jc.HazardCurve.flat([0.2] * 3)), jc.Gaussian(dependence))
    return jc.estimate(model, below_medians, method(100_000), horizon=5.0)


def test_a_correlation_matrix_gives_the_orthant_probability_and_its_slopes():
    pairs = np.triu_indices(3, 1)
    slopes, found = jax.jit(jax.grad(lambda matrix: ((result := orthant(matrix)).value, result), has_aux=True))(MATRIX)
    assert_agrees(found, 1 / 8 + np.arcsin(MATRIX[pairs]).sum() / (4 * np.pi), within=0.01)
    np.testing.assert_allclose(
        2 * np.asarray(slopes)[pairs], 1 / (4 * np.pi * np.sqrt(1 - MATRIX[pairs] ** 2)), rtol=0.1
    )


def test_negative_equal_correlation_to_second_order():
    rho = -0.3
    slope = jax.value_and_grad(lambda x: orthant(x).value)
    (value, first), (_, second) = jax.jit(lambda x: jax.jvp(slope, (x,), (1.0,)))(rho)
    assert value == pytest.approx(1 / 8 + 3 * np.arcsin(rho) / (4 * np.pi), rel=0.05)
    assert first == pytest.approx(3 / (4 * np.pi * np.sqrt(1 - rho**2)), rel=0.05)
    # The exact curvature is -0.08; without the ratio's second derivative it would be near -1.2.
    assert second == pytest.approx(3 * rho / (4 * np.pi * (1 - rho**2) ** 1.5), abs=0.1)


def test_gamma_variates_and_their_slope_in_the_shape():
    @jax.jit
    def draw(shape):
        noise = Noise(jnp.array([1, 2], np.uint32), jnp.uint32(0), jnp.bool(False), np.dtype(float))
        return jax.jvp(lambda a: noise.gamma(a, 20_000), (shape,), (1.0,))

    for shape in (0.5, 50.0):
        variates, slopes = map(np.asarray, draw(shape))
        assert stats.kstest(variates, stats.gamma(shape).cdf).pvalue > 1e-3
        assert abs(slopes.mean() - 1) < 4 * slopes.std() / np.sqrt(slopes.size)


def test_times_follow_each_curve_through_flat_and_certain_stretches():
    curve = jc.HazardCurve([1.0, 2.0, 3.0], [[0.3, 0.0, 0.6], [0.0, 0.0, 0.0], [1e3, 1e3, 1e3]])
    model = jc.CopulaModel(jc.Pool(curve), jc.Gaussian(0.999))
    times = np.asarray(jc.simulate_default_times(model, method(20_001), 4.0))
    assert times.shape == (20_002, 3)
    assert not ((times[:, 0] > 1) & (times[:, 0] < 2)).any()
    assert np.isinf(times[:, 1]).all()
    assert 0 < times[:, 2].min() < times[:, 2].max() < 0.03
    np.testing.assert_allclose([(times[:, 0] <= t).mean() for t in (0.5, 4)], -np.expm1([-0.15, -1.5]), atol=0.01)
    # Twins mirror each other's uniforms.
    np.testing.assert_allclose(np.exp(-1e3 * times[::2, 2]) + np.exp(-1e3 * times[1::2, 2]), 1, rtol=1e-9)

    with jax.enable_x64(False), warnings.catch_warnings(action="ignore", category=jc.PrecisionWarning):
        narrow = jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf, np.float32)), model)
        fewer = jc.simulate_default_times(narrow, method(200), 4.0)
    assert fewer.dtype == np.float32
    np.testing.assert_allclose(fewer, times[:200], rtol=2e-3)


def test_raw_scenarios_and_distributions_refuse_gradients():
    model = jc.CopulaModel(pool(2), jc.Gaussian(0.3), jc.DiscountCurve.flat(0.03))
    bond = jc.Bond.from_years(5, 0.05)

    def cheap(scenario):
        return scenario.value(bond)[0] < 90

    attempts = {
        "default indicators": lambda m: jnp.mean(jc.simulate_default_times(m, method(), 5.0) < 5, dtype=float),
        "cannot run under grad": lambda m: jc.simulate(m, bond, method()).quantile(0.01).value[0],
        "continuous=True": lambda m: jc.estimate(m, cheap, method(), horizon=5.0).value,
    }
    for message, function in attempts.items():
        with pytest.raises(jc.GradientError, match=message):
            jax.eval_shape(jax.grad(function), model)
    with pytest.raises(jc.GradientError, match="in dates"):
        eqx.filter_grad(lambda b: jc.estimate(model, b, method()).value[0])(bond)


def test_parameters_without_a_valid_gradient_are_never_zero():
    def parts(m):
        return m.pool.curves.hazards, m.copula.dependence

    curve = jc.HazardCurve([2.0, 5.0], HAZARDS[:2] * [1, 0])
    for model, name in (
        (jc.CopulaModel(jc.Pool(curve, names="AB"), jc.Gumbel(1.7), joins="survivals"), "in pool.curves.hazards. On"),
        (jc.CopulaModel(pool(2), jc.Gumbel(1.0), joins="survivals"), "in copula.dependence. On"),
    ):
        with pytest.raises(jc.GradientError, match=name):
            jc.estimate_greeks(model, all_default, method(100_000), horizon=5.0, wrt=parts)

    def result(curve, field):
        found = jc.estimate(jc.HazardModel(curve, jc.DiscountCurve.flat(0.0)), all_default, method(1000), horizon=5.0)
        return getattr(found, field)[0]

    both = jax.jit(lambda curve: [jax.grad(result)(curve, field) for field in ("value", "standard_error")])
    value, error = both(jc.HazardCurve([2.0, 5.0], HAZARDS[0]))
    assert np.isfinite(value.hazards).all()
    assert np.isnan(value.times[0])
    assert np.isnan(error.hazards).all()


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("not positive definite", lambda: jc.Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])),
        ("has 3 rows, not 2", lambda: jc.CopulaModel(pool(2), jc.Gaussian(MATRIX))),
        ("above -0.5", lambda: jc.CopulaModel(pool(3), jc.StudentT(-0.6, 4))),
        ("fgm copula cannot join 3", lambda: jc.CopulaModel(pool(3), jc.FGM(0.5))),
        ("key must be", lambda: jc.MonteCarlo(0)),
        ("count must be a whole number", lambda: method(0.5)),
        ("steps must be", lambda: method(steps=0)),
        ("model must be one of", lambda: jc.simulate_default_times(pool(2), method(), 5.0)),
        ("horizon must be above 0", lambda: jc.simulate_default_times(two(), method(), 0.0)),
        ("method must be a MonteCarlo", lambda: jc.simulate_default_times(two(), jax.random.key(0), 5.0)),
        ("use simulate or estimate", lambda: jc.simulate_default_times(two(), method(1e9), 5.0)),
        ("needs a horizon", lambda: jc.estimate(two(), all_default, method())),
        ("at least 20", lambda: jc.estimate(two(), all_default, method(2), horizon=1)),
        ("a number or an array", lambda: jc.estimate(two(), lambda s: {"a": 1}, method(), horizon=1)),
        ("discount curve", lambda: jc.estimate(two(), jc.Bond.from_years(5), method())),
        ("names.0. must be", lambda: jc.estimate(two(), jc.Bond.from_years([5]), method(), names=[2])),
        ("needs names", lambda: jc.estimate(two(), jc.Book(jc.Bond.from_years(5)), method())),
        ("rank must be", lambda: jc.estimate(two(), jc.Basket.from_years(3, 5), method())),
        ("wrt must", lambda: jc.estimate_greeks(two(), all_default, method(), horizon=1, wrt=lambda m: m.joins)),
    ],
)
def test_bad_input_names_its_cause(message, call):
    with pytest.raises(jc.InputError, match=message):
        call()


def two():
    return jc.CopulaModel(pool(2), jc.Gaussian(0.3))
