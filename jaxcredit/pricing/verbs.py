"""Prices and spreads of contracts: each a pure function of a model and an instrument.

With a model of several names, every trade is priced on every name, names first. Pass `names`, one position
for each trade, to price each on its own name.
"""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import Numbers, check_type
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.book import Book
from jaxcredit.instruments.swap import AbstractSwap
from jaxcredit.pricing import baskets, tranches  # noqa: F401  (they register their legs)
from jaxcredit.pricing.bonds import dirty_price
from jaxcredit.pricing.legs import Legs, swap_legs
from jaxcredit.pricing.names import NameIndex, checked_names


def price(model: eqx.Module, instrument: Bond | AbstractSwap | Book, *, names: Numbers | None = None) -> Array:
    """A bond's dirty price per 100 of face at settlement, or a swap's value today in units of money.

    A bond is `(sum_k amount_k Z(t_k) + 100 recovery E[D(tau); tau <= T]) / D(settlement)`, with Z the
    defaultable zero. A swap is `notional (protection - coupon risky_annuity - upfront D(settlement))`, so
    one struck at its par spread or its fair upfront is worth 0. A `Book` gives each position's value in money.
    """
    if isinstance(instrument, Book):
        return _book_values(model, instrument, checked_names(model, names, instrument.shape))
    if isinstance(instrument, Bond):
        return dirty_price(model, instrument, checked_names(model, names, instrument.shape))
    return _swap_value(swap_legs(instrument, model, names), instrument)


def clean_price(model: eqx.Module, bond: Bond, *, names: Numbers | None = None) -> Array:
    """`price` less accrued interest, per 100 of face."""
    check_type("bond", bond, Bond, "a Bond; for a swap, use upfront")
    return price(model, bond, names=names) - bond.accrued


def legs(model: eqx.Module, swap: AbstractSwap, *, names: Numbers | None = None) -> Legs:
    """The protection leg, the premium annuity and the rebate of a swap, per unit of notional."""
    return swap_legs(swap, model, names)


def par_spread(model: eqx.Module, swap: AbstractSwap, *, names: Numbers | None = None) -> Array:
    """`protection / risky_annuity`: the decimal coupon at which the clean upfront is 0."""
    return swap_legs(swap, model, names).par_spread


@final
class Upfront(eqx.Module):
    """What the protection buyer pays at cash settlement; a negative amount is received.

    `fraction` is the clean upfront per unit of notional. The rest is money: `cash = clean - accrued`.
    """

    fraction: Float[Array, "*trades"]
    clean: Float[Array, "*trades"]
    accrued: Float[Array, "*trades"]
    cash: Float[Array, "*trades"]

    @property
    def payer(self) -> str | list[str]:
        """Who pays the cash amount in each trade: "buyer" or "seller"."""
        return np.where(jax.device_get(self.cash) >= 0, "buyer", "seller").tolist()


def upfront(model: eqx.Module, swap: AbstractSwap, *, names: Numbers | None = None) -> Upfront:
    """The fair upfront for the swap's coupon: `(protection - coupon risky_annuity) / D(settlement)`."""
    return fair_upfront(swap_legs(swap, model, names), swap)


@jax.jit
def fair_upfront(parts: Legs, swap: AbstractSwap) -> Upfront:
    """`upfront` from the legs."""
    fraction = parts.clean_value(swap.coupon) / parts.settlement_discount
    clean, accrued = abs(swap.notional) * fraction, abs(swap.notional) * swap.coupon * parts.accrued
    return Upfront(fraction, clean, accrued, clean - accrued)


@jax.jit
def _swap_value(parts: Legs, swap: AbstractSwap) -> Array:
    return swap.notional * (parts.clean_value(swap.coupon) - swap.upfront * parts.settlement_discount)


@jax.jit
def _book_values(model: eqx.Module, book: Book, names: NameIndex) -> Array:
    bond_names, swap_names = book.split(names)
    values = []
    if book.bonds is not None and book.face is not None:
        values.append(price(model, book.bonds, names=bond_names) * book.face / 100)
    if book.swaps is not None:
        values.append(price(model, book.swaps, names=swap_names))
    return jnp.concatenate(values, axis=-1)
