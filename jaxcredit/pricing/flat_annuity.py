"""A forward swap's annuity on a flat curve, as a function of that curve's spread.

It turns a spread into an upfront at an option's expiry. The pricer gives it at a few hazards, and a Chebyshev series
at any spread, so that no option solves for a hazard.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.instruments.swap import Periods
from jaxcredit.models.hazard_model import PiecewiseTermStructure
from jaxcredit.numerics.interpolation import chebyshev_points
from jaxcredit.pricing.legs import period_legs

_TERMS = 20
# The series runs in `u = s / (s + scale)` up to here, where the spread s over the loss given default is 20 or so.
_REACH = 0.98


class FlatAnnuity(NamedTuple):
    """The annuity at expiry is `series(u) (1 - u)`."""

    series: Float[Array, "terms *swaps"]
    scale: Float[Array, "*swaps"]
    reach: Float[Array, "*swaps"]

    @classmethod
    def of(cls, periods: Periods, discount: DiscountCurve) -> "FlatAnnuity":
        """For each of a book of forward swaps, on today's forward rates."""
        return jax.vmap(_tabulated, (0, None), cls(1, 0, 0))(periods.apart(), discount)  # type: ignore[arg-type]

    def at(self, spread: Float[Array, "..."], loss: Float[Array, "*swaps"]) -> Float[Array, "..."]:
        """The annuity for this par `spread` and `loss` given default."""
        rest = self.scale * loss / (spread + self.scale * loss)
        x = 2 * jnp.minimum((1 - rest) / self.reach, 1.0) - 1
        total, previous = self.series[-1], 0.0
        for order in range(_TERMS - 2, 0, -1):
            total, previous = self.series[order] + 2 * x * total - previous, total  # type: ignore[assignment]
        return (self.series[0] + x * total - previous) * rest


def _tabulated(periods: Periods, discount: DiscountCurve) -> FlatAnnuity:
    start, scale = jax.lax.stop_gradient((periods.start, 2 / (1 + periods.maturity - periods.start)))
    shares = (_REACH * chebyshev_points(_TERMS)).astype(start.dtype)
    hazards = scale * shares / (1 - shares)
    curve = HazardCurve(jnp.stack([start, start + 1]), jnp.stack([0 * hazards, hazards], axis=1))
    structure = PiecewiseTermStructure(curve, discount)
    legs = period_legs(structure, 0 * hazards, periods)
    rest = scale / (legs.par_spread + scale)
    x = 2 * (1 - rest) / (1 - rest[-1]) - 1
    _, table = jax.lax.scan(lambda last, _: ((last[1], 2 * x * last[1] - last[0]), last[0]), (x**0, x), length=_TERMS)
    series = jnp.linalg.solve(table.T, legs.annuity / (structure.discount(start) * rest))
    return FlatAnnuity(series, scale, 1 - rest[-1])


def curve_of(model: object, span: Float[Array, ""]) -> DiscountCurve:
    """The model's discount curve, or its own zero rates up to `span` as one."""
    if (curve := getattr(model, "discount", None)) is not None:
        return curve
    times = span * (np.arange(1, 25) / 24).astype(span.dtype)
    return DiscountCurve(times, model.term_structure(times).zero_rate(times))  # type: ignore[attr-defined]
