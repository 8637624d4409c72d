"""Fixed quadrature rules. They are NumPy constants, built on first use."""

import functools

import numpy as np
from jaxtyping import Float

Rule = tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]


@functools.cache
def gauss_legendre(count: int) -> Rule:
    """Nodes and weights for `int_0^1 f(x) dx`."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def gauss_hermite(count: int) -> Rule:
    """Nodes and weights for the mean of `f(Z)`, with Z standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def composite_legendre(edges: Float[np.ndarray, " edges"], count: int) -> Rule:
    """A Gauss-Legendre rule of `count` nodes on each panel between `edges`."""
    nodes, weights = gauss_legendre(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def gauss_rule_for(fine: Rule, count: int) -> Rule:
    """The `count`-point Gauss rule of a weight function that is given as a much finer rule."""
    points, masses = fine
    vectors = [np.sqrt(masses / masses.sum())]
    for _ in range(count - 1):
        basis = np.array(vectors)
        vector = points * vectors[-1]
        # Lanczos loses orthogonality unless each vector is cleaned twice.
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        vectors.append(vector / np.linalg.norm(vector))
    basis = np.array(vectors)
    nodes, eigenvectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, masses.sum() * eigenvectors[0] ** 2
