"""What an option delivers, valued today: the part of its price that needs no volatility."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, check_type
from jaxcredit.instruments.cds_option import CDSOption, Terms
from jaxcredit.models.base import AbstractCreditModel
from jaxcredit.pricing.flat_annuity import FlatAnnuity, curve_of
from jaxcredit.pricing.legs import period_legs
from jaxcredit.pricing.names import NameIndex, checked_names


def option_names(model: Any, option: CDSOption, names: Numbers | None) -> NameIndex:
    """Each option's position among the model's names."""
    check_type("option", option, CDSOption, "a CDSOption")
    positions = checked_names(model, names, option.shape)
    if positions is None and model.recovery.size > 1:
        raise InputError("the model holds several names: give names, one position for each option")
    return positions


class Forward(NamedTuple):
    """Today's values for each option, per unit of the notional that has not defaulted."""

    protection: Float[Array, "*trades"]  # after expiry
    annuity: Float[Array, "*trades"]
    discount: Float[Array, "*trades"]  # to expiry
    alive: Float[Array, "*trades"]  # the same, if no default comes first
    loss: Float[Array, "*trades"]  # given default
    expiry: Float[Array, "*trades"]

    @classmethod
    def of(cls, model: AbstractCreditModel, option: CDSOption, names: NameIndex) -> "Forward":
        """From the one pricer, for each distinct swap."""
        periods, rows = option.periods, np.int32(0) if names is None else names
        structure = model.term_structure(periods.times)
        legs, starts = period_legs(structure, model.recovery, periods), periods.start
        tables = legs.protection, legs.annuity, structure.risky_discount(starts)
        protection, annuity, alive = (jnp.atleast_2d(table)[rows, option.swap] for table in tables)
        loss = jnp.broadcast_to(1 - jnp.atleast_1d(model.recovery)[rows], option.shape)
        return cls(protection, annuity, structure.discount(starts)[option.swap], alive, loss, starts[option.swap])

    def delivered(self, terms: Terms) -> Float[Array, "*trades"]:
        """The value of protection at the coupon and, on an index, of the losses before expiry."""
        early = jnp.where(terms.on_index, self.loss * (self.discount - self.alive), 0.0)
        return self.protection - terms.coupon * self.annuity + early

    def spread(self, terms: Terms) -> Float[Array, "*trades"]:
        """The forward par spread. An index's pays for the losses before expiry too."""
        return terms.coupon + self.delivered(terms) / self.annuity


def flat_annuities(model: AbstractCreditModel, option: CDSOption) -> FlatAnnuity | None:
    """Each option's annuity on a flat curve, if any is on an index."""
    if not option.has_index:
        return None
    table = FlatAnnuity.of(option.periods, curve_of(model, jnp.max(option.periods.times)))
    return jax.tree.map(lambda leaf: leaf[..., option.swap], table)


def exercise_price(forward: Forward, terms: Terms, flat: FlatAnnuity | None) -> Float[Array, "*trades"]:
    """The clean upfront that a payer gives at expiry, less the losses already due, per unit that has not defaulted."""
    if flat is None:
        return jnp.zeros_like(terms.strike)
    upfront = terms.strike_upfront + (terms.strike - terms.coupon) * flat.at(terms.strike, forward.loss)
    return (terms.trade_factor * upfront - terms.realised_loss) / terms.factor


def payer_less_receiver(forward: Forward, terms: Terms, flat: FlatAnnuity | None) -> Float[Array, "*trades"]:
    """Put-call parity, per unit of notional."""
    return terms.factor * (forward.delivered(terms) - forward.discount * exercise_price(forward, terms, flat))
