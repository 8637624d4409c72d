"""Deterministic hazard and interest rates: the ISDA standard model."""

import datetime
from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, broadcast, check_type, checked
from jaxcredit.curves import piecewise
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.models.base import AbstractCreditModel, AbstractTermStructure
from jaxcredit.numerics.safe import mean_decay, mean_ramp_decay
from jaxcredit.numerics.time_grid import merge, segment_of, sum_before


@final
class HazardModel(AbstractCreditModel):
    """A hazard curve of one or many names, a discount curve, and each name's recovery of face at default."""

    curve: HazardCurve
    discount: DiscountCurve
    recovery: Float[Array, "*names"]

    def __init__(self, curve: HazardCurve, discount: DiscountCurve, recovery: Numbers = 0.4):
        check_type("curve", curve, HazardCurve, "a HazardCurve")
        check_type("discount", discount, DiscountCurve, "a DiscountCurve")
        names = curve.hazards.shape[:-1]
        recovery = checked("recovery", recovery, at_least=0, at_most=1)
        if recovery.shape not in ((), names):
            raise InputError(f"recovery must be one number or one for each name, got shape {recovery.shape}")
        self.curve = curve
        self.discount = discount
        self.recovery = broadcast(recovery, names)

    def on(self, date: datetime.date | None) -> "HazardModel":
        """This model as that of `date`, so that it refuses contracts built for another day."""
        return HazardModel(self.curve, self.discount.on(date), self.recovery)

    def log_survival(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self.curve.log_survival(times)

    def term_structure(self, times: Float[Array, "..."]) -> "PiecewiseTermStructure":
        return PiecewiseTermStructure(self.curve, self.discount)


@final
class PiecewiseTermStructure(AbstractTermStructure):
    """Unit claims in closed form: both rates are constant between the pillars of the two curves."""

    curve: HazardCurve
    rates: DiscountCurve

    def zero_rate(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.rates.mean_rate(times)

    def spread(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        later = jnp.where(times >= self.curve.times[0], times, self.curve.times[0])
        return -self.curve.log_survival(later) / later

    def protection(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self._default_moment(times, 0)

    def timed_protection(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self._default_moment(times, 1)

    def _default_moment(self, times: Float[Array, "*times"], order: int) -> Float[Array, "*names_times"]:
        starts = merge(piecewise.segment_starts(self.curve.times), self.rates.times[:-1])
        widths = jnp.diff(starts, append=starts[-1] + 1)
        middles = starts + widths / 2
        hazards = self.curve.hazard(middles)
        decays = hazards + piecewise.rate_at(self.rates.times, self.rates.forwards, middles)
        densities = hazards * self.risky_discount(starts)

        def over(start: Array, width: Array, density: Array, decay: Array) -> Array:
            level = mean_decay(decay * width)
            return density * width * (start * level + width * mean_ramp_decay(decay * width) if order else level)

        before = sum_before(over(starts, widths, densities, decays))
        last = segment_of(starts, times)
        return before[..., last] + over(starts[last], times - starts[last], densities[..., last], decays[..., last])
