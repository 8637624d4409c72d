"""A factor's states on a short grid, with its dynamics as matrices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.models.cir import CIRFactor
from jaxcredit.numerics.safe import mean_decay
from jaxcredit.numerics.stencils import convection_diffusion, spline_weights
from jaxcredit.numerics.time_grid import sum_before

_SAMPLES = (np.arange(1, 9) / 8) ** 2
# The narrowest grid, as a rate: it keeps the nodes apart when nothing moves.
_LEAST_WIDTH = 1e-4
# The grid reaches this many standard deviations, and upward also this many scales of the exponential tail.
_DEVIATIONS, _TAILS = 3.5, 5.0
# Nodes are even within this many deviations, but at least this part of the reach. Rare jumps count little there.
_CORE, _WIDEST, _JUMP_SHARE = 0.7, 150.0, 0.1
# A rate that has drifted this much further from today's no longer decides an exercise.
_FAR = 0.03


class StateGrid(NamedTuple):
    """`generator @ f` is the drift of f(X) with the factor's own jumps, and `jump @ f` is `f(x) - E[f(x + size)]`.

    `start @ f` is f at x0.
    """

    nodes: Float[Array, " n"]
    generator: Float[Array, "n n"]
    jump: Float[Array, "n n"]
    start: Float[Array, " n"]


def state_grid(
    factor: CIRFactor,
    jump_rate: Float[Array, ""],
    horizon: Float[Array, ""],
    end: Float[Array, ""],
    count: int,
    rare: float = 0.02,
) -> StateGrid:
    """Nodes that crowd where X is likely until `horizon`, and cover where it may go until `end`.

    Jumps whose chance by `end` is below `rare` are covered only in part.

    The nodes move smoothly with every parameter, so derivatives on the grid are those of the price that it gives.
    """
    low, centre, width, high = _extent(factor, jump_rate, horizon, end, rare)
    first, last, own = jnp.arcsinh((jnp.stack([low, high, factor.x0]) - centre) / width)
    nodes = centre + width * jnp.sinh(first + (last - first) * np.linspace(0, 1, count, dtype=low.dtype))
    nodes = jax.lax.optimization_barrier(nodes)
    drift = factor.drift - factor.mean_reversion * nodes
    diffusion, slope = convection_diffusion(nodes, drift, factor.volatility**2 * nodes)
    # The mean g of f after an exponential jump solves `g - jump_mean g' = f`.
    rise = factor.jump_mean * slope
    jump = jnp.linalg.solve(rise - jnp.eye(count, dtype=low.dtype), rise)
    start = spline_weights(count, (count - 1) * (own - first) / (last - first))
    return StateGrid(nodes, diffusion - jump_rate * jump, jump, start)


def _soft_max(values: Float[Array, "..."]) -> Float[Array, ""]:
    """A little above the largest of some positive values, and smooth in them."""
    scale = jax.lax.stop_gradient(values.max())
    return scale * jnp.sum((values / scale) ** 16) ** (1 / 16)


def _extent(factor: CIRFactor, jump_rate: Array, horizon: Array, end: Array, rare: float) -> tuple[Array, ...]:
    """The lowest state, the middle and width of the likely ones, and the highest. Rough moments are enough."""
    samples = _SAMPLES.astype(horizon.dtype)
    times = jnp.stack([horizon, end])[:, None] * samples + 1e-3
    x0, reversion, variance, size = factor.x0, factor.mean_reversion, factor.volatility**2, factor.jump_mean
    # Discounting weighs high states down, as a stronger mean reversion would.
    loading = times / (2 + jnp.sqrt(1e-6 + (reversion**2 + 2 * variance) * times**2))
    # Growth beyond the bound has long since killed every claim.
    pull = jnp.logaddexp((reversion + variance * loading) * times, -8.0)
    kept = jnp.exp(-pull)
    span = times * mean_decay(pull)
    calm, lifted = x0 * kept + factor.drift * span, jump_rate * size * span
    diffused = variance * span * (x0 * kept + calm + lifted) / 2 + _LEAST_WIDTH**2
    jumped, jumps = lifted * size * (1 + kept), jump_rate * times
    tail = variance * span / 2 + size * jumps / (rare + jumps)
    losses = (calm + lifted + factor.shift) * jnp.diff(times, prepend=0.0)
    alive = 1 / (1 + (sum_before(losses) / 4) ** 4)
    typical = calm + lifted * jumps / (2 + jumps)
    calm, lifted, diffused, jumped, tail, alive, typical = jax.lax.optimization_barrier(
        (calm, lifted, diffused, jumped, tail, alive, typical)
    )

    weights = alive[0] / (1 + ((typical[0] - x0) / (_FAR + x0)) ** 2)
    weights /= weights.sum()
    centre = jnp.sum(weights * typical[0])
    spread = jnp.sum(weights * (diffused[0] + _JUMP_SHARE * jumped[0] + (typical[0] - centre) ** 2))
    start = (x0 - centre) ** 2
    up = jnp.sqrt((calm + lifted - centre) ** 2 + diffused) + _DEVIATIONS * jnp.sqrt(diffused + jumped) + _TAILS * tail
    up = 1.2 * _soft_max(jnp.sqrt((alive * up / (1 + up / (5 + 4 * centre))) ** 2 + start + _LEAST_WIDTH**2))
    down = 1.2 * _soft_max(jnp.sqrt(alive * ((calm - centre) ** 2 + _DEVIATIONS**2 * diffused) + start + 1e-12))
    # The lowest state is `centre - down` while that is well above 0, and then 0.
    fall = jnp.minimum(down / (centre + _LEAST_WIDTH / 4), 3.0)
    low = centre * jnp.exp(-fall * (1 + fall * (1 / 2 + fall * (1 / 3 + fall**3))))
    # A law that is wide for its level is skewed, and most of it lies near 0.
    width = jnp.sqrt(1 / (1 / (_CORE**2 * spread) + 1 / (centre + _FAR / 10) ** 2) + (up / (_WIDEST + 100 * up)) ** 2)
    return jax.lax.optimization_barrier((low, centre, width, centre + up))
