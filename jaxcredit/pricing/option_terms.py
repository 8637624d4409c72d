"""One bond as an induction sees it: claims that are known today, and what may be paid to end them.

An index coupon depends on the path of rates, but it is worth as much as receiving the face at the period's start and
giving it back at the end or at default, with the interest so far. In that form a state's value needs no history.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.instruments.bond import MOMENT, Bond
from jaxcredit.instruments.bond_parts import CALL, PUT, Windows

# The price of a right that is not open: beyond any value, and finite so that derivatives are.
NEVER = 1e9


class Claims(NamedTuple):
    """`amounts` are paid at `times`. A default before then pays `recovery * recovered - forfeited` instead."""

    times: Float[Array, " claims"]
    amounts: Float[Array, " claims"]
    recovered: Float[Array, " claims"]
    forfeited: Float[Array, " claims"]
    replaced: Float[Array, " claims"]  # the payments that a make-whole call makes up for


class Rights(NamedTuple):
    """What a call or a put pays, with accrued interest. A make-whole call pays at least `make_whole_floor`."""

    call: Float[Array, "*times"]
    put: Float[Array, "*times"]
    make_whole_floor: Float[Array, "*times"]
    carried: Float[Array, "*times"]  # the face of a running index period, which the later claims leave out

    def call_price(self, redemption: Array) -> Array:
        """The cheaper way to call, given the value of the payments that a make-whole call replaces."""
        return jnp.minimum(self.call, jnp.maximum(self.make_whole_floor, redemption))


class Marks(NamedTuple):
    """What the closed form says of a bond without its options."""

    price: Float[Array, "*bonds"]
    settlement_discount: Float[Array, "*bonds"]
    forward_growth: Float[Array, "*bonds flows"] | None  # of 1, over each floating period


def windows_of(bond: Bond) -> Windows:
    """The windows of a bond that has some."""
    assert bond.exercise is not None
    return bond.exercise.windows


def claims_of(bond: Bond, marks: Marks) -> Claims:
    """The claims of one bond."""
    times = bond.times[bond.flow_index]
    none = jnp.zeros_like(times)
    repaid = none.at[-1].set(100.0) if bond.outstanding is None else -jnp.diff(bond.outstanding, append=0.0)
    if (floating := bond.floating) is None or marks.forward_growth is None:
        return Claims(times, bond.amounts, repaid, none, bond.amounts)
    starts, ends = (jnp.minimum(bond.times[index], bond.maturity) for index in floating[1:3])
    # On average, half of the period's interest has accrued at a default.
    grown = floating.face * (1 + marks.forward_growth) / 2
    blocks = (
        Claims(times, bond.amounts, repaid, none, bond.amounts + floating.face * (marks.forward_growth - 1)),
        Claims(starts, floating.face, none, -grown, none),
        Claims(ends, -floating.face, none, grown, none),
    )
    return Claims._make(jnp.concatenate(column) for column in zip(*blocks, strict=True))


def rights_at(bond: Bond, times: Float[Array, " times"]) -> Rights:
    """One bond's rights at settlement, and then at each of `times`."""
    windows, moments = windows_of(bond), jnp.concatenate([bond.settlement[None], times])
    is_open = (windows.start <= moments[:, None] + MOMENT) & (moments[:, None] <= windows.end + MOMENT)
    accrued = jnp.concatenate([bond.accrued[None], bond.accrued_at(times)])
    prices = windows.price * bond.face_at(moments)[:, None] / 100 + accrued[:, None]
    calls, whole = is_open & (windows.side == CALL), windows.make_whole > 0
    carried = jnp.zeros_like(moments)
    if (floating := bond.floating) is not None:
        starts, ends = (bond.times[index] > times[:, None] + MOMENT for index in floating[1:3])
        carried = carried.at[1:].set(jnp.sum(jnp.where(ends & ~starts, floating.face, 0.0), axis=1))
    return Rights(
        jnp.min(jnp.where(calls & ~whole, prices, NEVER), axis=1),
        jnp.max(jnp.where(is_open & (windows.side == PUT), prices, -NEVER), axis=1),
        jnp.min(jnp.where(calls & whole, prices, NEVER), axis=1),
        carried,
    )


def make_whole_spread(bond: Bond) -> Float[Array, ""]:
    """The one spread of a bond's make-whole calls."""
    return windows_of(bond).spread.max()
