"""The dates of a standard credit default swap, on the host."""

import datetime
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import FREQUENCIES, InputError, check_choice
from jaxcredit.instruments import dates

ROLL_RULES = ("standard", "semiannual", "quarterly")
_SEMIANNUAL_SINCE = datetime.date(2015, 12, 20)
_DAY = datetime.timedelta(1)


class PremiumSchedule(NamedTuple):
    """One swap's remaining periods, at times in years from the trade date."""

    edges: Float[np.ndarray, " periods+1"]  # where protection for each period starts and ends
    payments: Float[np.ndarray, " periods"]
    accruals: Float[np.ndarray, " periods"]  # year fractions of the coupons
    origins: Float[np.ndarray, " periods"]  # where the coupon due at default counts from
    accrual_rate: float  # year fraction accrued per year of model time
    accrued: float  # year fraction from the period's start to step-in
    settlement: float
    day_number: float = 0.0  # the ordinal of the valuation date, if there is one


def standard_maturity(trade_date: dates.DateLike, tenor: str | float, roll: str = "standard") -> datetime.date:
    """The maturity of the standard CDS of a tenor such as "6M", or 5 for five years.

    The "quarterly" rule rolls on every 20 March, June, September and December. The "semiannual" rule of
    2015 rolls on 20 March and September. "standard" is the one in force on the trade date.
    """
    import QuantLib as ql

    check_choice("roll", roll, ROLL_RULES)
    today = dates.to_date("trade_date", trade_date)
    dates.add_tenor(today, tenor)
    months, days = dates.parse_tenor(tenor)
    if days or months % 3:
        raise InputError(f"the tenor of a standard CDS is a multiple of 3 months, got {tenor!r}")
    semiannual = roll == "semiannual" or (roll == "standard" and today >= _SEMIANNUAL_SINCE)
    rule = ql.DateGeneration.CDS2015 if semiannual else ql.DateGeneration.CDS
    maturity = ql.cdsMaturity(dates.to_quantlib(today), ql.Period(months, ql.Months), rule)
    if maturity == ql.Date():
        raise InputError(f"the {tenor} contract has expired by {today}; the next one starts with the next roll")
    return dates.from_quantlib(maturity)


@functools.lru_cache(maxsize=4096)
def standard_schedule(
    today: datetime.date, maturity: datetime.date, start: datetime.date | None = None
) -> PremiumSchedule:
    """ISDA's conventions: quarterly Act/360 from the last 20th, step-in at T+1, cash settlement at T+3.

    Nothing is covered or accrues before `start`.
    """
    if maturity <= today:
        raise InputError(f"maturity {maturity} is not after the trade date {today}: the contract has expired")
    if start is not None and maturity <= start:
        raise InputError(f"maturity {maturity} is not after the start {start}")
    step_in = today + _DAY
    twentieths = (
        datetime.date(year, month, 20) for year in range(today.year - 1, maturity.year + 1) for month in (3, 6, 9, 12)
    )
    rolled = [dates.add_weekdays(date, 0) for date in twentieths if date < maturity]
    starts = [date for date in rolled if date <= maturity]
    if start is not None and start > starts[0]:
        starts = [start, *(date for date in starts if date > start)]
    starts = starts[max(sum(date <= step_in for date in starts) - 1, 0) :]
    # The last period includes the maturity date itself, and only its payment moves off a weekend.
    bounds = [*starts, maturity + _DAY]
    payments = [*starts[1:], dates.add_weekdays(maturity, 0)]
    # A period that accrues from a date covers defaults from the end of the day before.
    eves = np.array([dates.years_between(today, date - _DAY) for date in bounds])
    return PremiumSchedule(
        edges=np.maximum(eves, 0),
        payments=np.array([dates.years_between(today, date) for date in payments]),
        accruals=np.array([(end - start).days / 360 for start, end in itertools.pairwise(bounds)]),
        origins=eves[:-1] - 0.5 / 365,
        accrual_rate=365 / 360,
        accrued=max((step_in - starts[0]).days, 0) / 360,
        settlement=dates.years_between(today, dates.add_weekdays(today, 3)),
        day_number=today.toordinal(),
    )


def regular_schedule(maturity: float, frequency: int, start: float = 0.0) -> PremiumSchedule:
    """Periods of exactly `1 / frequency` years back from `maturity` to `start`, with any short one first."""
    check_choice("frequency", frequency, FREQUENCIES)
    if maturity <= start:
        raise InputError(f"maturity {maturity:g} is not after the start {start:g}; both are in years from today")
    count = max(math.ceil((maturity - start) * frequency - 1e-9), 1)
    edges = np.r_[start, maturity - np.arange(count - 1, -1, -1) / frequency]
    return PremiumSchedule(edges, edges[1:], np.diff(edges), edges[:-1], 1.0, 0.0, 0.0)
