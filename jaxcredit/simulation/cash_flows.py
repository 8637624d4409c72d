"""What each contract pays in one scenario, on the conventions of its analytic pricer."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.cdo_squared import CDOSquared
from jaxcredit.instruments.swap import Periods
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.numerics.safe import matmul
from jaxcredit.pricing.legs import Legs
from jaxcredit.simulation.market import Market

Discount = Callable[[Array], Array]


class Fate(NamedTuple):
    """When each trade is ended by a default, whether that is its own name's, and that name's recovery."""

    end: Float[Array, "*trades"]
    own: Bool[Array, "*trades"]
    recovery: Float[Array, "*trades"]


def bond_cash(bond: Bond, fate: Fate, discount: Discount, recover_at_maturity: bool) -> Float[Array, "*bonds"]:
    """The payments before default and the recovery of face, discounted to settlement, per 100."""
    if bond.exercise is not None:
        raise InputError(
            "a scenario does not decide when a bond is called or put: use price for such a bond, "
            "or run it to maturity as dataclasses.replace(bond, exercise=None)"
        )
    if bond.floating is not None:
        raise InputError("a scenario does not set floating coupons: use price for such a bond, and leave it out here")
    due = bond.times[bond.flow_index]
    paid = jnp.where(fate.end[..., None] > due, bond.amounts, 0.0)
    payments = jnp.sum(paid * discount(bond.times)[bond.flow_index], axis=-1)
    when = bond.maturity if recover_at_maturity else jnp.minimum(fate.end, bond.maturity)
    face: Array | float = 100.0
    if bond.outstanding is not None:
        face = jnp.max(jnp.where(fate.end[..., None] > due, 0.0, bond.outstanding), axis=-1)
    recovered = jnp.where(fate.own & (fate.end <= bond.maturity), face * fate.recovery * discount(when), 0.0)
    return (payments + recovered) / discount(bond.settlement)


def cds_cash(periods: Periods, fate: Fate, discount: Discount) -> Legs:
    """The legs of a CDS, settled at the moment of default."""
    edges, end = periods.times[periods.edge_index], fate.end[..., None]
    at_dates, when = discount(periods.times), jnp.minimum(fate.end, periods.maturity)
    struck = fate.own[..., None] & (end > edges[..., :-1]) & (end <= edges[..., 1:])
    covered = jnp.where(struck, periods.outstanding, 0.0) * discount(when)[..., None]
    coupons = jnp.where(end > edges[..., 1:], periods.outstanding * periods.accruals, 0.0)
    at_default = periods.accrual_rate[..., None] * (when[..., None] - periods.origins) * covered
    return Legs(
        protection=(1 - fate.recovery) * jnp.sum(covered, axis=-1),
        annuity=jnp.sum(coupons * at_dates[periods.payment_index] + at_default, axis=-1),
        accrued=periods.accrued * periods.outstanding[..., 0],
        settlement_discount=at_dates[periods.settlement_index],
    )


def _layer(amount: Array, lower: Array, upper: Array) -> Array:
    """The fraction of a layer that `amount` has used up. The last axis of `amount` is time."""
    used = (amount - lower[..., None]) / (upper - lower)[..., None]
    return jnp.where(used < 0, 0.0, jnp.where(used < 1, used, 1.0))


def _lost_and_paid_down(lost: Array, recovered: Array, attach: Array, detach: Array) -> tuple[Array, Array]:
    return _layer(lost, attach, detach), _layer(recovered, 1 - detach, 1 - attach)


def pool_amounts(market: Market) -> tuple[Float[Array, "2 names"], Float[Array, "2 1"]]:
    """What each default loses and recovers, and what earlier ones did, as fractions of the pool's original size."""
    size = jnp.sum(market.notional) + jnp.sum(market.realised)
    amounts = market.notional * jnp.stack([1 - market.recovery, market.recovery]) / size
    return amounts.reshape(2, -1), market.realised[:, None] / size


def tranche_fractions(
    swap: Tranche | CDOSquared, market: Market, running: Callable[[Array], Array]
) -> tuple[Float[Array, "*trades times"], Float[Array, "*trades times"]]:
    """The fractions of each tranche that are lost, and paid down by recoveries, at some times.

    `running` sums amounts, given for each name along their last axis, over the defaults by those times.
    """
    if isinstance(swap, Tranche):
        amounts, realised = pool_amounts(market)
        lost, recovered = running(amounts) + realised
        return _lost_and_paid_down(lost, recovered, swap.attach, swap.detach)
    if swap.holdings.shape[1] != market.notional.size:
        raise InputError(f"holdings has {swap.holdings.shape[1]} columns, but there are {market.notional.size} names")
    in_pools, weights = swap.shares(market.notional)
    lost, recovered = running(jnp.stack([in_pools * (1 - market.recovery), in_pools * market.recovery]))
    inner = _lost_and_paid_down(lost, recovered, swap.attach, swap.detach)
    # Nothing says which inner pools held the names that have already left.
    unknown = jnp.where(jnp.sum(market.realised) > 0, jnp.nan, jnp.zeros_like(weights))
    lost, recovered = (matmul(weights + unknown, part) for part in inner)
    return _lost_and_paid_down(lost, recovered, swap.outer.attach, swap.outer.detach)
