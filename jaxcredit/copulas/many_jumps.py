"""The joint Laplace transform of any number of jump sizes.

Expand `prod exp(-z_i Y_i)` about its factors' means. Terms in one name are exact, and terms in two come from the
copula's own quadrature. Only the rest, which needs three names to move together, is averaged over fixed
Sobol points. So the result is smooth in every parameter, and the same on every run.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.gumbel import Gumbel
from jaxcredit.copulas.student import StudentT
from jaxcredit.numerics import student_t
from jaxcredit.numerics.roots import newton
from jaxcredit.numerics.safe import log_one_minus_exp, matmul, mean_decay, mean_ramp_decay
from jaxcredit.numerics.sobol import sobol_points

# Numbers held at once by one batch of the sum over points.
_BATCH_ELEMENTS = 2**22


def _chi_square_scale(normals: Float[Array, " count"], dof: Float[Array, ""]) -> tuple[Array, Array]:
    """The log of a chi-square over `dof` and its weight at each normal: Temme's map, which is smooth in `dof`."""

    def signed_root(y: Array) -> Array:
        return y * jnp.sqrt(2 * (mean_decay(-y) - mean_ramp_decay(-y)))

    target = normals * jnp.sqrt(2 / dof)
    logs = newton(lambda y: signed_root(y) - target, jnp.minimum(target, 4.0))
    weights = jnp.sqrt(mean_decay(-logs) - mean_ramp_decay(-logs)) / mean_decay(-logs)
    return logs, weights / weights.sum()


def jump_points(copula: AbstractCopula, names: int, count: int) -> tuple[Float[Array, "count n"], Array]:
    """Unit exponentials joined by the copula, and their weights."""
    dtype = copula.dependence.dtype
    uniforms, normals = (jnp.asarray(points.astype(dtype)) for points in sobol_points(count, names + 2))
    weights = jnp.full(count, 1 / count, dtype)
    if isinstance(copula, Gumbel):
        frailty = copula.log_frailty(uniforms[:, :1], -jnp.log(uniforms[:, 1:2]))
        return -log_one_minus_exp(jnp.exp(jnp.log(-jnp.log(uniforms[:, 2:])) / copula.dependence - frailty)), weights
    root = jnp.linalg.cholesky(jnp.where(np.eye(names, dtype=bool), 1.0, copula.dependence))
    # Reflect so that the first coordinate, which is the most even, moves the sum of all names.
    mirror = (root.sum(axis=0) / jnp.linalg.norm(root.sum(axis=0))).at[0].add(1.0)
    root -= 2 * jnp.outer(matmul(root, mirror), mirror) / jnp.sum(mirror**2)
    if not isinstance(copula, StudentT):
        return -log_ndtr(-matmul(normals[:, :names], root.T)), weights
    logs, weights = _chi_square_scale(normals[:, 1], copula.dof)
    latent = matmul(normals[:, np.r_[0, 2 : names + 1]], root.T) * jnp.exp(-logs / 2)[:, None]
    tail = student_t.log_tail(jnp.where(latent < 0, -latent, latent), copula.dof)
    return jnp.where(latent < 0, -jnp.log1p(-jnp.exp(tail)), -tail), weights


def _cross_moments(copula: AbstractCopula, z: Float[Array, "n choices"]) -> Float[Array, "n choices n choices"]:
    """`cross_moment` for names i < j at each choice of their arguments, and 0 for i >= j."""
    names, choices = z.shape

    def table(pair: AbstractCopula, arguments: Array) -> Array:
        first, weights, second = pair.cross_factors(arguments.ravel())
        return matmul(first * weights, second.T).reshape(arguments.shape * 2)

    if not copula.dependence.ndim:
        return table(copula, z) * np.triu(np.ones((names, names), z.dtype), 1)[:, None, :, None]
    rows, columns = np.triu_indices(names, 1)

    def one(correlation: Array, arguments: Array) -> Array:
        return table(eqx.tree_at(lambda c: c.dependence, copula, correlation), arguments)[0, :, 1]

    correlations = (copula.dependence[rows, columns] + copula.dependence[columns, rows]) / 2
    blocks = jax.vmap(one)(correlations, z[np.stack([rows, columns], axis=1)])
    return jnp.zeros((names, choices) * 2, z.dtype).at[rows, :, columns].set(blocks)


def shared_loss(
    copula: AbstractCopula, z: Float[Array, "path n choices"], picks: np.ndarray, count: int
) -> Float[Array, "path corners"]:
    """`c(z) - 1 + sum_i z_i / (1 + z_i)`: what summing the names' own jump losses counts more than once.

    Each name has one or two choices of its argument. `picks[corner, name]` says which, and runs through all
    combinations for the first few names, the first changing slowest. `count` is the number of Sobol points.
    """
    _, names, choices = z.shape
    chosen = np.eye(choices, dtype=z.dtype)[picks.astype(int)]
    flat = chosen.reshape(len(picks), -1)

    def over_pairs(table: Array) -> Array:
        return jnp.sum(matmul(flat, table.reshape(names * choices, -1)) * flat, axis=-1)

    if names == 2:
        return jax.vmap(lambda row: over_pairs(_cross_moments(copula, row)))(z)

    sizes, weights = jump_points(copula, names, count)
    upper = np.triu(np.ones((names, names), z.dtype), 1)[:, None, :, None]
    # Products over all corners are one matrix product between the corners of two halves of the names.
    split = (len(picks).bit_length() - 1) // 2
    stride = len(picks) >> split
    leading = (np.arange(names) < split)[:, None]
    halves = chosen[::stride] * leading, chosen[:stride] * ~leading

    def at(row: Float[Array, "n choices"]) -> Array:
        own = row / (1 + row)
        scaled = _cross_moments(copula, row) * (1 + row)[:, :, None, None] * (1 + row)
        covariances = scaled - upper * row[:, :, None, None] * row
        moves = (jnp.expm1(-row * sizes[:, :, None]) * (1 + row) + row).reshape(count, -1)
        sampled = upper * matmul(moves.T * weights, moves).reshape(row.shape * 2)
        left, right = (jnp.expm1(-matmul(jnp.sum(half * row, axis=-1), sizes.T)) for half in halves)
        independent = jnp.exp(-matmul(flat, jnp.log1p(row).ravel()))
        correction = over_pairs(covariances - sampled) - matmul(flat, matmul(weights, moves))
        less_one = matmul(left * weights, right.T) + matmul(left, weights)[:, None] + matmul(right, weights)
        return less_one.ravel() + independent * correction + matmul(flat, own.ravel())

    held = count * (names * choices + 2 * stride) + (2500 * names**2 if copula.dependence.ndim else 0)
    batches = min(-(-len(z) * held // _BATCH_ELEMENTS), len(z))
    size = -(-len(z) // batches)
    padded = jnp.pad(z, ((0, batches * size - len(z)), (0, 0), (0, 0))).reshape(batches, size, names, choices)
    return jax.lax.map(jax.checkpoint(jax.vmap(at)), padded).reshape(batches * size, -1)[: len(z)]
