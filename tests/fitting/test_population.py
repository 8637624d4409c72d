import numpy as np
from scipy import stats

from jaxcredit.fitting.engine.population import Evidence, learn


def seen(truths, noise, random):
    """Each member's first coordinate and the sum of the two, with noise."""
    rows = np.array([[1.0, 0], [1, 1]]) / noise
    values = truths @ rows.T + random.normal(size=truths.shape)
    return Evidence(np.tile(rows.T @ rows, (len(truths), 1, 1)), values @ rows), rows, values


def test_the_law_of_the_members_is_recovered_and_a_stranger_set_apart():
    random, covariance, groups = np.random.default_rng(0), np.array([[0.3, 0.2], [0.2, 0.5]]), np.arange(4000) % 2
    means = np.array([[1.0, -1], [-0.5, 0]])
    truths = means[groups] + random.multivariate_normal([0, 0], covariance, 4000)
    truths[7] = 6, -6
    found = learn(seen(truths, 0.5, random)[0], groups, 2, np.zeros(2), 2 * np.eye(2), None)
    np.testing.assert_allclose(found.means, means, atol=0.06)
    np.testing.assert_allclose(found.covariance, covariance, atol=0.06)
    assert found.apart[7] and found.apart.mean() < 0.005


def test_likelihoods_under_two_priors_differ_as_the_normal_densities_do():
    evidence, rows, values = seen(np.array([[0.3, 1.0]]), 0.7, np.random.default_rng(1))
    priors = [(np.array([1.0, 0]), np.array([[1, 0.4], [0.4, 2]])), (np.zeros(2), 5 * np.eye(2))]
    exact = [stats.multivariate_normal(rows @ m, np.eye(2) + rows @ c @ rows.T).logpdf(values[0]) for m, c in priors]
    np.testing.assert_allclose(np.subtract(*(evidence.posterior(*prior)[2] for prior in priors)), np.subtract(*exact))
