"""The density of one step of one or two square-root factors that jump together.

Given n jumps, a factor's change is a normal plus a gamma variable. The copula joins the two factors' gamma variables,
which is exact for one jump. For more it keeps each factor's own law, and approximates their dependence.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.numerics import normal
from jaxcredit.numerics.quadrature import gauss_hermite

_NODES = 10
# Below this score the law of a hidden jump is exponential, whatever the score.
_LOWEST_SCORE = -8.0
_EDGE = 1e-10


class Step(NamedTuple):
    """A step of each factor, apart from its expected drift."""

    change: Float[Array, " factors"]
    variance: Float[Array, " factors"]  # without jumps
    jump_mean: Float[Array, " factors"]
    expected_jumps: Float[Array, ""]


def _jump_counts(expected: Float[Array, ""], most: int) -> tuple[Float[Array, " most"], Float[Array, ""]]:
    """The chances of 1 to `most` jumps, the last with all higher counts, and the factor that keeps the mean size."""
    counts = np.arange(1, most + 14, dtype=expected.dtype)
    log_factorials = np.cumsum(np.log(counts))
    chances = jnp.exp(counts * jnp.log(expected) - expected - log_factorials)
    kept = jnp.append(chances[: most - 1], chances[most - 1 :].sum())
    return kept, jnp.sum(counts * chances) / jnp.sum(counts[:most] * kept)


def _one_jump(step: Step) -> tuple[Float[Array, " factors"], Float[Array, "factors nodes"]]:
    """The log density of each change given one jump, and quadrature nodes for that jump's size over its mean."""
    deviation = jnp.sqrt(step.variance)
    ratio = jnp.minimum(deviation / step.jump_mean, 1e4)
    score = step.change / deviation - ratio
    logs = jnp.log(ratio / deviation) - ratio * (score + ratio / 2) + log_ndtr(score, series_order=6)
    # Given the change, the jump is a normal variable cut off at 0.
    tails = np.array([math.erfc(node / math.sqrt(2)) / 2 for node in gauss_hermite(_NODES)[0]], score.dtype)
    held = jnp.maximum(score, _LOWEST_SCORE)[:, None]
    shrink = _LOWEST_SCORE / jnp.minimum(score, _LOWEST_SCORE)
    return logs, (ratio * shrink)[:, None] * (held - normal.quantile(tails * normal.cdf(held)))


def log_calm_density(step: Step) -> Float[Array, ""]:
    """The part of `log_density` in which there is no jump."""
    return -step.expected_jumps - jnp.sum(step.change**2 / step.variance + jnp.log(2 * math.pi * step.variance), 0) / 2


def log_density(step: Step, copula: AbstractCopula | None, most_jumps: int) -> Float[Array, ""]:
    """The log of the step's density, counting up to `most_jumps` apart. A `copula` of None is independence."""
    chances, stretch = _jump_counts(jnp.maximum(step.expected_jumps, 1e-15), most_jumps)
    one_jump, sizes = _one_jump(step._replace(jump_mean=stretch * jnp.maximum(step.jump_mean, 1e-15)))
    # The gamma density of n jumps is the exponential one times these. Axes: factor, count, node.
    powers = jnp.stack([sizes**n / math.factorial(n) for n in range(most_jumps)], axis=1)
    masses = gauss_hermite(_NODES)[1].astype(sizes.dtype) * powers
    if copula is None:
        joined = jnp.prod(masses.sum(axis=-1), axis=0)
    else:
        levels = jnp.clip(1 - jnp.exp(-sizes)[:, None] * jnp.cumsum(powers, axis=1), _EDGE, 1 - _EDGE)
        densities = jnp.exp(copula.log_density_table(levels[0], levels[1]))
        joined = jnp.sum(masses[0][:, :, None] * densities * masses[1][:, None], axis=(1, 2))
    return jnp.logaddexp(log_calm_density(step), one_jump.sum() + jnp.log(jnp.sum(chances * joined) + 1e-100))
