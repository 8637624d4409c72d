import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxcredit.numerics import safe, student_t
from jaxcredit.numerics.hoisting import hoisted
from jaxcredit.numerics.roots import newton
from tests.support import assert_gradient_matches


@pytest.mark.parametrize("dof", [1.0, 2.1, 3.0, 30.0, 1e4, 1e6])
def test_student_t_matches_scipy_far_into_the_tail(dof):
    x = -np.r_[0, np.geomspace(1e-6, 30, 40)]
    np.testing.assert_allclose(jax.jit(student_t.cdf)(x, np.float64(dof)), stats.t.cdf(x, dof), rtol=1e-10)
    levels = np.r_[np.geomspace(1e-30, 0.5, 39), 0.7, 0.999]
    quantiles = jax.jit(student_t.quantile)(levels, np.float64(dof))
    np.testing.assert_allclose(stats.t.cdf(quantiles, dof), levels, rtol=1e-9)


@pytest.mark.parametrize(
    ("function", "points"), [(student_t.cdf, [-4, 0, 0.3]), (student_t.quantile, [0.01, 0.5, 0.8])]
)
def test_student_t_gradients(function, points):
    total = jax.jit(lambda inputs: function(*inputs).sum())
    assert_gradient_matches(total, (jnp.array(points, float), jnp.array(3.5)), step=1e-5)


@pytest.mark.parametrize(
    ("function", "exact", "switch"),
    [
        (safe.mean_decay, lambda x: -mpmath.expm1(-x) / x, 0.2),
        (safe.mean_ramp_decay, lambda x: (1 - (1 + x) * mpmath.exp(-x)) / x**2, 0.2),
        (safe.tanh_ratio, lambda x: mpmath.tanh(mpmath.sqrt(x)) / mpmath.sqrt(x), 2e-3),
        (safe.log1p_ratio, lambda x: mpmath.log1p(x) / x, 1e-4),
    ],
)
def test_series_have_the_right_value_and_slope_on_both_sides_of_their_switch(function, exact, switch):
    points = np.array([0, 0.999 * switch, 1.001 * switch, 5.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(points)
    with mpmath.workdps(80):
        at = [mpmath.mpf(point) or mpmath.mpf("1e-20") for point in points]
        np.testing.assert_allclose(values, [float(exact(x)) for x in at], rtol=1e-13)
        np.testing.assert_allclose(slopes, [float(mpmath.diff(exact, x, h=x / 10**9)) for x in at], rtol=1e-10)


def test_newton_differentiates_implicitly_and_marks_a_missing_root():
    def logarithm(y):
        return newton(lambda x: jnp.exp(x) - y, jnp.zeros_like(y))

    assert jax.jit(jax.grad(jax.grad(logarithm)))(3.0 * jnp.ones(())) == pytest.approx(-1 / 9, rel=1e-12)
    assert np.isnan(jax.jit(logarithm)(-jnp.ones(())))


def test_hoisting_keeps_the_function_and_takes_fixed_work_out():
    fixed = jnp.arange(3.0)
    function = hoisted(lambda x: {"sum": jnp.sin(fixed) * x, "fixed": fixed}, jnp.ones(3))
    np.testing.assert_allclose(function(2 * jnp.ones(3))["sum"], 2 * np.sin([0, 1, 2]))
    assert "sin" not in str(jax.make_jaxpr(function)(fixed))
