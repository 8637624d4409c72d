"""The Farlie-Gumbel-Morgenstern copula."""

from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcredit.checks import Numbers, checked_scalar
from jaxcredit.copulas.base import AbstractCopula, CrossFactors


@final
class FGM(AbstractCopula):
    """The copula with density `1 + dependence (1 - 2u)(1 - 2v)`, `|dependence| <= 1`. It joins pairs only."""

    name: ClassVar[str] = "fgm"
    max_dimension: ClassVar[float] = 2
    dependence: Float[Array, ""]

    def __init__(self, dependence: Numbers):
        self.dependence = checked_scalar("dependence", dependence, at_least=-1, at_most=1)

    def cross_factors(self, z: Float[Array, " n"]) -> CrossFactors:
        terms = jnp.stack([z / (1 + z), z / ((1 + z) * (2 + z))], axis=-1)
        return terms, jnp.stack([jnp.ones_like(self.dependence), self.dependence]), terms

    def _log_density(self, u: Float[Array, "*shape"], v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.log1p(self.dependence * (1 - 2 * u) * (1 - 2 * v))

    def _inner_cdf(self, u: Float[Array, "*shape"], v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return u * v * (1 + self.dependence * (1 - u) * (1 - v))

    def _draw(self, key: PRNGKeyArray, count: int, dimension: int) -> Float[Array, "count dimension"]:
        u, level = jax.random.uniform(key, (2, count), self.dependence.dtype)
        # V given U has the cdf v + tilt v (1 - v); this form of its inverse also holds at tilt 0.
        tilt = self.dependence * (1 - 2 * u)
        v = 2 * level / (1 + tilt + jnp.sqrt((1 + tilt) ** 2 - 4 * tilt * level))
        return jnp.stack([u, v], axis=-1)[:, :dimension]
