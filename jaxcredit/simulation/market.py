"""What turns default times into money, read from any model: recoveries, notionals and interest rates."""

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.counterparty import CounterpartyRisk
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.portfolio.pool import Pool
from jaxcredit.portfolio.recovery import refuse_floor
from jaxcredit.pricing.names import position_among
from jaxcredit.simulation.draws import Draw
from jaxcredit.simulation.factor_paths import Grid


def name_shape(model: Any) -> tuple[int, ...]:
    """The shape of a scenario's default times: () for a model of one name."""
    if isinstance(model, CounterpartyRisk):
        return (model.joint.recovery.size + (model.independent_buyer is not None),)
    return getattr(model, "pool", model).recovery.shape


def position_of(model: Any, name: str | int) -> int:
    """Where a name, given by its label in a pool or by its position, stands among the default times."""
    if isinstance(pool := getattr(model, "pool", None), Pool):
        return pool.position(name)
    return position_among(name, int(np.prod(name_shape(model))), getattr(model, "names", ()))


@final
class Rates(eqx.Module):
    """One scenario's discounting: a curve, a simulated integral of the short rate on the grid, or both."""

    curve: DiscountCurve | None
    integrals: Float[Array, " steps+1"] | None

    def discount(self, times: Float[Array, "*times"], horizon: Array) -> Float[Array, "*times"]:
        """The discount factor to each finite time. Simulated rates give NaN beyond the horizon."""
        if self.curve is None and self.integrals is None:
            raise InputError("values need interest rates: give the model a discount curve")
        exponent = jnp.zeros_like(times) if self.curve is None else self.curve.log_discount(times)
        if self.integrals is not None:
            steps = self.integrals.size - 1
            position = times / horizon * steps
            index = jnp.minimum(jnp.floor(position), steps - 1)
            low, high = self.integrals[
                index.astype(np.int32) + np.arange(2, dtype=np.int32).reshape(2, *[1] * times.ndim)
            ]
            exponent -= low + (position - index) * (high - low) + beyond(times, horizon)
        return jnp.exp(exponent)


def beyond(times: Float[Array, "*times"], horizon: Array) -> Float[Array, "*times"]:
    """NaN at times past the horizon, about which a scenario knows nothing, and otherwise 0."""
    return jnp.where(times > horizon * (1 + 1e-6), jnp.nan, jnp.zeros_like(times))


@final
class Market(eqx.Module):
    """The names' recoveries and notionals, the money already lost and recovered, and the rates of one scenario.

    Under counterparty risk `parties` lists the reference and then the others whose default ends a contract.
    """

    recovery: Float[Array, "*names"]
    notional: Float[Array, "*names"]
    realised: Float[Array, "2"]
    rates: Rates
    parties: tuple[int, ...] | None = eqx.field(static=True)

    @classmethod
    def of(cls, model: Any, drawn: Draw, grid: Grid) -> "Market":
        """The market of `model` in the scenario `drawn`."""
        refuse_floor(model, "simulation")
        integrals = None
        if isinstance(model, JumpDiffusion) and drawn.short_rate is not None:
            integrals = drawn.short_rate.integrals
            if model.discount is not None:
                # The market curve replaces the factor's own, which leaves a factor of mean 1.
                integrals = integrals - grid.times * model.own_zero_rate(grid.times)
        rates = Rates(model.discount, integrals)
        if isinstance(pool := getattr(model, "pool", None), Pool):
            return cls(
                pool.recovery, pool.notional, jnp.stack([pool.realised_loss, pool.realised_recovery]), rates, None
            )
        parties = None
        if isinstance(model, CounterpartyRisk):
            buyer = model.buyer if model.independent_buyer is None else model.joint.recovery.size
            parties = tuple(party for party in (model.reference, model.seller, buyer) if party is not None)
        fixed = jax.lax.stop_gradient(model.recovery)
        return cls(model.recovery, jnp.ones_like(fixed), jnp.zeros(2, fixed.dtype), rates, parties)
