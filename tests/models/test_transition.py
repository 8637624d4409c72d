"""The density of a step, against quadrature and simulation."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit.models.transition import Step, log_density
from tests.support import make_copula

VARIANCE, MEAN = np.array([0.5, 1.5]), np.array([4.0, 2.0])


@jax.jit(static_argnums=3)
def densities(changes, expected, copula, most):
    factors = changes.shape[1]
    return jax.vmap(
        lambda change: jax.numpy.exp(
            log_density(Step(change, VARIANCE[:factors], MEAN[:factors], expected), copula, most)
        )
    )(changes)


@pytest.mark.parametrize(
    ("name", "dependence"), [("fgm", -0.8), ("gaussian", 0.7), ("student_t", 0.5), ("gumbel", 1.8)]
)
def test_one_jump_against_a_dense_integral_over_its_sizes(name, dependence):
    copula, expected, changes = (
        make_copula(name, dependence, 4.0),
        1e-6,
        np.array([[6, 9.0], [15, 7], [9, 14], [7, -1]]),
    )
    levels = (np.arange(300) + 0.5) / 300
    # Denser toward both ends, where copula densities are steep.
    u, du = np.sin(np.pi * levels / 2) ** 2, np.pi / 2 * np.sin(np.pi * levels) / 300
    joint = np.asarray(copula.density(u[:, None], u)) * np.outer(du, du)
    found = densities(changes, expected, copula, 1)
    for change, value in zip(changes, found, strict=True):
        first, second = stats.norm.pdf(change[:, None] + MEAN[:, None] * np.log1p(-u), scale=np.sqrt(VARIANCE)[:, None])
        calm = stats.norm.pdf(change, scale=np.sqrt(VARIANCE)).prod()
        assert value == pytest.approx(calm + expected * first @ joint @ second, rel=0.01)


def test_several_jumps_give_a_law_with_the_compound_poisson_moments():
    changes = np.linspace(-8, 120, 4001)
    law = np.asarray(densities(changes[:, None], 1.5, None, 8))
    total, mean, square = (integrate.simpson(law * changes**power, x=changes) for power in range(3))
    assert (total, mean, square - mean**2) == pytest.approx((1, 1.5 * 4, 0.5 + 1.5 * 2 * 16), rel=2e-3)


def test_no_copula_is_independence_and_a_deep_fall_stays_finite():
    changes = np.array([[5.0, 1.0], [-25, 3], [0, 0], [300, 1]])
    joined, apart = (densities(changes, 0.3, copula, 3) for copula in (jc.FGM(0.0), None))
    np.testing.assert_allclose(joined, apart, rtol=1e-9)
    assert (np.asarray(apart) > 0).all()
