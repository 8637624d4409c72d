"""Sorts a history's dates into those that show its dynamics and those that are only priced, and says why."""

import bisect
import dataclasses
import datetime
import itertools
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from jaxcredit.checks import InputError, check_type
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.history.day import Day, counted, labels_of, some
from jaxcredit.fitting.history.screening import screen
from jaxcredit.fitting.task import Quotes, Settings, Task
from jaxcredit.instruments.quotes import BondQuotes, CDSQuotes

FEWEST_STEPS = 20
# A day with no curve borrows an earlier one up to this old.
_OLDEST_CURVE = datetime.timedelta(7)


@dataclasses.dataclass
class Calendar:
    """An issuer's days in order, whether their curves move, and what a reader should know about them."""

    days: list[Day]
    rates_move: bool
    notes: list[str]
    left_out: list[datetime.date]

    @property
    def usual_step(self) -> float:
        """The median step, in days."""
        steps = [(day.date - self.days[day.previous].date).days for day in self.days if day.previous is not None]
        return float(np.median(steps))


def calendar_of(quotes: Sequence[Quotes], curves: DiscountCurve | Mapping[datetime.date, DiscountCurve]) -> Calendar:
    """One issuer's quotes on their curves. It raises if they cannot show any dynamics."""
    check_type("curves", curves, (DiscountCurve, Mapping), "a mapping from dates to curves, or one DiscountCurve")
    by_date, days, left_out, unweighted = _by_date(quotes), [], [], []
    settings = Settings("fgm")
    known = sorted(curves) if isinstance(curves, Mapping) else []
    for date, parts in by_date.items():
        source = date
        if isinstance(curves, Mapping) and date not in curves:
            earlier = known[: bisect.bisect(known, date)][-1:]
            if not earlier or date - earlier[0] > _OLDEST_CURVE:
                left_out.append(date)
                continue
            source = earlier[0]
        curve = curves[source] if isinstance(curves, Mapping) else curves
        if source != date or not isinstance(curves, Mapping):
            curve = DiscountCurve(curve.times, curve.zero_rates) if curve.date else curve
        if not any(part.weights.any() for part in parts):
            unweighted.append(date)
            continue
        task = Task.of(parts, curve, settings)
        if task.options is not None:
            raise InputError(f"{task.issuer} on {date}: a history takes no options")
        if any(
            part is not None
            for part in (task.bonds and task.bonds.bonds.exercise, task.bonds and task.bonds.bonds.floating)
        ):
            raise InputError(f"{task.issuer} on {date}: a history takes no bonds with calls, puts or floating coupons")
        labels = labels_of(task.joined("ids").tolist())
        days.append(Day(task, date, labels, task.joined("weights"), "" if source == date else "no curve"))
    notes = [f"Left out {counted(left_out)} with no curve that day or in the week before."] if left_out else []
    notes += [f"Left out {counted(unweighted)} on which every weight is 0."] if unweighted else []
    if borrowed := [day.date for day in days if day.remark]:
        notes.append(f"No curve on {counted(borrowed)}: priced on the last earlier one, and not used in the fit.")
    # One undated curve differs a little from day to day, since its tenors follow the calendar.
    rates_move = len(known) > 1 and len({_quoted_rates(day.task.curve) for day in days}) > 1
    notes += screen(days, rates_move) + _link(days)
    _check_enough(days, len(by_date), notes)
    return Calendar(days, rates_move, notes, sorted(left_out + unweighted))


def _quoted_rates(curve: DiscountCurve | None) -> bytes:
    return b"" if curve is None else jax.device_get(curve.zero_rates).tobytes()


def _by_date(quotes: Sequence[Quotes]) -> dict[datetime.date, list[Quotes]]:
    parts = [quotes] if isinstance(quotes, BondQuotes | CDSQuotes) else list(quotes)
    groups: dict[datetime.date, list[Quotes]] = {}
    for part in parts:
        check_type("each entry of quotes", part, (BondQuotes, CDSQuotes), "BondQuotes or CDSQuotes")
        if part.quote_date is None:
            raise InputError("every set of quotes in a history needs its quote_date")
        group = groups.setdefault(part.quote_date, [])
        if any(type(other) is type(part) and other.issuer == part.issuer for other in group):
            raise InputError(f"two sets of {type(part).__name__} are of {part.quote_date}")
        group.append(part)
    if len(issuers := sorted({part.issuer for part in parts} - {""})) > 1:
        raise InputError(f"a history is of one issuer, and these quotes are of {some(issuers)}; choose with issuer=")
    return dict(sorted(groups.items()))


def _link(days: list[Day]) -> list[str]:
    """Join each fresh date to the one before, unless a gap or a change of every instrument lies between."""
    fresh = [row for row, day in enumerate(days) if not day.remark]
    lengths = [(days[later].date - days[earlier].date).days for earlier, later in itertools.pairwise(fresh)]
    longest, gaps, changes = max(4 * float(np.median(lengths or [1])), 14), [], []
    for (earlier, later), length in zip(itertools.pairwise(fresh), lengths, strict=True):
        before, after = ({*itertools.compress(days[row].labels, days[row].weights)} for row in (earlier, later))
        if length > longest or not before & after:
            gaps.append(f"{days[earlier].date} to {days[later].date}")
        else:
            days[later].previous = earlier
            changes += [days[later].date] * (set(days[earlier].labels) != set(days[later].labels))
    notes = [f"No step is taken across {counted(gaps, 'gap')}: too long, or with no quote on both sides."] * bool(gaps)
    return notes + [f"Quotes come or go on {counted(changes)}; each step is measured on those that stay."] * bool(
        changes
    )


def _check_enough(days: list[Day], given: int, notes: list[str]) -> None:
    steps = sum(day.previous is not None for day in days)
    if steps >= FEWEST_STEPS:
        return
    issuer = f"{days[0].task.issuer}: " if days and days[0].task.issuer else ""
    needed = f"a history needs at least {FEWEST_STEPS + 1} dates on which the quotes move, each with a curve"
    if len(days) > 1 and all(day.remark for day in days[1:]) and any(day.remark == "stale" for day in days):
        raise InputError(f"{issuer}the quotes never move over {len(days):,} dates; {needed}")
    usable = f", which give {steps} steps" if given > FEWEST_STEPS else ""
    raise InputError(" ".join([f"{issuer}{needed}; got {given:,}{usable}.", *notes]))
