"""What the price of a bond with calls or puts says before any model does: its yields to each date of repayment."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcredit.instruments.bond import MOMENT, Bond
from jaxcredit.instruments.bond_parts import CALL, PUT
from jaxcredit.models.base import AbstractTermStructure
from jaxcredit.numerics.roots import newton
from jaxcredit.pricing.bonds import BASIS_POINT, expected_amounts
from jaxcredit.pricing.option_terms import windows_of

# Over a shorter time, a few cents of price would count as a vast error in yield.
_SHORTEST_YEARS = 0.5


class Workouts(NamedTuple):
    """The payments to maturity and then to each window, and the market's yield to each, as a log growth a period.

    Windows that are no ordinary call repeat the maturity.
    """

    bond: Bond
    years: Float[Array, "bonds workouts"]
    amounts: Float[Array, "bonds workouts flows+1"]
    periods: Float[Array, "bonds workouts flows+1"]
    log_growth: Float[Array, "bonds workouts"]
    is_call: Bool[Array, "bonds workouts"]

    @classmethod
    def of(cls, bond: Bond, clean_prices: Float[Array, " bonds"]) -> "Workouts":
        """At the market's prices."""
        windows = windows_of(bond)
        is_call = (windows.side == CALL) & (windows.make_whole == 0)

        def listed(values: Array, to_maturity: Array) -> Array:
            return jnp.concatenate([to_maturity[:, None], jnp.where(is_call, values, to_maturity[:, None])], axis=1)

        years, none = listed(windows.workout, bond.maturity), jnp.zeros_like(bond.maturity)
        repaid = listed(windows.price * bond.face_at(windows.workout) / 100 + windows.workout_accrued, none)
        known = bond.amounts if bond.floating is None else bond.amounts + bond.floating.assumed
        repaid += listed(_running_index(bond, windows.workout), none)
        paid = jnp.where(bond.times[bond.flow_index][:, None] <= years[..., None] + MOMENT, known[:, None], 0.0)
        amounts = jnp.concatenate([paid, repaid[..., None]], axis=-1)
        later = jnp.broadcast_to((bond.first_period[:, None] + bond.later_periods)[:, None], paid.shape)
        periods = jnp.concatenate([later, listed(windows.workout_periods, none)[..., None]], axis=-1)
        periods, dirty = jnp.where(amounts != 0, periods, 0.0), (clean_prices + bond.accrued)[:, None]
        log_growth = newton(lambda x: jnp.log(_value(amounts, periods, x) / dirty), jnp.zeros_like(years))
        return cls(bond, years, amounts, periods, log_growth, jnp.pad(is_call, ((0, 0), (1, 0))))

    def _lowest(self, values: Float[Array, "bonds workouts"], shortest: float) -> Float[Array, " bonds"]:
        counts = (self.is_call & (self.years >= shortest) & jnp.isfinite(self.log_growth)).at[:, 0].set(True)
        chosen = jnp.argmin(jnp.where(counts, self.log_growth, jnp.inf), axis=1, keepdims=True)
        return jnp.take_along_axis(values, chosen, axis=1)[:, 0]

    def usual(self, values: Float[Array, "bonds workouts"]) -> Float[Array, " bonds"]:
        """The entry of the lowest yield, among maturity and the calls that are not near."""
        return self._lowest(values, _SHORTEST_YEARS)

    @property
    def yield_to_worst(self) -> Float[Array, " bonds"]:
        """The lowest yield, as a decimal."""
        return self.bond.frequency * jnp.expm1(self._lowest(self.log_growth, 0.0))

    @property
    def dv01(self) -> Float[Array, " bonds"]:
        """The price gained when the usual yield falls by 1 bp."""
        slopes = _value(self.amounts * self.periods, self.periods + 1, self.log_growth)
        return BASIS_POINT * self.usual(slopes) / self.bond.frequency

    def shifted(self, shift: Float[Array, ""]) -> Float[Array, " bonds"]:
        """The clean prices with a decimal `shift` added to the usual yields."""
        moved = jnp.log(jnp.exp(self.log_growth) + shift / self.bond.frequency[:, None])
        return self.usual(_value(self.amounts, self.periods, moved)) - self.bond.accrued

    def default_free(self, riskless: AbstractTermStructure) -> Float[Array, "bonds workouts"]:
        """The clean value of each list of payments from an issuer that cannot default."""
        bond = self.bond
        times = bond.times[bond.flow_index]
        values = (expected_amounts(riskless, bond) * riskless.discount(bond.times)[bond.flow_index])[:, None]
        paid = jnp.sum(jnp.where(times[:, None] <= self.years[..., None] + MOMENT, values, 0.0), axis=-1)
        total = paid + self.amounts[..., -1] * riskless.discount(self.years)
        return total / riskless.discount(bond.settlement)[:, None] - bond.accrued[:, None]

    def ceilings(self, default_free: Array, clean_prices: Array) -> Float[Array, " bonds"]:
        """The most that each bond can be worth with no negative spread. A put lifts it by an unknown amount."""
        least = default_free.min(axis=1)
        return jnp.where((windows_of(self.bond).side == PUT).any(axis=1), jnp.maximum(least, clean_prices), least)


def _value(amounts: Array, periods: Array, log_growth: Array) -> Float[Array, "bonds workouts"]:
    return jnp.sum(amounts * jnp.exp(-periods * log_growth[..., None]), axis=-1)


def _running_index(bond: Bond, times: Float[Array, "bonds n"]) -> Float[Array, "bonds n"]:
    """The index interest accrued at these times, if the coupon stays as it is now."""
    if bond.floating is None or bond.exercise is None:
        return jnp.zeros_like(times)
    return dataclasses.replace(bond, exercise=bond.exercise._replace(coupons=bond.floating.assumed)).accrued_at(times)
