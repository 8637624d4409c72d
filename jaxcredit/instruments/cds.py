"""Credit default swaps."""

from collections.abc import Sequence
from typing import final

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, broadcast, check_type, common_shape
from jaxcredit.instruments.bond import Dates, OptionalDates
from jaxcredit.instruments.packing import pad_rows
from jaxcredit.instruments.swap import AbstractSwap, Periods, dated_schedules, regular_schedules, swap_terms


@final
class CDS(AbstractSwap):
    """One credit default swap or a book of them. Build it with `from_dates`, `from_years` or `stack`.

    The buyer pays `coupon` a year until default or maturity, with the accrued part at default, and the
    clean `upfront` at cash settlement. Both are decimals of `notional`, which is negative for a seller.
    `amortisation` lists the outstanding fraction of the notional in each premium period.
    """

    periods: Periods
    coupon: Float[Array, "*trades"]
    upfront: Float[Array, "*trades"]
    notional: Float[Array, "*trades"]

    def __init__(self, periods: Periods, coupon: Numbers = 0.01, upfront: Numbers = 0.0, notional: Numbers = 1.0):
        terms = swap_terms(coupon, upfront, notional)
        if common_shape(trades=periods.accrued, **terms) != periods.shape:
            raise InputError(f"coupon, upfront and notional must fit trades of shape {periods.shape}")
        self.periods = periods
        for name, value in terms.items():
            setattr(self, name, broadcast(value, periods.shape))

    @classmethod
    def from_dates(
        cls,
        trade_date: Dates,
        maturity: OptionalDates = None,
        *,
        tenor: str | float | Sequence[str | float] | None = None,
        coupon: Numbers = 0.01,
        upfront: Numbers = 0.0,
        notional: Numbers = 1.0,
        amortisation: Numbers | None = None,
        roll: str = "standard",
    ) -> "CDS":
        """The ISDA standard contract, valued on `trade_date`, to a `maturity` date or for a `tenor`.

        Premiums are quarterly, Act/360, on the 20th or the next weekday. Step-in is the next day, cash
        settles three weekdays later, and the buyer is then rebated the premium accrued up to step-in.
        """
        terms = swap_terms(coupon, upfront, notional)
        schedules, shape = dated_schedules(trade_date, maturity, tenor, roll, common_shape(**terms))
        return cls(Periods.pack(schedules, shape, amortisation), **terms)

    @classmethod
    def from_years(
        cls,
        maturity: Numbers,
        *,
        coupon: Numbers = 0.01,
        upfront: Numbers = 0.0,
        notional: Numbers = 1.0,
        amortisation: Numbers | None = None,
        frequency: Numbers = 4,
    ) -> "CDS":
        """The textbook contract: it starts and settles today, and each period accrues `1 / frequency`."""
        terms = swap_terms(coupon, upfront, notional)
        schedules, shape = regular_schedules(maturity, frequency, common_shape(**terms))
        return cls(Periods.pack(schedules, shape, amortisation), **terms)

    @classmethod
    def stack(cls, swaps: Sequence["CDS"]) -> "CDS":
        """One book from single swaps and other books."""
        if not swaps:
            raise InputError("a book needs at least one swap")
        for swap in swaps:
            check_type("each entry", swap, CDS, "a CDS")
        hosts = jax.device_get(list(swaps))
        schedules = [schedule for swap in hosts for schedule in swap.periods.schedules()]
        outstanding = [swap.periods.outstanding[trade] for swap in hosts for trade in np.ndindex(swap.shape)]
        longest = max(len(schedule.accruals) for schedule in schedules)
        terms = (
            np.concatenate([np.ravel(getattr(s, name)) for s in hosts]) for name in ("coupon", "upfront", "notional")
        )
        return cls(Periods.pack(schedules, (len(schedules),), pad_rows(outstanding)[:, :longest]), *terms)

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one swap, (n,) for a book."""
        return self.periods.shape

    @property
    def maturity(self) -> Float[Array, "*trades"]:
        """The end of protection, in years."""
        return self.periods.maturity
