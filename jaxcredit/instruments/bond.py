"""Zero-coupon and fixed-coupon bonds."""

from collections.abc import Sequence
from typing import Any, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.checks import MAX_YEARS, InputError, Numbers, check_type, checked, host_numbers
from jaxcredit.instruments.coupons import CashFlows, regular_bond, resolve_bond
from jaxcredit.instruments.dates import DateLike
from jaxcredit.instruments.packing import each_contract, packed_days, pad_rows, share_times, unpacked_days

Dates: TypeAlias = DateLike | Sequence[DateLike]
OptionalDates: TypeAlias = DateLike | Sequence[DateLike | None] | None


@final
class Bond(eqx.Module):
    """One bond or a book of them, as payments per 100 of face at times in years from the valuation date.

    Build it with `from_years`, `from_dates` or `stack`. Lists as arguments give a book, which prices as
    one array operation. Payment k of a bond is `amounts[..., k]`, at `times[flow_index[..., k]]`.
    A bond built from dates keeps the ordinal of its valuation date, and a model of another day refuses it.
    """

    times: Float[Array, " dates"]
    flow_index: Int[Array, "*bonds flows"]
    amounts: Float[Array, "*bonds flows"]
    maturity: Float[Array, "*bonds"]
    settlement: Float[Array, "*bonds"]
    accrued: Float[Array, "*bonds"]
    frequency: Float[Array, "*bonds"]
    first_period: Float[Array, "*bonds"]
    day_number: Float[Array, "*bonds"] | None = None
    last_period: Float[Array, "*bonds"] | None = None

    def __setstate__(self, state: dict[str, Array]) -> None:
        # Bonds that were pickled without a last period all have a regular one.
        vars(self).update({"last_period": checked("terms", np.ones(np.shape(state["maturity"])))} | state)

    @classmethod
    def from_years(cls, maturity: Numbers, coupon: Numbers = 0.0, frequency: Numbers = 2) -> "Bond":
        """A bond that settles today and pays `coupon / frequency` at equal steps back from `maturity`.

        `coupon` is a decimal, and 0 makes a zero-coupon bond. `frequency` is also the yield's compounding.
        """
        shape, contracts = each_contract(
            maturity=host_numbers("maturity", maturity, at_least=0, at_most=MAX_YEARS),
            coupon=host_numbers("coupon", coupon),
            frequency=host_numbers("frequency", frequency),
        )
        return cls.from_cash_flows([regular_bond(**terms) for terms in contracts], shape)

    @classmethod
    def from_dates(
        cls,
        valuation_date: Dates,
        maturity: Dates,
        coupon: Numbers = 0.0,
        *,
        frequency: Numbers = 2,
        day_count: str | Sequence[str] = "30/360",
        settlement_date: OptionalDates = None,
        accrual_start: OptionalDates = None,
        first_coupon: OptionalDates = None,
        last_coupon: OptionalDates = None,
    ) -> "Bond":
        """A bond whose coupons fall on unadjusted dates that run back from `maturity`.

        Settlement is on the valuation date by default. `accrual_start` and `first_coupon` describe a short
        or long first period. If `first_coupon` is off the maturity's cycle, coupons run forward from it and the
        last period is short. `last_coupon`, the last one before maturity, describes a short or long last period.
        """
        shape, contracts = each_contract(
            valuation_date=valuation_date,
            maturity=maturity,
            coupon=host_numbers("coupon", coupon),
            frequency=host_numbers("frequency", frequency),
            day_count=day_count,
            settlement_date=settlement_date,
            accrual_start=accrual_start,
            first_coupon=first_coupon,
            last_coupon=last_coupon,
        )
        return cls.from_cash_flows([resolve_bond(**terms) for terms in contracts], shape)

    @classmethod
    def stack(cls, bonds: Sequence["Bond"]) -> "Bond":
        """One book from single bonds and other books."""
        for bond in bonds:
            check_type("each entry", bond, Bond, "a Bond")
        return cls.from_cash_flows([flows for bond in bonds for flows in bond.cash_flows()])

    @classmethod
    def from_cash_flows(cls, bonds: Sequence[CashFlows], shape: tuple[int, ...] = (-1,)) -> "Bond":
        """The inverse of `cash_flows`."""
        if not bonds:
            raise InputError("a book needs at least one bond")
        flow_times, amounts, *numbers, days, last = zip(*bonds, strict=True)
        padded = pad_rows(flow_times, repeat_last=True)
        layout = (*shape, padded.shape[1])
        times, (flow_index,) = share_times(padded.reshape(layout))
        fields: tuple[Any, ...] = (
            checked("times", times),
            flow_index,
            checked("amounts", pad_rows(amounts).reshape(layout)),
            *(checked("terms", np.reshape(column, shape)) for column in (padded[:, -1], *numbers)),
            packed_days(days, shape),
            checked("terms", np.reshape(last, shape)),
        )
        return cls(*fields)

    def cash_flows(self) -> list[CashFlows]:
        """Each bond's payment times and amounts, as NumPy arrays."""
        host = jax.device_get(self)
        width = host.amounts.shape[-1]
        numbers = (
            host.settlement,
            host.accrued,
            host.frequency,
            host.first_period,
            unpacked_days(host.day_number, self.shape),
            np.ones(self.shape) if host.last_period is None else host.last_period,
        )
        rows = host.times[host.flow_index].reshape(-1, width), host.amounts.reshape(-1, width)
        return [
            CashFlows(times[amounts > 0], amounts[amounts > 0], *map(float, rest))
            for times, amounts, *rest in zip(*rows, *map(np.ravel, numbers), strict=True)
        ]

    @property
    def later_periods(self) -> Float[Array | np.ndarray, "*#bonds flows"]:
        """The coupon periods from the first payment to each one, over which a yield compounds."""
        whole = np.arange(self.amounts.shape[-1], dtype=self.amounts.dtype)
        if self.last_period is None:
            return whole
        is_last = whole == jnp.sum(self.amounts > 0, axis=-1, keepdims=True, dtype=whole.dtype) - 1
        return whole + jnp.where(is_last, self.last_period[..., None] - 1, 0.0)

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one bond, (n,) for a book."""
        return self.maturity.shape
