import math

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcredit as jc
from tests.support import assert_gradient_matches, make_copula, reference

SIZES = {
    "exponential": (jc.Exponential(100.0), stats.expon(scale=100)),
    "gamma": (jc.Gamma(100.0, 0.6), stats.gamma(0.6, scale=100 / 0.6)),
    "weibull": (jc.Weibull(100.0, 1.5), stats.weibull_min(1.5, scale=100 / special.gamma(1 + 1 / 1.5))),
    "lognormal": (jc.Lognormal(100.0, 0.5), stats.lognorm(0.5, scale=100 * np.exp(-0.125))),
    "pareto": (jc.Pareto(100.0, 12.0), stats.lomax(12, scale=1100)),
}
# Each law under one copula, and each copula at least once: every pair is a program to compile.
CASES = [
    ("exponential", "gumbel", 3.0),
    ("gamma", "fgm", -1.0),
    ("weibull", "student_t", -0.6),
    ("lognormal", "gumbel", 1.3),
    ("pareto", "gaussian", 0.7),
]


def process(size, copula, dependence, rate=1.0, interest=0.04, dof=3.0):
    return jc.ClaimProcess(rate, SIZES[size][0], make_copula(copula, dependence, dof), interest)


def compound_poisson(moment, rate, interest, horizon, order=4):
    def cumulant(j):
        return rate * moment(j) * horizon * special.exprel(-j * interest * horizon)

    moments = [1.0]
    for m in range(1, order + 1):
        moments.append(sum(math.comb(m - 1, j - 1) * cumulant(j) * moments[m - j] for j in range(1, m + 1)))
    return moments[1:]


def draw_pairs(random, copula, theta, shape):
    """Copula samples by methods that the library does not use."""
    u, v = random.uniform(size=(2, *shape))
    if copula == "fgm":
        flipped = random.uniform(size=shape) > (1 + theta * (1 - 2 * u) * (1 - 2 * v))
        return u, np.where(flipped, 1 - v, v)
    if copula == "gumbel":
        radius = random.gamma(1 + (random.uniform(size=shape) < 1 / theta))
        return np.exp(-radius * u ** (1 / theta)), np.exp(-radius * (1 - u) ** (1 / theta))
    normals = np.moveaxis(random.multivariate_normal([0, 0], [[1, theta], [theta, 1]], shape), -1, 0)
    return (
        special.ndtr(normals)
        if copula == "gaussian"
        else special.stdtr(3, normals / np.sqrt(random.chisquare(3, shape) / 3))
    )


def test_reference_table():
    for row in reference("claim_moments.csv").itertuples():
        moments = jc.claim_moments(process("exponential", row.copula, row.dependence), 5.0, 4)
        assert np.array(moments)[row.moment - 1] == pytest.approx(row.correct, rel=1e-9)


@pytest.mark.parametrize(("size", "copula", "dependence"), CASES)
def test_four_moments_against_simulation(size, copula, dependence):
    u, v = draw_pairs(np.random.default_rng(1), copula, dependence, (50_000, 16))
    times = np.cumsum(-np.log1p(-u), axis=1)
    arrived = times <= 2
    assert not arrived[:, -1].any()
    totals = np.bincount(
        np.nonzero(arrived)[0], np.exp(-0.04 * times[arrived]) * SIZES[size][1].ppf(v[arrived]), len(u)
    )
    powers = totals[:, None] ** np.arange(1, 5)
    errors = np.array(jc.claim_moments(process(size, copula, dependence), 2.0, 4)) - powers.mean(axis=0)
    assert (abs(errors) < 4 * powers.std(axis=0) / np.sqrt(len(u))).all()


@pytest.mark.parametrize(("size", "copula"), [case[:2] for case in CASES if case[1] != "student_t"])
@pytest.mark.parametrize(
    ("rate", "interest", "horizon"), [(1, 0.04, 5), (1e5, 0, 1), (0.01, -0.02, 100), (30, 0.5, 50)]
)
def test_independence_gives_compound_poisson_cumulants(size, copula, rate, interest, horizon):
    claims = process(size, copula, float(copula == "gumbel"), rate, interest)
    expected = compound_poisson(SIZES[size][1].moment, rate, interest, horizon)
    np.testing.assert_allclose(jc.claim_moments(claims, horizon, 4), expected, rtol=1e-8)


def test_tenth_moment():
    expected = compound_poisson(lambda j: 100.0**j * math.factorial(j), 1.0, 0.04, 5.0, 10)
    np.testing.assert_allclose(jc.claim_moments(process("exponential", "fgm", 0.0), 5.0, 10), expected, rtol=1e-9)


def test_a_tail_that_barely_has_the_moment():
    claims = jc.ClaimProcess(1.0, jc.Pareto(100.0, 4.3), jc.Gaussian(0.0), 0.04)
    expected = compound_poisson(stats.lomax(4.3, scale=330).moment, 1.0, 0.04, 5.0)
    np.testing.assert_allclose(jc.claim_moments(claims, 5.0, 4), expected, rtol=1e-8)


def test_student_t_mean_against_its_density():
    def integrand(points):
        x, y = np.sinh(points.T)
        wait, size = -stats.t.logsf(x, 3), SIZES["weibull"][1].isf(stats.t.sf(y, 3))
        density = stats.multivariate_t(shape=[[1, -0.6], [-0.6, 1]], df=3).pdf(np.c_[x, y])
        return (
            density
            * np.cosh(points).prod(axis=1)
            * size
            * np.exp(-0.04 * wait)
            * (1 - np.expm1(-0.04 * (2 - wait)) / 0.04)
        )

    limits = [-10, -10], [np.arcsinh(stats.t.isf(np.exp(-2), 3)), 10]
    expected = integrate.cubature(integrand, *limits, rtol=1e-10).estimate
    assert jc.claim_moments(process("weibull", "student_t", -0.6), 2.0, 4)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("size", "copula", "dependence"), CASES[1:])
def test_gradient_in_every_parameter(size, copula, dependence):
    inputs = process(size, copula, 0.9 * dependence), np.array(2.0)
    assert_gradient_matches(lambda x: jc.claim_moments(*x, 4)[3], inputs, rtol=2e-6)


def test_second_derivative_survives_the_far_tail_of_gumbel():
    def mean(dependence):
        return jc.claim_moments(process("exponential", "gumbel", dependence), 5.0, 4)[0]

    expected = (mean(2.001) - 2 * mean(2.0) + mean(1.999)) / 1e-6
    assert float(jax.jit(jax.jacfwd(jax.jacfwd(mean)))(2.0)) == pytest.approx(float(expected), rel=1e-5)


def test_premium_principles():
    claims = process("exponential", "fgm", 0.9)
    mean, variance = 431.1151137, 247705.6852 - 431.1151137**2
    expected = {
        "expected_value": 1.2 * mean,
        "variance": mean + 0.2 * variance,
        "standard_deviation": mean + 0.2 * variance**0.5,
    }
    for principle, premium in expected.items():
        assert jc.claim_premium(claims, 5.0, 0.2, principle) == pytest.approx(premium, rel=1e-8)


@pytest.mark.parametrize(("rate", "paths"), [(1.0, 50_000), (2000.0, 200)])
def test_the_library_s_simulation(rate, paths):
    claims = process("exponential", "gumbel", 3.0, rate)
    scenarios = jc.simulate_claims(claims, 5.0, jax.random.key(0), paths)
    for order, exact in enumerate(np.array(jc.claim_moments(claims, 5.0, 4)), 1):
        estimate, error = scenarios.moment(order)
        assert abs(estimate - exact) < 4 * error
    assert [np.r_[0, totals][-1] for _, totals in scenarios.paths] == scenarios.totals[:30].tolist()


def pareto(shape, interest=0.04):
    return jc.ClaimProcess(1.0, jc.Pareto(100.0, shape), jc.Gaussian(0.3), interest)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.claim_moments(pareto(3.0), 5.0, 3), "shape 3 has no moment of order 3"),
        (lambda: jc.claim_premium(pareto(1.5), 5.0, 0.1, "variance"), "no moment of order 2"),
        (lambda: jc.claim_moments(pareto(4.01), 5.0, 4), "order 4 cannot be computed.*too heavy"),
        (lambda: jc.claim_moments(pareto(9.0, 0.9), 100.0, 4), "interest . horizon must lie between"),
        (lambda: jc.claim_premium(process("exponential", "fgm", 0.0, 1e9), 5.0, 0.1, "variance"), "too small beside"),
        (lambda: pareto(1.0), "finite mean must be above 1"),
        (lambda: jc.claim_moments(pareto(9.0), 0.0), "horizon must be above 0"),
        (lambda: jc.claim_moments(pareto(9.0), 5.0, 0), "order must be a whole number"),
        (lambda: jc.claim_premium(pareto(9.0), 5.0, 0.1, "wang"), "principle must be one of"),
        (lambda: jax.grad(lambda c: jc.simulate_claims(c, 5.0, jax.random.key(0)))(pareto(9.0)), "no valid gradient"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()


def test_the_variance_survives_a_million_claims():
    mean, second = np.array(jc.claim_moments(process("exponential", "fgm", 0.0, 2e5), 5.0))
    assert second - mean**2 == pytest.approx(2e5 * 2e4 * -np.expm1(-0.4) / 0.08, rel=2e-5)
