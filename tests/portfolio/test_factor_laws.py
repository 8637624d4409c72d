import jax
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import jaxcredit as jc
from tests.portfolio import oracles as o
from tests.support import finite_differences

INDEX = np.exp(np.random.default_rng(0).normal(np.log(0.008), 0.7, 125))


def losses(model):
    return np.asarray(jc.expected_tranche_loss(model, o.ATTACH, o.DETACH, 5.0))


def unit_t(dof):
    return stats.t(dof, scale=np.sqrt(1 - 2 / dof))


def nig(alpha, skew):
    gamma = alpha * np.sqrt(1 - skew**2)
    delta = gamma**3 / alpha**2
    return stats.norminvgauss(alpha * delta, skew * alpha * delta, -skew * gamma**2 / alpha, delta)


def latent_scenarios(market, noise_cdf, correlation, marginals):
    u = np.linspace(-9, 9, 3001)
    factor, weights = np.sinh(u), market.pdf(np.sinh(u)) * np.cosh(u)
    weights /= weights.sum()

    def given(threshold):
        return noise_cdf((threshold - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))

    roots = [optimize.brentq(lambda c, p=p: weights @ given(c) - p, -30, 30, xtol=1e-13) for p in marginals]
    return weights, np.array([given(root) for root in roots])


@pytest.mark.parametrize(("correlation", "market", "own"), [(0.3, 4, 4), (0.0, 5, 3), (0.95, 3, 8), (0.6, 30, 2.5)])
def test_double_t_on_125_names(correlation, market, own):
    scenarios = latent_scenarios(unit_t(market), unit_t(own).cdf, correlation, o.marginals(INDEX[:5]))
    law = o.recursion(scenarios[0], np.tile(scenarios[1], (25, 1)), [1] * 125)
    model = o.model(np.tile(INDEX[:5], 25), 0.4, 1.0, jc.DoubleTFactor(correlation, market, own))
    np.testing.assert_allclose(losses(model), o.layers(0.6 * np.arange(126) / 125, law), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("correlation", "alpha", "skew"), [(0.3, 0.5, 0.0), (0.15, 1.5, -0.5), (0.9, 1.0, 0.3)])
def test_normal_inverse_gaussian(correlation, alpha, skew):
    u = np.linspace(-7, 7, 200_001)
    density = nig(alpha * np.sqrt(1 / correlation - 1), skew).pdf(np.sinh(u)) * np.cosh(u)
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    scenarios = latent_scenarios(
        nig(alpha, skew), lambda x: np.interp(np.arcsinh(x), u, cdf), correlation, o.marginals()
    )
    found = losses(o.model(factor=jc.NIGFactor(correlation, alpha, skew)))
    np.testing.assert_allclose(found, o.enumerated_layers(scenarios), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("correlation", "dof"), [(0.0, 4), (0.3, 2), (0.9, 12)])
def test_student_t_copula_on_125_names(correlation, dof):
    logs, factor = np.linspace(-12, 2.2, 500)[:, None], np.linspace(-7, 7, 401)
    weights = np.exp(dof * (logs - np.exp(2 * logs) / 2) - factor**2 / 2).ravel()
    p = ndtr(
        (stats.t.ppf(o.marginals(0.01), dof) * np.exp(logs) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation)
    )
    keep = weights > 1e-13 * weights.max()
    p, counts = np.clip(p.ravel()[keep], 1e-300, 1 - 1e-16), np.arange(126)[:, None]
    law = np.exp(
        stats.binom.logpmf(counts, 125, 0.5) + 125 * np.log(2) + counts * np.log(p) + (125 - counts) * np.log1p(-p)
    )
    expected = o.layers(0.6 * np.arange(126) / 125, law @ weights[keep] / weights.sum())
    found = losses(o.model(0.01, 0.4, np.ones(125), jc.StudentTFactor(correlation, dof)))
    np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


def test_the_implied_copula_keeps_each_names_curve():
    hazards, weights = np.array([0.002, 0.02, 0.3]), np.array([0.6, 0.35, 0.05])
    clocks = [
        optimize.brentq(lambda x, p=p: weights @ o.marginals(hazards, x) - p, 0, 1e3, xtol=1e-13) for p in o.marginals()
    ]
    expected = o.enumerated_layers((weights, np.array([o.marginals(hazards, clock) for clock in clocks])))
    np.testing.assert_allclose(losses(o.model(factor=jc.ImpliedFactor(hazards, weights))), expected, atol=1e-10)


def test_common_factor_intensities_against_their_joint_survival():
    factor, loading = jc.CIRFactor(0.02, 0.4, 0.03, 0.2, 0.1, 0.0), np.array([0.2, 0.5, 1, 1, 1.5, 2])
    intensities = jc.CommonFactorIntensities(factor, loading, o.HAZARDS / 4, jump_rate=0.2)
    patterns = o.enumerated(np.ones(1), np.zeros((6, 1)))[0]
    # All of a set survive as one name would that had their loadings and base intensities summed.
    summed = jc.CommonFactorIntensities(factor, (1 - patterns) @ loading, (1 - patterns) @ o.HAZARDS / 4, jump_rate=0.2)
    signs = (patterns[:, None] >= patterns).all(axis=2) * (-1.0) ** (patterns.sum(1)[:, None] - patterns.sum(1))
    expected = o.layers(patterns @ (o.NOTIONAL * (1 - o.RECOVERY)) / 7.5, signs @ np.asarray(jc.survival(summed, 5.0)))
    np.testing.assert_allclose(losses(o.model(factor=jc.IntensityFactor(intensities))), expected, atol=1e-6, rtol=0)


LAWS = {
    "double_t": lambda: jc.DoubleTFactor(0.3, 4, 6),
    "nig": lambda: jc.NIGFactor(0.3, 0.8, -0.3),
    "student_t": lambda: jc.StudentTFactor(0.3, 5),
    "implied": lambda: jc.ImpliedFactor([0.02, 0.05, 0.3], [0.6, 0.35, 0.05]),
}


@jax.jit
@jax.value_and_grad
def both_default(parts):
    law, marginals = parts
    weights, rows = law.scenarios(marginals, marginals[0], law.usual_nodes(2))
    return (weights * rows[0] * rows[1]).sum()


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_gradients_and_draws_of_each_law(name):
    law, marginals, paths = LAWS[name](), np.array([[0.1], [0.3]]), 20_000
    exact, slopes = jax.device_get(both_default((law, jax.device_put(marginals))))
    expected = finite_differences(lambda parts: both_default(parts)[0], (law, marginals))
    for found, target in zip(jax.tree.leaves(slopes), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(found, target, rtol=1e-5, atol=1e-8)
    if name == "nig":
        # Its draws come from the same code as the double-t's.
        return

    @jax.jit
    def drawn(law, key):
        return law.conditional(marginals, marginals[0], law.sample(key, paths)), law.uniforms(key, paths, 2)

    given, uniforms = jax.device_get(drawn(law, jax.random.key(0)))
    defaults = uniforms < marginals.T
    both = [given.prod(axis=0).mean(), defaults.all(axis=1).mean()]
    np.testing.assert_allclose(both, exact, atol=4 * np.sqrt(exact / paths))
    np.testing.assert_allclose(defaults.mean(axis=0), marginals[:, 0], atol=2 / np.sqrt(paths))
