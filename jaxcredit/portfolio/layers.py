"""The expected loss of a layer of the pool, and the part of it that recoveries have paid down."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked, common_shape, host_numbers, is_traced
from jaxcredit.portfolio.engine import Lattice, lattice_law
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.grid import LossGrid
from jaxcredit.portfolio.pool import Pool


def checked_strikes(attach: Numbers, detach: Numbers) -> tuple[Array, Array]:
    """Attachment and detachment points, as fractions of the pool."""
    strikes = checked("attach", attach, at_least=0, below=1), checked("detach", detach, above=0, at_most=1)
    common_shape(attach=strikes[0], detach=strikes[1])
    if not is_traced((attach, detach)):
        lower, upper = map(
            np.ravel, np.broadcast_arrays(host_numbers("attach", attach), host_numbers("detach", detach))
        )
        if (wrong := np.flatnonzero(lower >= upper)).size:
            raise InputError(f"attach must be below detach, got {lower[wrong[0]]:g} and {upper[wrong[0]]:g}")
    return strikes


class Exposure(NamedTuple):
    """What each name's default loses and recovers, and what past defaults did, as fractions of the pool."""

    losses: Float[Array, " names"]
    recovered: Float[Array, " names"]
    past_loss: Float[Array, ""]
    past_recovery: Float[Array, ""]

    @classmethod
    def of(cls, pool: Pool) -> "Exposure":
        """The exposure of a pool."""
        amounts = pool.notional * pool.recovery, pool.realised_loss, pool.realised_recovery
        return cls(pool.losses, *(amount / pool.original_notional for amount in amounts))


def taken(amount: Array, lower: Array, upper: Array) -> Array:
    """The part of `amount` between two limits."""
    return jnp.where(amount < lower, 0.0, jnp.where(amount < upper, amount - lower, upper - lower))


def with_start(start: Array, later: Array) -> Array:
    """Today's values, followed by those at each date."""
    return jnp.concatenate([start[..., None], later], axis=-1)


def layer_losses(exposure: Exposure, law: Lattice, attach: Array, detach: Array) -> Float[Array, "*layers dates+1"]:
    """The expected loss of each layer today and at each date, as a fraction of the pool."""
    later = not_negative(law.layer_mean(attach - exposure.past_loss, detach - exposure.past_loss))
    return with_start(taken(exposure.past_loss, attach, detach), later)


def not_negative(values: Array) -> Array:
    """Values that rounding may have left just below 0, with their derivatives kept."""
    return values - jax.lax.stop_gradient(jnp.minimum(values, 0))


def layer_write_downs(
    exposure: Exposure, scenarios: Scenarios, marginals: Array, attach: Array, detach: Array, grid: LossGrid | None
) -> Float[Array, "*layers dates+1"]:
    """Like `layer_losses` for the recovered amounts, which eat into the structure from the top.

    A `grid` of None says that no layer needs their distribution, which saves compiling it.
    """
    amounts, past = exposure.recovered, exposure.past_recovery
    lower, upper, largest = 1 - detach - past, 1 - attach - past, jnp.sum(amounts)
    mean = jnp.sum(amounts[:, None] * marginals, axis=0)
    # A layer that no recovery can reach, or none can pass, needs no distribution.
    whole = (lower <= 0) & (upper >= largest)
    plain = whole | (lower >= largest)
    simple = jnp.where(whole[..., None], mean - lower[..., None], 0.0)
    if grid is None:
        general = jnp.full_like(simple, jnp.nan)
    else:
        own_law = jax.checkpoint(lambda: lattice_law(scenarios, amounts, grid).layer_mean(lower, upper))
        general = jax.lax.cond(jnp.all(plain), lambda: simple, own_law)
    return with_start(taken(past, 1 - detach, 1 - attach), jnp.where(plain[..., None], simple, general))
