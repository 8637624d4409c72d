"""A change of time that crowds nodes where a function turns from growing to level.

Such a function has poles at `centre +- i width`. In v, where `t = centre + width sinh(v)`, they are always pi / 2
from the real line, so polynomials converge fast however sharp or late the turn is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float


class Bend(NamedTuple):
    """Where a function turns and over how long, in years. Unless `sharp`, nodes that crowd near 0 resolve it."""

    centre: Float[Array, "*shape"]
    width: Float[Array, "*shape"]
    sharp: Bool[Array, "*shape"]


class Warp(NamedTuple):
    """The time `rising (exp(stretch u) - 1) + falling (1 - exp(-stretch u))` at a position u in [0, 1]."""

    rising: Float[Array, "*shape"]
    falling: Float[Array, "*shape"]
    stretch: Float[Array, "*shape"]

    @classmethod
    def over(cls, span: Array, stretch: Array | float, bend: Bend) -> "Warp":
        """The warp onto [0, span] about a sharp `bend`, and otherwise the logarithmic one of this `stretch`."""
        radius = jnp.sqrt(bend.centre**2 + bend.width**2)
        falling = (radius + bend.centre) / 2
        rising = bend.width**2 / (4 * falling)
        # A short span would leave too few digits, and any small stretch spreads its nodes evenly.
        bent = jnp.maximum(cls(rising, falling, jnp.ones_like(rising)).positions(span), 0.1)
        scale = span / cls(rising, falling, bent).times(jnp.ones_like(bent))[0]
        rising, falling = scale * rising, scale * falling
        rising = jnp.where(bend.sharp, rising, span / jnp.expm1(stretch))
        return cls(rising, jnp.where(bend.sharp, falling, 0.0), jnp.where(bend.sharp, bent, stretch))

    def times(self, positions: Array | np.ndarray) -> tuple[Array, Array]:
        """The times at `positions`, and their slopes in the position."""
        growth = jnp.expm1(self.stretch * positions)
        fall = self.falling / (1 + growth)
        return growth * (self.rising + fall), self.stretch * (self.rising * (1 + growth) + fall)

    def positions(self, times: Array) -> Array:
        """The inverse of `times`."""
        middle = times + self.rising - self.falling
        return (
            jnp.log((middle + jnp.sqrt(middle**2 + 4 * self.rising * self.falling)) / (2 * self.rising)) / self.stretch
        )


def shared_bend(bends: Bend, span: Float[Array, "..."]) -> Bend:
    """One bend within [0, span] that serves all those along the last axis. The narrowest count most."""
    centres = jnp.minimum(bends.centre, span[..., None])
    weights = 1 / (bends.width**2 + (bends.centre - centres) ** 2) ** 2
    terms = [jnp.ones_like(centres), centres, bends.width**2 + centres**2, bends.sharp.astype(centres.dtype)]
    total, first, second, sharp = jnp.sum(weights * jnp.stack(jnp.broadcast_arrays(*terms)), axis=-1)
    return jax.lax.stop_gradient(Bend(first / total, jnp.sqrt(second / total - (first / total) ** 2), sharp > 0))
