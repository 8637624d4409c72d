"""A kink rounded off, so that a sum over a grid moves smoothly as the kink passes its nodes."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def rounded_gain(gap: Float[Array, "..."], blur: Float[Array, "..."]) -> Float[Array, "..."]:
    """`max(gap, 0)` under a kernel of half-width `blur` with no variance, so that smoothing adds no time value."""
    square = jnp.minimum((gap / blur) ** 2, 1.0)
    rounded = gap / 2 + blur * (5 + square * (45 + square * (7 * square - 25))) / 64
    return jnp.where(square < 1, rounded, jnp.maximum(gap, 0.0))
