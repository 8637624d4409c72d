"""Slow, plain NumPy and SciPy versions of what the portfolio code computes."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri

import jaxcredit as jc

ATTACH = np.array([0, 0.03, 0.07, 0.10, 0.15, 0.30])
DETACH = np.append(ATTACH[1:], 1)
RATE = 0.05

HAZARDS = np.array([0.004, 0.01, 0.02, 0.03, 0.05, 0.09])
RECOVERY = np.array([0.4, 0.2, 0.6, 0.4, 0.4, 0.2])
NOTIONAL = np.array([1.0, 1.0, 2.0, 1.0, 2.0, 0.5])


def model(hazards=HAZARDS, recovery=RECOVERY, notional=NOTIONAL, factor=0.3, nodes=None, **options):
    law = jc.GaussianFactor(factor) if isinstance(factor, float) else factor
    pool = jc.Pool(jc.HazardCurve([1.0], np.asarray(hazards, float)[..., None]), recovery, notional, **options)
    return jc.FactorCopula(pool, law, jc.DiscountCurve.flat(RATE), nodes=nodes)


def gaussian_scenarios(marginals, correlation, count=4001):
    """Weights, and probabilities of shape (names, nodes), on a dense even grid."""
    factor, rho = np.linspace(-8.5, 8.5, count), np.reshape(correlation, (-1, 1))
    weights = np.exp(-(factor**2) / 2)
    return weights / weights.sum(), ndtr((ndtri(marginals)[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def enumerated(weights, probabilities):
    """Every pattern of defaults, and its probability."""
    patterns = np.array(list(itertools.product([0, 1], repeat=len(probabilities))))
    return patterns, np.array(
        [np.where(row[:, None], probabilities, 1 - probabilities).prod(0) @ weights for row in patterns]
    )


def recursion(weights, probabilities, units):
    """The law of the loss in whole units, adding one name at a time."""
    law, top = np.zeros((sum(units) + 1, weights.size)), 1
    law[0] = 1
    for row, unit in zip(probabilities, units, strict=True):
        moved = law[:top] * row
        law[:top] -= moved
        law[unit : top + unit] += moved
        top += unit
    return law @ weights


def layers(losses, mass, attach=ATTACH, detach=DETACH):
    width = (detach - attach)[:, None]
    return np.clip(losses - attach[:, None], 0, width) / width @ mass


def enumerated_layers(scenarios, recovery=RECOVERY, notional=NOTIONAL):
    patterns, mass = enumerated(*scenarios)
    return layers(patterns @ (notional * (1 - recovery)) / notional.sum(), mass)


def marginals(hazards=HAZARDS, time=5.0):
    return -np.expm1(-np.asarray(hazards) * time)
