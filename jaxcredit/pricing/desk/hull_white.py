"""Backward induction under the Hull-White short rate, for one bond.

The rate is `x + phi(t)` with `dx = -a x dt + sigma dW`. All amounts come in as present values, so phi and the spread
are already in them, and a step only has to apply the random part of the discount factor, which has a mean of 1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcredit.checks import InputError
from jaxcredit.numerics.gaussian_grid import GaussianGrid, smooth_ramp
from jaxcredit.numerics.safe import mean_decay

_DEVIATIONS, _FARTHEST = 4.0, 10.0


class HullWhite(NamedTuple):
    """The short rate's normal volatility, as a decimal a year, and its mean reversion."""

    volatility: Float[Array, ""] | float
    mean_reversion: Float[Array, ""] | float

    def grid(self, horizon: float, lasting: bool) -> GaussianGrid:
        """A grid that still covers the rates which count once discounting has moved the weight to low ones.

        Rights that are `lasting` take many short steps, which need closer nodes.
        """
        times, a = np.linspace(0.01, 1, 100) * horizon, max(float(self.mean_reversion), 1e-9)
        deviation, loading = np.sqrt(-np.expm1(-2 * a * times) / (2 * a)), -np.expm1(-a * times) / a
        moved = float(self.volatility) * (loading**2 / (2 * deviation) + deviation * loading[::-1])
        # Any further out, rounding in the tails would show.
        if (reach := _DEVIATIONS + max(moved.max(), 1.0)) > _FARTHEST:
            raise InputError(
                f"a rate volatility of {1e4 * self.volatility:g} bp with a mean reversion of {self.mean_reversion:g} "
                f"sends rates too far within {horizon:.0f} years; raise the mean reversion"
            )
        return GaussianGrid.reaching(reach, 1 / 8 if lasting else 1 / 6)


class Flows(NamedTuple):
    """The present value of each step's payment, and of the face on which the index accrues on the way to it."""

    cash: Float[Array, " steps"]
    floating: Float[Array, " steps"] | None


class MakeWhole(NamedTuple):
    """The call's least strike, and the flows at its own spread, which `scale` brings to the bond's."""

    strike: Float[Array, " steps"]
    flows: Flows
    scale: Float[Array, " steps"]


class Claims(NamedTuple):
    """What a bond pays at each step. Strikes are present values too, and 0 where there is no right."""

    flows: Flows
    call: Float[Array, " steps"]
    put: Float[Array, " steps"] | None
    make_whole: MakeWhole | None


def _transitions(model: HullWhite, times: Float[Array, " steps"]) -> tuple[Array, Array, Array, Array]:
    """For each step: the log correlation of its ends, the loading of its discount on each, and that discount's mean.

    Given both ends, the integral of x is `tanh(a dt / 2) / a` times their sum plus independent noise. So a step of
    any length is exact.
    """
    a, sigma, before = model.mean_reversion, model.volatility, jnp.concatenate([jnp.zeros_like(times[:1]), times[:-1]])
    span = times - before
    early, late = (t * mean_decay(2 * a * t) for t in (before, times))
    kept = jnp.exp(-a * span)
    weight = span * mean_decay(a * span) / (1 + kept)
    covariance = (before * mean_decay(a * before)) ** 2 / 2
    variance = 2 * weight * covariance * (1 + kept) + weight**2 * (early * (1 + 2 * kept) + late)
    log_correlation = jnp.where(before > 0, jnp.log(jnp.where(before > 0, early / late, 1.0)) / 2 - a * span, -40.0)
    return log_correlation, sigma * weight * jnp.sqrt(early), sigma * weight * jnp.sqrt(late), sigma**2 * variance / 2


def induce(
    grid: GaussianGrid,
    model: HullWhite,
    times: Float[Array, " steps"],
    claims: Claims,
    coarse: Bool[Array, " steps"] | None,
    count: Array | int,
) -> Float[Array, ""]:
    """Today's value of the first `count` steps. Reverse-mode derivatives need a `count` that is not traced.

    With `coarse`, the values for exercise at all steps and at those alone extrapolate to exercise at any time.
    """
    nodes, transitions = grid.nodes.astype(times.dtype), _transitions(model, times)
    allowed = jnp.ones((len(times), 1), bool) if coarse is None else jnp.stack([jnp.ones_like(coarse), coarse], axis=1)

    def step(done: Array, state: tuple[Array, Array | None]) -> tuple[Array, Array | None]:
        value, rest = state
        (flows, call, put, whole), (log_correlation, early, late, mean), is_open = jax.tree.map(
            lambda column: column[count - 1 - done], (claims, transitions, allowed[..., None])
        )

        def rolled(values: Array, flows: Flows) -> Array:
            # The index's surprise over a step is worth the face now less the face at its end.
            face = 0.0 if flows.floating is None else flows.floating
            later = (values + (flows.cash - face)) * jnp.exp(-late * nodes)
            return face + grid.expect(later, log_correlation) * jnp.exp(-early * nodes - mean)

        value -= jnp.where(is_open & (call > 0), smooth_ramp(value - call), 0.0)
        if whole is not None and rest is not None:
            cost = whole.scale * rest
            gain = smooth_ramp(value - whole.strike) - smooth_ramp(cost - whole.strike)
            value -= jnp.where(is_open & (whole.strike > 0) & (value > cost), gain, 0.0)
            rest = rolled(rest, whole.flows)
        if put is not None:
            value += jnp.where(is_open & (put > 0), smooth_ramp(put - value), 0.0)
        return rolled(value, flows), rest

    nothing = jnp.zeros((allowed.shape[1], grid.size), times.dtype)
    start = nothing, None if claims.make_whole is None else nothing[:1]
    values = jax.lax.fori_loop(0, count, jax.checkpoint(step, prevent_cse=False), start)[0][:, grid.size // 2]
    return 2 * values[0] - values[-1]
