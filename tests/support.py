"""Helpers shared by the tests."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcredit as jc
from jaxcredit.copulas.families import FAMILIES

REFERENCE = Path(__file__).parent.parent / "calibration" / "reference"
TOLERANCE = {"fgm": 1e-8, "gaussian": 1e-8, "student_t": 1e-6, "gumbel": 1e-6}


def reference(name):
    return pd.read_csv(REFERENCE / name)


def make_copula(name, dependence, dof=3.0):
    return FAMILIES[name](dependence, dof) if name == "student_t" else FAMILIES[name](dependence)


def make_model(copula, discount=None):
    """The model of the coupon bond reference table."""
    intensity = jc.CIRFactor(0.05, 0.4, 0.03, 0.15, 0.08, 0.002)
    short_rate = jc.CIRFactor(0.02, 0.3, 0.04, 0.08, 0.03, -0.01)
    return jc.JumpDiffusion(intensity, short_rate, 1.0, copula, 0.4, discount)


def finite_differences(function, tree, step=1e-4):
    """Fourth-order central differences of a scalar function in every entry of every leaf."""
    leaves, structure = jax.tree.flatten(tree)
    leaves = [np.asarray(leaf) for leaf in leaves]

    def bumped(position, index, size):
        leaf = leaves[position].copy()
        leaf[index] += size
        return float(function(jax.device_put(structure.unflatten([*leaves[:position], leaf, *leaves[position + 1 :]]))))

    slopes = [np.zeros(leaf.shape) for leaf in leaves]
    for position, leaf in enumerate(leaves):
        for index in np.ndindex(leaf.shape):
            near, far = (bumped(position, index, k * step) - bumped(position, index, -k * step) for k in (1, 2))
            slopes[position][index] = (8 * near - far) / (12 * step)
    return structure.unflatten(slopes)


def assert_gradient_matches(function, tree, rtol=1e-5, atol=1e-8, step=1e-4, gradient=None):
    """Reverse-mode autodiff, or a `gradient` already computed, against finite differences."""
    found = jax.tree.leaves(jax.jit(jax.grad(function))(tree) if gradient is None else gradient)
    expected = jax.tree.leaves(finite_differences(function, tree, step))
    for leaf, target in zip(found, expected, strict=True):
        np.testing.assert_allclose(leaf, target, rtol=rtol, atol=atol)
