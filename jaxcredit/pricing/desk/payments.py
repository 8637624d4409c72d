"""One bond's payments and their value at a spread over a curve. The kernels map these over a book."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves import piecewise
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.bond_parts import Values

# Times that differ by less than this, in years, are the same.
MOMENT = 1e-5


class Curve(NamedTuple):
    """A `DiscountCurve` whose zero rates, compounded `frequency` times a year, all have `shift` added."""

    pillars: Float[Array, " pillars"]
    zero_rates: Float[Array, " pillars"]
    frequency: Float[Array, ""]
    shift: Float[Array, ""] | float = 0.0

    def log_discount(self, times: Float[Array, "..."], spread: Array | float = 0.0) -> Float[Array, "..."]:
        """`-f t log(1 + (z(t) + shift + spread) / f)`."""
        forwards = jnp.diff(self.zero_rates * self.pillars, prepend=0.0) / jnp.diff(self.pillars, prepend=0.0)
        later = jnp.maximum(times, self.pillars[0])
        growth = jnp.expm1(piecewise.integral(self.pillars, forwards, later) / (later * self.frequency))
        return -self.frequency * times * jnp.log1p(growth + (self.shift + spread) / self.frequency)


class Payments(NamedTuple):
    """What `Bond` holds, with each payment's own times. `floating` is None if no coupon floats."""

    times: Float[Values, "*bonds flows"]
    amounts: Float[Values, "*bonds flows"]
    floating: tuple[Values, Values, Values] | None  # the face on which the index accrues, and from when until when
    settlement: Float[Values, "*bonds"]
    frequency: Float[Values, "*bonds"]
    dirty_price: Float[Values, "*bonds"]

    @classmethod
    def of(cls, host: Bond, clean_prices: np.ndarray) -> "Payments":
        """From a book on the host."""
        index: Any = host.floating
        if index is not None:
            index = index.face, host.times[index.start_index], host.times[index.end_index]
        dirty = (clean_prices + host.accrued).astype(host.amounts.dtype)
        return cls(host.times[host.flow_index], host.amounts, index, host.settlement, host.frequency, dirty)

    def index_coupons(self, curve: Curve) -> Float[Array, " flows"]:
        """The unknown part of each coupon, projected from the curve."""
        if self.floating is None:
            return jnp.zeros_like(self.amounts)
        face, starts, ends = self.floating
        return face * jnp.expm1(curve.log_discount(starts) - curve.log_discount(ends))

    def on_curve(self, curve: Curve) -> tuple[Float[Array, " flows"], Float[Array, " flows"]]:
        """Each payment's value at settlement with no spread, and the years until it."""
        logs = curve.log_discount(self.times) - curve.log_discount(self.settlement)
        return (self.amounts + self.index_coupons(curve)) * jnp.exp(logs), self.times - self.settlement

    def value(self, curve: Curve, spread: Array) -> Float[Array, ""]:
        """The dirty price at settlement if the bond runs to maturity."""
        logs = curve.log_discount(self.times, spread) - curve.log_discount(self.settlement, spread)
        return jnp.sum((self.amounts + self.index_coupons(curve)) * jnp.exp(logs))
