"""What the Gaussian and Student-t copulas share: correlations, correlated normals and the bivariate cdf."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked, host_numbers, is_traced
from jaxcredit.numerics.quadrature import composite_legendre
from jaxcredit.numerics.safe import matmul


def checked_correlation(name: str, value: Numbers) -> Float[Array, "..."]:
    """One correlation strictly between -1 and 1, or a positive definite correlation matrix."""
    shape = checked(name, value).shape
    if not shape:
        return checked(name, value, above=-1, below=1)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name} must be one number or a square correlation matrix, got shape {shape}")
    if not is_traced(value):
        _check_matrix(name, host_numbers(name, value, at_least=-1, at_most=1 + 1e-7))
    return checked(name, value)


def _check_matrix(name: str, matrix: Float[np.ndarray, "n n"]) -> None:
    problem = f"{name} is not a correlation matrix:"
    worst = int(np.argmax(np.abs(np.diag(matrix) - 1)))
    if abs(matrix[worst, worst] - 1) > 1e-7:
        raise InputError(f"{problem} entry [{worst}, {worst}] is {matrix[worst, worst]:g}, not 1")
    row, column = np.unravel_index(np.argmax(np.abs(matrix - matrix.T)), matrix.shape)
    if abs(matrix[row, column] - matrix[column, row]) > 1e-7:
        raise InputError(f"{problem} it is not symmetric at [{row}, {column}]")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest <= 1e-12:
        raise InputError(f"{problem} it is not positive definite (smallest eigenvalue {smallest:.3g})")


def check_equal_correlation(correlation: Float[Array, "..."], dimension: int) -> None:
    """Raise if `dimension` variables cannot all share one concrete negative correlation."""
    if correlation.ndim == 0 and dimension > 2 and not is_traced(correlation):
        host_numbers(f"the dependence of {dimension} variables", correlation, above=-1 / (dimension - 1))


def correlate(normals: Float[Array, "... n"], correlation: Float[Array, "..."]) -> Float[Array, "... n"]:
    """Give independent normals a correlation matrix, or in O(n) one correlation of either sign."""
    if correlation.ndim:
        return matmul(normals, jnp.linalg.cholesky(correlation).T)
    # The matrix has one eigenvalue along the mean and another on everything across it.
    mean = normals.mean(axis=-1, keepdims=True)
    along = 1 + (normals.shape[-1] - 1) * correlation
    return jnp.sqrt(1 - correlation) * (normals - mean) + jnp.sqrt(along) * mean


def bivariate_cdf(
    uniforms: tuple[Float[Array, "*shape"], Float[Array, "*shape"]],
    quantiles: tuple[Float[Array, "*shape"], Float[Array, "*shape"]],
    correlation: Float[Array, ""],
    radius_tail: Callable[[Array], Array],
) -> Float[Array, "*shape"]:
    """Plackett's integral over the correlation's angle, from the nearer of -1 and 1.

    `radius_tail(q)` is the probability that the squared radius exceeds q.
    """
    (u, v), (x, y) = uniforms, quantiles
    sign = jnp.where(correlation < 0, -1.0, 1.0)
    x, y = x[..., None], sign * y[..., None]
    # The integrand switches on at an angle near |x - y|, so the nodes are even in the angle's logarithm.
    depths, weights = composite_legendre(np.r_[0, 0.25, 0.5, 1:8, 8:33:2], 12)
    angle = jnp.arccos(sign * correlation) * np.exp(-depths).astype(x.dtype)
    square = ((x - y) ** 2 + 4 * x * y * jnp.sin(angle / 2) ** 2) / jnp.sin(angle) ** 2
    gap = matmul(radius_tail(square) * angle, weights.astype(x.dtype)) / (2 * math.pi)
    # The bound is chosen on the quantiles so that its kink falls exactly on the integral's.
    excess = (x - y)[..., 0]
    other = jnp.where(correlation < 0, 1 - v, v)
    bound = jnp.where(excess == 0, (u + other) / 2, jnp.where(excess < 0, u, other))
    return jnp.where(correlation < 0, u - bound + gap, bound - gap)
