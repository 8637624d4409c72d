"""The distribution function of three or more correlated normals."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import matmul
from jaxcredit.numerics.sobol import sobol_points

_POINTS = 2**14


def orthant_probability(limits: Float[Array, " n"], correlation: Float[Array, "n n"]) -> Float[Array, ""]:
    """`P(X <= limits)` by Genz's separation of variables on fixed Sobol points, tightest limit first.

    Each variable is drawn below its limit given the earlier ones, so small probabilities keep their relative
    accuracy. That makes it a loop of n steps.
    """
    order = jnp.argsort(limits)
    root = jnp.linalg.cholesky(correlation[order][:, order])
    levels = sobol_points(_POINTS, limits.size)[0].T.astype(limits.dtype)
    smallest = float(jnp.finfo(limits.dtype).tiny) ** 0.5

    def draw(normals: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        position, limit, row, level = step
        chance = ndtr((limit - matmul(row, normals)) / row[position])
        return normals.at[position].set(ndtri(jnp.maximum(level * chance, smallest))), chance

    steps = (jnp.arange(limits.size), limits[order], root, jnp.asarray(levels))
    return jnp.prod(jax.lax.scan(draw, jnp.zeros_like(levels), steps)[1], axis=0).mean()
