"""Probabilities held as `logit = log(p / (1 - p))`, which keeps every digit in both tails."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from jaxcredit.numerics.interpolation import basis, chebyshev_points
from jaxcredit.numerics.roots import newton
from jaxcredit.numerics.safe import log_one_minus_exp, mean_decay
from jaxcredit.numerics.time_grid import segment_of

_PANEL_NODES = 14
_EDGES = (2, 4.5, 8, 13, 20, 35, 70, 150, 300)


def softplus(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`log(1 + exp(x))`: minus the log of the probability's complement."""
    return jnp.logaddexp(x, 0.0)


def magnitude(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`|x|`, with the derivatives of x itself at 0."""
    return jnp.where(x < 0, -x, x)


def hazard_logit(hazard: Float[Array, "..."]) -> Float[Array, "..."]:
    """The logit of `1 - exp(-hazard)`, for a positive integrated hazard."""
    return hazard + log_one_minus_exp(hazard)


def log_hazard_logit(log_hazard: Float[Array, "..."]) -> Float[Array, "..."]:
    """`hazard_logit` from the hazard's logarithm, for hazards so small that derivatives in them overflow."""
    hazard = jnp.exp(log_hazard)
    return hazard + log_hazard + jnp.log(mean_decay(hazard))


def normal_logit(score: Float[Array, "..."]) -> Float[Array, "..."]:
    """The logit of the normal distribution function."""
    return jnp.where(score < 0, -1.0, 1.0) * hazard_logit(-log_ndtr(-magnitude(score), series_order=6))


def normal_score(logit: Float[Array, "..."]) -> Float[Array, "..."]:
    """The inverse of `normal_logit`. Unlike `ndtri`, it works where the probability itself would underflow."""
    depth = softplus(magnitude(logit))
    lower = newton(lambda score: log_ndtr(score, series_order=6) + depth, -jnp.sqrt(2 * depth))
    return jnp.where(logit < 0, lower, -lower)


def logit_rule(lowest: float, highest: float) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """The tanh-sinh rule for `int_0^1 f(p) dp`, as logits between two limits and the logs of their weights."""
    step = 1 / 16
    steps = np.arange(math.asinh(lowest / math.pi), math.asinh(highest / math.pi), step)
    logits = math.pi * np.sinh(steps)
    return logits, np.log(step * math.pi * np.cosh(steps)) - np.logaddexp(0, logits) - np.logaddexp(0, -logits)


def tabulated(function: Callable[[Array], Array], logits: Float[Array, "..."], depth: float) -> Float[Array, "..."]:
    """A smooth and costly function of the logit, interpolated from a table. It is constant beyond `depth`.

    The table is in panels, so that an error far out in a tail stays there.
    """
    outward = np.array([*(edge for edge in _EDGES if edge < depth), depth])
    edges = np.r_[-outward[::-1], 0, outward]
    points = edges[:-1, None] + np.diff(edges)[:, None] * chebyshev_points(_PANEL_NODES)
    table = function(jnp.asarray(points.ravel().astype(logits.dtype)))
    inside, bounds = jnp.clip(logits, -depth, depth), jnp.asarray(edges.astype(logits.dtype))
    panel = segment_of(bounds[:-1], inside)
    weights = basis(_PANEL_NODES, (inside - bounds[panel]) / jnp.diff(bounds)[panel])
    values = jnp.sum(weights[..., None] * table.reshape(*points.shape, -1)[panel], axis=-2)
    return values.reshape(logits.shape + table.shape[1:])
