"""Calendars and day counts. QuantLib supplies the conventions; its global date is never read or set."""

import datetime
import functools
import re
from typing import Any, TypeAlias

import numpy as np

from jaxcredit.checks import InputError, check_choice

DateLike: TypeAlias = datetime.date | str | np.datetime64

DAY_COUNTS = ("30/360", "30/360 US", "30E/360", "ACT/ACT", "ACT/ACT ISDA", "ACT/360", "ACT/365F")
_SYNONYMS = {
    **dict.fromkeys(("30/360BONDBASIS", "30/360ISDA", "BONDBASIS", "30/360BOND"), "30/360"),
    **dict.fromkeys(("30U/360", "30/360SIA", "30/360NASD", "US30/360", "30US/360"), "30/360 US"),
    **dict.fromkeys(("30/360ICMA", "30/360ISMA", "ISMA30/360", "30/360E", "EUROBONDBASIS"), "30E/360"),
    **dict.fromkeys(("ACT/ACTICMA", "ACT/ACTISMA", "ACT/ACTBOND", "A/A"), "ACT/ACT"),
    **dict.fromkeys(("ACT/365", "ACT/365FIXED", "A/365", "A/365F"), "ACT/365F"),
    "A/360": "ACT/360",
    "ISDAACT/ACT": "ACT/ACT ISDA",
    **{name.replace(" ", ""): name for name in DAY_COUNTS},
}
CALENDARS = ("US", "US-SIFMA", "SOFR", "TARGET", "UK", "Japan", "Canada", "Switzerland", "weekends", "none")
ADJUSTMENTS = ("following", "modified_following", "preceding", "modified_preceding", "unadjusted")
_FIXED_DAY = re.compile(r"NO[NT]?[ _-]?EOM", re.IGNORECASE)
_SERIAL_ORIGIN = datetime.date(1899, 12, 30).toordinal()
_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)


def to_date(name: str, value: DateLike) -> datetime.date:
    """A date from a date, a timestamp or an ISO string."""
    try:
        date = datetime.date.fromisoformat(str(value).strip().replace("T", " ").split(" ")[0])
    except ValueError:
        raise InputError(f"{name} must be a date such as 2023-04-14, got {value!r}") from None
    if not 1902 <= date.year <= 2198:
        raise InputError(f"{name} must lie in the years 1902 to 2198, got {date}")
    return date


def years_between(start: datetime.date, end: datetime.date) -> float:
    """Model time: Act/365F."""
    return (end - start).days / 365


def to_quantlib(date: datetime.date) -> Any:
    """The date as QuantLib holds it."""
    import QuantLib as ql

    return ql.Date(date.toordinal() - _SERIAL_ORIGIN)


def from_quantlib(date: Any) -> datetime.date:
    """The inverse of `to_quantlib`."""
    return datetime.date.fromordinal(date.serialNumber() + _SERIAL_ORIGIN)


def day_count_name(text: str) -> str:
    """The entry of `DAY_COUNTS` that `text` spells."""
    spelled = re.sub(r"[\s()_-]", "", _FIXED_DAY.sub("", str(text).upper()))
    name = _SYNONYMS.get(spelled.replace("ACTUAL", "ACT"), text)
    check_choice("day_count", name, DAY_COUNTS)
    return name


def keeps_day_of_month(day_count: str) -> bool:
    """Whether a day count is marked NON-EOM: a bond that matures on 30 April then pays on 30 October."""
    return bool(_FIXED_DAY.search(str(day_count)))


def is_month_end(date: datetime.date) -> bool:
    """Whether the next day is the first of a month."""
    return (date + datetime.timedelta(1)).day == 1


def day_counter(text: str) -> Any:
    """QuantLib's day counter. Plain 30/360 is the bond basis and plain ACT/ACT is ICMA's."""
    import QuantLib as ql

    kind, *variant = {
        "30/360": (ql.Thirty360, ql.Thirty360.BondBasis),
        "30/360 US": (ql.Thirty360, ql.Thirty360.USA),
        "30E/360": (ql.Thirty360, ql.Thirty360.European),
        "ACT/ACT": (ql.ActualActual, ql.ActualActual.ISMA),
        "ACT/ACT ISDA": (ql.ActualActual, ql.ActualActual.ISDA),
        "ACT/360": (ql.Actual360,),
        "ACT/365F": (ql.Actual365Fixed,),
    }[day_count_name(text)]
    return kind(*variant)


def add_months(date: datetime.date, months: int, end_of_month: bool = False) -> datetime.date:
    """The same day of another month, or that month's last if it has none or `end_of_month` is set."""
    import QuantLib as ql

    moved = to_quantlib(date) + ql.Period(months, ql.Months)
    return from_quantlib(ql.Date.endOfMonth(moved) if end_of_month else moved)


def add_weekdays(date: datetime.date, count: int) -> datetime.date:
    """`count` weekdays later. With 0, the date itself or the Monday after its weekend."""
    import QuantLib as ql

    return from_quantlib(ql.WeekendsOnly().advance(to_quantlib(date), count, ql.Days))


@functools.cache
def calendar(name: str) -> Any:
    """QuantLib's calendar: one of `CALENDARS`, another by its QuantLib name, or several joined by "+"."""
    import QuantLib as ql

    if len(parts := str(name).split("+")) > 1:
        return functools.reduce(ql.JointCalendar, map(calendar, parts))
    spelled = re.sub(r"[\s_-]", "", str(name)).lower()
    markets = {"us": "Settlement", "unitedstates": "Settlement", "ussifma": "GovernmentBond", "sofr": "SOFR"}
    if spelled in markets:
        return ql.UnitedStates(getattr(ql.UnitedStates, markets[spelled]))
    kinds = {kind.__name__.lower(): kind for kind in ql.Calendar.__subclasses__()}
    spelled = {"uk": "unitedkingdom", "weekends": "weekendsonly", "none": "nullcalendar"}.get(spelled, spelled)
    try:
        return kinds[spelled]()
    except (KeyError, TypeError):
        raise InputError(f"calendar must be one of {', '.join(CALENDARS)}, or a country; got {name!r}") from None


def adjustment_name(text: str) -> str:
    """The entry of `ADJUSTMENTS` that `text` spells."""
    spelled = re.sub(r"[\s_-]", "", str(text)).lower()
    name = {known.replace("_", ""): known for known in ADJUSTMENTS}.get(spelled, text)
    check_choice("payment_adjustment", name, ADJUSTMENTS)
    return name


@functools.lru_cache(maxsize=1 << 16)
def adjust(date: datetime.date, holidays: str, adjustment: str) -> datetime.date:
    """The date moved to a business day of the calendar `holidays`."""
    import QuantLib as ql

    rule = getattr(ql, adjustment_name(adjustment).title().replace("_", ""))
    return from_quantlib(calendar(holidays).adjust(to_quantlib(date), rule))


def add_business_days(date: datetime.date, count: int, holidays: str) -> datetime.date:
    """`count` business days later, or earlier if it is negative."""
    import QuantLib as ql

    return from_quantlib(calendar(holidays).advance(to_quantlib(date), count, ql.Days))


def parse_tenor(tenor: str | float) -> tuple[int, int]:
    """The months and days in a tenor such as "1w", "6M" or "10 Yr". A bare number is years."""
    if match := _TENOR.fullmatch(str(tenor).strip()):
        count, unit = float(match[1]), match[2][0].lower()
    elif re.fullmatch(r"\d+(\.\d*)?|\.\d+", str(tenor).strip()):
        count, unit = float(tenor), "y"
    else:
        raise InputError(f"a tenor must look like 1W, 6M or 10Y, got {tenor!r}")
    days = count * {"d": 1, "w": 7, "m": 365 / 12, "y": 365}[unit]
    if days > 365 * 150:
        raise InputError(f"a tenor must be at most 150 years, got {tenor!r}")
    months = days * 12 / 365
    return (round(months), 0) if unit in "my" and abs(months - round(months)) < 0.01 else (0, round(days))


def add_tenor(date: datetime.date, tenor: str | float) -> datetime.date:
    """The unadjusted date one tenor later."""
    months, days = parse_tenor(tenor)
    if date.year + months // 12 > 2197:
        raise InputError(f"the tenor {tenor!r} ends after the year 2198")
    return add_months(date, months) + datetime.timedelta(days)
