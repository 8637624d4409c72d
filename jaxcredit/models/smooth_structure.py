"""The term structure of a model whose rates are smooth functions of time."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.base import AbstractTermStructure
from jaxcredit.models.rate_comovement import RateComovement
from jaxcredit.numerics.time_grid import TimeGrid


@final
class SmoothTermStructure(AbstractTermStructure):
    """Unit claims from values at the nodes of a time grid.

    `rates` is a market curve, or the model's own zero rates at the nodes. `default_rates` is the
    discounted default density divided by the risky discount factor.
    """

    grid: TimeGrid
    rates: DiscountCurve | Float[Array, " nodes"]
    spreads: Float[Array, " nodes"]
    default_rates: Float[Array, " nodes"]
    comovement: RateComovement | None = None

    def zero_rate(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        if isinstance(self.rates, DiscountCurve):
            return self.rates.mean_rate(times)
        return self.grid.at(self.rates, times)

    def spread(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.grid.at(self.spreads, times)

    def protection(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self._default_moment(times, 0)

    def timed_protection(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self._default_moment(times, 1)

    def log_growth(self, starts: Array, ends: Array, in_advance: Array) -> Float[Array, "*periods"]:
        forward = super().log_growth(starts, ends, in_advance)
        if self.comovement is None:
            return forward
        return forward + self.comovement.log_growth(self.grid, starts, ends, in_advance)

    def _default_moment(self, times: Float[Array, "*times"], order: int) -> Float[Array, "*times"]:
        panels = self.grid.panels(self.rates.times if isinstance(self.rates, DiscountCurve) else None)
        nodes = panels.times
        density = self.grid.at(self.default_rates, nodes) * self.risky_discount(nodes)
        return panels.integral(density * jnp.power(nodes, order), times)
