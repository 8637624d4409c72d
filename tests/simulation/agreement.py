"""Comparisons of simulated figures with exact ones."""

import equinox as eqx
import jax
import numpy as np

import jaxcredit as jc
from tests.support import finite_differences


def method(count=40_000, **options):
    return jc.MonteCarlo(jax.random.key(2014), count, **options)


def assert_agrees(found, exact, within):
    """Four standard errors, which must be at most `within` of the largest value: noise alone cannot pass."""
    for value, error, target in zip(*map(jax.tree.leaves, (found.value, found.standard_error, [exact])), strict=True):
        value, error, target = map(np.asarray, (value, error, target))
        np.testing.assert_array_less(np.abs(value - target), 4 * error + 1e-7)
        assert error.max() <= within * np.abs(target).max() + 1e-7


def jacobian(function, model, wrt):
    """Finite differences of a vector function in the parts of a model that `wrt` picks."""

    known = {}

    def vector(parts):
        key = tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(parts))
        if key not in known:
            known[key] = np.asarray(function(eqx.tree_at(wrt, model, parts)))
        return known[key]

    count = len(vector(wrt(model)))
    rows = [finite_differences(lambda parts, row=row: vector(parts)[row], wrt(model)) for row in range(count)]
    return jax.tree.map(lambda *slopes: np.array(slopes), *rows)
