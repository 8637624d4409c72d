"""A bond's calls and puts when rates and hazards are certain: only the best date is left to choose."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.numerics.safe import matmul
from jaxcredit.pricing.exercise_steps import Steps
from jaxcredit.pricing.option_terms import Marks


def intrinsic(model: HazardModel, steps: Steps, marks: Marks) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The options' value at settlement, and the probability of surviving to a call. The model has one name."""
    claims, starts, rights = steps.claims, steps.times[:-1], steps.rights
    times, structure = jnp.concatenate([starts, claims.times]), model.term_structure(claims.times)
    (risky, risky_due), (protected, protected_due), (riskless, riskless_due) = (
        jnp.split(values, [starts.size])
        for values in (
            structure.risky_discount(times),
            structure.protection(times),
            structure.discount(times) * jnp.exp(-steps.make_whole_spread * times),
        )
    )
    later, at_default = (
        jax.lax.cumsum(steps.membership, reverse=True),
        model.recovery * claims.recovered - claims.forfeited,
    )
    # All three are today's values of what follows each step's start.
    straight = matmul(later, claims.amounts * risky_due + at_default * protected_due)
    straight += risky * rights.carried - protected * matmul(later, at_default)
    redemptions = matmul(later, claims.replaced * riskless_due) / riskless
    called, put = straight - risky * rights.call_price(redemptions), straight - risky * rights.put

    def back(state: tuple[Array, Array], step: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        (value, probability), (chance, called, put, survival) = state, step
        is_called, is_put = (chance > 0) & (called > value), (chance > 0) & (put < value)
        value = jnp.where(is_put, put, jnp.where(is_called, called, value))
        return (value, jnp.where(is_put, 0.0, jnp.where(is_called, survival, probability))), None

    zero, discount = jnp.zeros_like(marks.price), marks.settlement_discount
    parts = steps.chances[:, 0], called / discount, put / discount, jnp.exp(model.log_survival(starts))
    state = jax.lax.scan(back, (zero, zero), parts, reverse=True)[0]
    now = marks.price - steps.now.call_price(redemptions[0] / discount), marks.price - steps.now.put
    return back(state, (zero + 1, *now, zero + 1))[0]
