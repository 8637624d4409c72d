"""Stochastic recovery after Amraoui and Hitier: names recover less in the scenarios where more of them default.

With `g(p, M)` the default probability given the factor, R the mean recovery and R0 its floor,
`1 - R(M) = (1 - R0) g(q, M) / g(p, M)`, where `q = p (1 - R) / (1 - R0)`. The factor law is asked for each name twice,
at p and at q. It makes both means exact, and so each name's expected loss.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked, known_value
from jaxcredit.portfolio.factor import AbstractFactor, Scenarios
from jaxcredit.portfolio.grid import Series
from jaxcredit.portfolio.layers import Exposure, not_negative, taken, with_start
from jaxcredit.portfolio.pool import Pool
from jaxcredit.portfolio.quadrature import Quadrature, Tree, factor_mean
from jaxcredit.portfolio.series import Jumps, mean_excess

# A recovery this far below its floor is rounding.
_SLACK = 1e-6


def checked_floor(floor: Numbers | None, recovery: Any, labels: Sequence[str]) -> Float[Array, "*names"] | None:
    """The `recovery_floor` option: one number or one for each name, and at most each name's mean recovery."""
    if floor is None:
        return None
    array = checked("recovery_floor", floor, at_least=0, below=1)
    if array.shape not in ((), (len(labels),)):
        raise InputError(f"recovery_floor must be one number or one for each of {len(labels)} names, got {array.shape}")
    floors, means = known_value(array), known_value(recovery)
    if floors is not None and means is not None and (wrong := np.flatnonzero(floors > means + _SLACK)).size:
        raise InputError(
            f"the recovery floor {np.broadcast_to(floors, means.shape)[wrong[0]]:g} is above the recovery "
            f"{means[wrong[0]]:g} of name {labels[wrong[0]]}; a floor is at most the mean recovery"
        )
    return array


def refuse_floor(model: object, subject: str) -> None:
    """Raise if a model with stochastic recovery reaches something that knows only fixed recovery."""
    if getattr(model, "recovery_floor", None) is not None:
        raise InputError(f"{subject} does not support stochastic recovery; use a model without a recovery floor")


def node_multiple(names: int) -> int:
    """A likely loss that crosses a strike as the factor moves is a kink. Small pools need more nodes for theirs."""
    return 4 if names <= 16 else 2 if names <= 64 else 1


class RandomExposure(NamedTuple):
    """An `Exposure` at the mean recoveries, with each name's loss at its floor, and `shares` of `q / p`."""

    losses: Float[Array, " names"]
    recovered: Float[Array, " names"]
    past_loss: Float[Array, ""]
    past_recovery: Float[Array, ""]
    worst: Float[Array, " names"]
    shares: Float[Array, " names"]

    @classmethod
    def of(cls, pool: Pool, floor: Any) -> "RandomExposure":
        """The exposure of a pool with a recovery floor."""
        # Traced values that break the rule of `checked_floor` must not pass unseen.
        shares = (1 - pool.recovery) / (1 - floor) * jnp.where(floor > pool.recovery + _SLACK, jnp.nan, 1.0)
        return cls(*Exposure.of(pool), pool.notional * (1 - floor) / pool.original_notional, shares)

    def split(self, both: Scenarios) -> tuple[Scenarios, Float[Array, "names dates nodes"]]:
        """The scenarios of defaults, and each name's loss in them, from those that `mean_over_losses` gives."""
        p, q = jnp.split(both.probabilities, 2)
        possible = p > float(jnp.finfo(p.dtype).tiny) ** 0.25
        ratio = jnp.where(possible, q / jnp.where(possible, p, 1.0), self.shares[:, None, None])
        return Scenarios(both.weights, p), self.worst[:, None, None] * ratio


def mean_over_losses(
    function: Callable[[Scenarios], Tree],
    exposure: Exposure | RandomExposure,
    factor: AbstractFactor,
    marginals: Float[Array, "rows dates"],
    times: Float[Array, " dates"],
    quadrature: Quadrature,
) -> Tree:
    """`factor_mean`. For a `RandomExposure` the scenarios hold each name at p and then each at q."""
    if isinstance(exposure, RandomExposure):
        lowered = exposure.shares[:, None] * marginals
        marginals = jnp.concatenate([jnp.broadcast_to(marginals, lowered.shape), lowered])
        if np.ndim(getattr(factor, "correlation", 0)):
            factor = eqx.tree_at(lambda law: law.correlation, factor, replace_fn=lambda each: jnp.tile(each, 2))
    return factor_mean(function, factor, marginals, times, exposure.losses.size, quadrature)


def random_layers(
    exposure: RandomExposure,
    both: Scenarios,
    attach: Array,
    detach: Array,
    series: Series,
    write_down: bool,
    defaulted: Float[Array, " names"] | None = None,
) -> Float[Array, "sides *layers dates+1"]:
    """What each layer has lost and, with `write_down`, what recoveries have paid down, today and at each date.

    `defaulted` holds the chances of `Jumps`. Those defaults settle at the mean recovery.
    """
    (scenarios, losses), notional = exposure.split(both), exposure.losses + exposure.recovered
    limits = jnp.stack(jnp.broadcast_arrays(attach, detach))

    def side(parts: tuple[Array, ...]) -> Array:
        is_loss, largest, mean, past, ends = parts
        amounts = jnp.where(is_loss, losses, notional[:, None, None] - losses)
        jumps = None if defaulted is None else Jumps(defaulted, mean)
        excess = mean_excess(scenarios, amounts, largest, ends.ravel() - past, series, jumps).reshape(*ends.shape, -1)
        return with_start(taken(past, ends[0], ends[1]), not_negative(excess[0] - excess[1]))

    # At a high correlation most names can default and lose little, so recoveries may reach any layer.
    sides = [
        (True, exposure.worst, exposure.losses, exposure.past_loss, limits),
        (False, notional, exposure.recovered, exposure.past_recovery, 1 - limits[::-1]),
    ]
    return jax.lax.map(side, tuple(map(jnp.stack, zip(*sides[: 1 + write_down], strict=True))))
