import jax
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from jaxcredit.copulas.jump_loss import added_jump_loss
from tests import independent
from tests.support import assert_gradient_matches, make_copula

CASES = [("fgm", -0.8), ("gaussian", -0.6), ("student_t", 0.7), ("gumbel", 2.5)]
U, V = np.array([0.02, 0.3, 0.5, 0.5, 0.97]), np.array([0.01, 0.8, 0.5, 0.5001, 0.9])


@pytest.mark.parametrize(("name", "dependence"), [*CASES, ("gaussian", 0.999), ("student_t", -0.999)])
def test_cdf_and_density_against_the_conditional_distribution(name, dependence):
    copula, conditional = make_copula(name, dependence), independent.conditional_cdf(name, dependence)
    expected = [independent.integrate(conditional, 0, u, v, breaks=(v, 1 - v)) for u, v in zip(U, V, strict=True)]
    np.testing.assert_allclose(copula.cdf(U, V), expected, atol=1e-10)
    slope = (conditional(U, V + 1e-7) - conditional(U, V - 1e-7)) / 2e-7
    np.testing.assert_allclose(copula.density(U, V), slope, rtol=1e-6, atol=1e-7)
    edges = copula.cdf([0, 1, 0.3, 0.3, 1], [0.4, 0.4, 0, 1, 1])
    np.testing.assert_array_equal(edges, [0, 0.4, 0, 0.3, 1])


@pytest.mark.parametrize(
    ("name", "dependence", "dof", "tolerance"),
    [
        ("fgm", 1.0, 0, 1e-12),
        *[("gaussian", rho, 0, 1e-10) for rho in (-0.999, 0.4, 0.999)],
        *[("student_t", rho, dof, 5e-8) for rho, dof in ((-0.999, 2), (0, 2), (0.7, 3), (0.999, 50))],
        *[("gumbel", theta, 0, 2e-9) for theta in (1.0, 1.5, 20.0)],
    ],
)
def test_laplace_transform_against_conditional_sampling_quadrature(name, dependence, dof, tolerance):
    z1, z2 = np.array([0.0, 0.05, 1, 10, 10, 60]), np.array([2.0, 0.02, 3, 0.1, 10, 12])
    expected = independent.laplace(name, dependence, dof, 0.01 if name == "student_t" else 0.04)(z1, z2)[0]
    copula = make_copula(name, dependence, dof)
    limits = np.where(z1 > 10, 3e-6, tolerance)
    np.testing.assert_array_less(np.abs(copula.laplace(z1, z2) - expected), limits)
    np.testing.assert_array_less(
        np.abs(1 / (1 + z2) - jax.jit(added_jump_loss)(copula, z1, z2)[0] - expected), 30 * limits
    )


@pytest.mark.parametrize(("name", "dependence"), [*CASES, ("gaussian", 0.0), ("student_t", 0.0)])
def test_gradients_in_dependence_and_dof(name, dependence):
    assert_gradient_matches(_all_three, make_copula(name, dependence))


@jax.jit
def _all_three(copula):
    return copula.cdf(0.3, 0.6) + copula.density(0.3, 0.6) + 10 * copula.laplace(1.0, 2.0)


@pytest.mark.parametrize(("name", "dependence"), [*CASES, ("gumbel", 1.0)])
def test_samples_follow_the_cdf(name, dependence):
    copula, count = make_copula(name, dependence), 100_000
    draws = np.asarray(copula.sample(jax.random.key(0), count))
    found = ((draws[:, :1] <= U) & (draws[:, 1:] <= V)).mean(axis=0)
    expected = np.asarray(copula.cdf(U, V))
    np.testing.assert_array_less(np.abs(found - expected), 4 * np.sqrt(expected * (1 - expected) / count) + 1 / count)


@pytest.mark.parametrize("matrix", [-0.4, [[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]]])
def test_three_names_have_their_correlations(matrix):
    normals = stats.norm.ppf(jc.Gaussian(matrix).sample(jax.random.key(1), 100_000, 3))
    np.testing.assert_allclose(np.cov(normals.T), np.where(np.eye(3), 1, matrix), atol=0.02)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.FGM(1.2), "dependence must be at least -1 and at most 1, got 1.2"),
        (lambda: jc.Gumbel(0.5), "at least 1"),
        (lambda: jc.Gaussian(float("nan")), "dependence must be finite"),
        (lambda: jc.StudentT(0.5, 0.5), "dof must be at least 1"),
        (lambda: jc.Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "not positive definite"),
        (lambda: jc.Gaussian([[1, 0.2], [0.3, 1]]), "not symmetric"),
        (lambda: jc.Gaussian(-0.6).sample(jax.random.key(0), 5, 3), "above -0.5"),
        (lambda: jc.FGM(0.5).sample(jax.random.key(0), 5, 3), "cannot join 3"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
