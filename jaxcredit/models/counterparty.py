"""A reference name seen through a contract whose two parties can default as well."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.checks import InputError
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.base import AbstractCreditModel, AbstractTermStructure
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.many_names import AbstractJointModel, checked_positions
from jaxcredit.numerics.time_grid import Panels, TimeGrid, merge


@final
class CounterpartyRisk(AbstractCreditModel):
    """Prices a CDS whose legs both end at the first default among reference, seller and buyer.

    `reference` and `seller` are positions among the names of `joint`. `buyer` is a position too, or a model of
    one name that is independent of the others (only its survival is used). A party that is None cannot default.
    Protection pays only if the reference defaults first, and nothing changes hands when a party does.
    """

    joint: AbstractJointModel
    independent_buyer: AbstractCreditModel | None
    reference: int = eqx.field(static=True)
    seller: int | None = eqx.field(static=True)
    buyer: int | None = eqx.field(static=True)

    def __init__(
        self,
        joint: AbstractJointModel,
        *,
        reference: int,
        seller: int | None,
        buyer: int | AbstractCreditModel | None = None,
    ):
        self.independent_buyer = buyer if isinstance(buyer, AbstractCreditModel) else None
        if self.independent_buyer is not None and self.independent_buyer.recovery.size != 1:
            raise InputError(f"the buyer's model must hold one name, got {self.independent_buyer.recovery.size}")
        position = None if isinstance(buyer, AbstractCreditModel) else buyer
        parties = [party for party in (seller, position) if party is not None]
        self.reference = checked_positions(joint, [reference, *parties], "reference, seller and buyer")[0]
        self.seller, self.buyer = (None if party is None else int(party) for party in (seller, position))
        joint.discount_curve()
        self.joint = joint

    @property  # type: ignore[misc]
    def recovery(self) -> Float[Array, ""]:  # type: ignore[override]
        """The reference's recovery."""
        return self.joint.recovery[self.reference]

    @property  # type: ignore[misc]
    def discount(self) -> DiscountCurve:  # type: ignore[override]
        """The joint model's discount curve."""
        return self.joint.discount_curve()

    def group(self, *parties: int | None) -> AbstractJointModel:
        """The joint model of the reference, first, and of those `parties` that it holds."""
        return self.joint.select([name for name in (self.reference, *parties) if name is not None])

    def buyer_log_survival(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        """The log of the buyer's own survival."""
        if self.buyer is not None:
            return self.joint.log_survival(times)[self.buyer]
        return _log_survival(self.independent_buyer, times)

    def log_survival(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        """The log of the probability that all three are alive."""
        return -times * self.term_structure(times).spread(times)

    def term_structure(self, times: Float[Array, "..."]) -> "FirstDefaultStructure":
        group = self.group(self.seller, self.buyer)
        grid = group.grid(times)
        means, forwards = group.marginal_rates(grid)

        def dependence(date: Array) -> tuple[Array, Array]:
            # The reference defaults first at the rate at which joint survival falls in its time alone.
            shared = jnp.broadcast_to(date, len(means))
            direction = jnp.zeros_like(shared).at[0].set(1.0)
            return jax.jvp(lambda t: group.log_dependence(t, t[:0], date)[0], (shared,), (direction,))

        later = grid.times[1:]
        logs, slopes = group.over_times(dependence, later[:, None])
        spreads = grid.resolved(means.sum(axis=0) - jnp.append(0.0, logs / later), grid.bent)
        default_rates = forwards[0] - jnp.append(0.0, slopes)
        return FirstDefaultStructure(grid, self.discount, spreads, default_rates, self.independent_buyer)


def _log_survival(model: AbstractCreditModel | None, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
    return jnp.zeros_like(times) if model is None else model.log_survival(times).reshape(times.shape)


@final
class FirstDefaultStructure(AbstractTermStructure):
    """Unit claims that the first of several defaults ends, and that pay only on the reference's.

    An independent buyer stays off the grid, since a hazard curve has kinks that a polynomial would smear.
    """

    grid: TimeGrid
    rates: DiscountCurve
    spreads: Float[Array, " nodes"]
    default_rates: Float[Array, " nodes"]
    buyer: AbstractCreditModel | None

    def zero_rate(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.rates.mean_rate(times)

    def spread(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        later = jnp.where(times > 0, times, 1e-9)
        return self.grid.at(self.spreads, times) - _log_survival(self.buyer, later) / later

    def protection(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        panels, density = self._density()
        return panels.integral(density, times)

    def timed_protection(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        panels, density = self._density()
        return panels.integral(density * panels.times, times)

    def _density(self) -> tuple[Panels, Array]:
        kinks = self.rates.times
        if isinstance(self.buyer, HazardModel):
            kinks = merge(kinks, self.buyer.curve.times)
        panels = self.grid.panels(kinks)
        return panels, self.grid.at(self.default_rates, panels.times) * self.risky_discount(panels.times)
