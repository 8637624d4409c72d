"""The Gumbel copula."""

import functools
import math
from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcredit.checks import Numbers, checked_scalar
from jaxcredit.copulas.base import AbstractCopula, CrossFactors
from jaxcredit.numerics.safe import log_one_minus_exp


@functools.cache
def _radial_rule() -> tuple[Float[np.ndarray, " radii"], Float[np.ndarray, " shares"], Float[np.ndarray, "r s"]]:
    """Radii R, log shares log S, and weights for `exp(-R) dR dS`. Both are double-exponential rules."""
    steps, step = np.linspace(-3, 4.3, 32, retstep=True)
    growth = np.exp(steps - np.exp(-steps)) / 8
    radii = 8 * np.log1p(growth)
    radial = 8 * step * growth / (1 + growth) * (1 + np.exp(-steps)) * np.exp(-radii)
    steps, step = np.linspace(-3.33, 3.33, 22, retstep=True)
    log_shares = -np.logaddexp(0, -1.5 * np.sinh(steps))
    return radii, log_shares, np.outer(radial, 1.5 * step * np.cosh(steps) * np.exp(log_shares + log_shares[::-1]))


@final
class Gumbel(AbstractCopula):
    """The copula `exp(-((-log u)^d + (-log v)^d)^(1/d))`, with `d = dependence >= 1`.

    1 is independence. Large values come together, small ones much less.
    """

    name: ClassVar[str] = "gumbel"
    dependence: Float[Array, ""]

    def __init__(self, dependence: Numbers):
        self.dependence = checked_scalar("dependence", dependence, at_least=1)

    def cross_factors(self, z: Float[Array, " n"]) -> CrossFactors:
        # (-log U, -log V) = R (S^p, (1 - S)^p) with S uniform and R of density exp(-R) (1 - p + p R).
        radii, log_shares, weights = (constant.astype(z.dtype) for constant in _radial_rule())
        power = 1 / self.dependence
        sizes = -log_one_minus_exp(radii[:, None] * jnp.exp(power * log_shares))
        masses = weights * (1 - power + power * radii[:, None])
        first = jnp.expm1(-z[:, None, None] * sizes)
        return first.reshape(z.size, -1), masses.ravel(), first[..., ::-1].reshape(z.size, -1)

    def _log_radius(self, u: Float[Array, "*shape"], v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        theta = self.dependence
        return jnp.logaddexp(theta * jnp.log(-jnp.log(u)), theta * jnp.log(-jnp.log(v))) / theta

    def _log_density(self, u: Float[Array, "*shape"], v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        x, y, log_radius = -jnp.log(u), -jnp.log(v), self._log_radius(u, v)
        radius, excess = jnp.exp(log_radius), self.dependence - 1
        return x + y - radius + excess * (jnp.log(x * y) - 2 * log_radius) + jnp.log1p(excess / radius)

    def _inner_cdf(self, u: Float[Array, "*shape"], v: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.exp(-jnp.exp(self._log_radius(u, v)))

    def log_frailty(self, level: Float[Array, "..."], exponential: Float[Array, "..."]) -> Float[Array, "..."]:
        """`log(M) / dependence` for the positive stable M given which the variables are independent.

        This is Kanter's formula, from a uniform `level` and a unit `exponential`. Given M,
        `P(U <= u) = exp(-M (-log u)^dependence)`.
        """
        power, angle = 1 / self.dependence, math.pi * level
        rest = 1 - power
        spread = jnp.log(jnp.sin(jnp.where(rest > 0, rest, 0.5) * angle) / exponential)
        return power * jnp.log(jnp.sin(power * angle)) + rest * spread - jnp.log(jnp.sin(angle))

    def _draw(self, key: PRNGKeyArray, count: int, dimension: int) -> Float[Array, "count dimension"]:
        dtype = self.dependence.dtype
        eps = float(jnp.finfo(dtype).eps)
        uniforms = jax.random.uniform(key, (count, dimension + 2), dtype, minval=eps, maxval=1 - eps)
        frailty = self.log_frailty(uniforms[:, :1], -jnp.log(uniforms[:, 1:2]))
        return jnp.exp(-jnp.exp(jnp.log(-jnp.log(uniforms[:, 2:])) / self.dependence - frailty))
