"""Reads each row's calls, puts, floating coupon, steps and sinking fund, and joins them to the table as one column."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond_terms import Call, Features, Floating, Put
from jaxcredit.instruments.timelines import perpetual_horizon
from jaxcredit.io.bond_fields import FEATURE_FIELDS
from jaxcredit.io.bond_kinds import FEATURES, marked, row_marks, says_fixed
from jaxcredit.io.call_schedules import Right, scheduled_rights, style_name
from jaxcredit.io.parsing.cells import Row, quoted
from jaxcredit.io.parsing.fields import Column
from jaxcredit.io.parsing.options import chosen_date
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table

_LONG_AGO = datetime.date(1902, 1, 1)
_TURNS_FLOATING = re.compile(r"\b(variable|var|vrn|f2f|fix\w*.to.\w+|fxd.(frn|flt)|then)\b")
_OVERNIGHT = re.compile(r"sofr|sonia|estr|€str|eonia|saron|tona|corra|aonia|overnight|compound|fed ?funds", re.I)
_TERM = re.compile(r"term|tsfr|ibor|bbsw|cdor|\b(us|eur|bp)00+\d+m", re.I)
# A coupon that resets to a government yield or a swap rate is not one of these floaters.
_LONG_RATE = re.compile(r"cm[st]|h15|treasury|\bust\b|gilt|swap|\b\d+ ?(y|yr|year)\b|cpi|prime", re.I)
_PAIR = re.compile(r"\s*([^:=]+?)\s*[:=]\s*(\d+(?:[.,]\d+)?)\s*%?\s*")


class RowFeatures(NamedTuple):
    """A row's features, the kinds of bond that they settle, and any fault that makes the row a broken one."""

    features: Features
    settled: frozenset[str]
    places: tuple[str, ...] = ()  # of each right
    fault: str | None = None

    def check(self, maturity: datetime.date) -> None:
        """Raise at a fault, or at a right that comes too late."""
        if self.fault:
            raise InputError(self.fault)
        for right, place in zip(self.features.exercise, self.places, strict=True):
            if isinstance(right.date, datetime.date) and right.date > maturity:
                kind, where = type(right).__name__.lower(), f" ({place})" if place else ""
                raise InputError(f"the {kind} on {right.date}{where} is after maturity on {maturity}")


def with_features(table: Table) -> Table:
    """The table with a column of `RowFeatures`. A perpetual that has a call gets its far maturity too."""
    if table.options.get("calls") is None and not table.has(*(field.name for field in FEATURE_FIELDS)):
        return table
    day = chosen_date(table.options) or min(filter(None, table.extras("quote_date")), default=None)
    cells = {field.name: _readable(table, field.name, day) for field in FEATURE_FIELDS}
    doubts = zip(*(table.attempts(name) for name in ("reset_date", "float_frequency")), strict=True)
    is_doubtful = [any(isinstance(cell, InputError) for cell in row) for row in doubts]
    cells |= {name: table.extras(name) for name in ("first_coupon", "coupon_type", "bounded")}
    kinds = {name: marked(table, name) for name in ("floating", "perpetual")}
    found, horizons, marks = list[RowFeatures](), list[datetime.date | None](), row_marks(table)
    for at, scheduled in enumerate(scheduled_rights(table, day)):
        row = {name: column[at] for name, column in cells.items()}
        try:
            rights = scheduled or _own_rights(table, row)
            if row["make_whole_spread"] and not any(getattr(r.terms, "make_whole_spread", None) for r in rights):
                rights += (Right(Call(_LONG_AGO, make_whole_spread=row["make_whole_spread"])),)
            floating = _floating(row, marks[at]) if kinds["floating"][at] and not is_doubtful[at] else None
            dated = (
                _dated(table, row[name], name, per) for name, per in (("coupon_steps", 100), ("sinking_schedule", 1))
            )
            features = Features(tuple(right.terms for right in rights), floating, *dated)
        except InputError as error:
            found.append(RowFeatures(Features(), frozenset(("floating", "step_up", "sinkable")), (), str(error)))
            horizons.append(None)
            continue
        calls = [r for r in features.exercise if isinstance(r, Call) and r.make_whole_spread is None]
        horizon = None
        if kinds["perpetual"][at] and calls:
            anchored = features._replace(exercise=tuple(calls))
            horizon = perpetual_horizon(day or calls[0].date, anchored, row["first_coupon"])  # type: ignore[arg-type]
        given = {"floating": floating, "step_up": features.coupon_steps, "sinkable": features.sinking}
        settled = frozenset(name for name, terms in (given | {"perpetual": horizon, "call": rights}).items() if terms)
        found.append(RowFeatures(features, settled, tuple(right.place for right in rights)))
        horizons.append(horizon)
    return _joined(table, {FEATURES.name: found, **({"maturity": horizons} if any(horizons) else {})})


def _readable(table: Table, name: str, day: datetime.date | None) -> list[Any]:
    """What cannot be read counts as not given, and a notice says so: a bond's other terms may still be sound."""
    values = table.attempts(name, after=[day] * len(table) if day else [])
    if faults := [at for at, value in enumerate(values) if isinstance(value, InputError)]:
        rows, first = row_list([table.rows[at] for at in faults]), str(values[faults[0]])
        cause = first.removeprefix(f"{table.origin.name}, ")
        table.origin.notice(f"unread {name}", f"took {name} as not given in {rows}; {cause}")
    return [None if isinstance(value, InputError) else value for value in values]


def _joined(table: Table, columns: dict[str, Sequence[Any]]) -> Table:
    start = max(len(table.layout.header.cells), *(column.position + 1 for column in table.layout.columns))
    added = [Column(table.fields[name], at, name, None, None, 0, True) for at, name in enumerate(columns, start)]
    rows = [
        Row(row.label, [*row.cells[:start], *[""] * (start - len(row.cells)), *cells])
        for row, *cells in zip(table.rows, *columns.values(), strict=True)
    ]
    return replace(table, layout=table.layout._replace(columns=[*added, *table.layout.columns]), rows=rows)


def _own_rights(table: Table, row: dict[str, Any]) -> tuple[Right, ...]:
    rights: list[Call | Put] = []
    if row["call_date"] and row["call_price"]:
        rights.append(Call(row["call_date"], row["call_price"], style_name(row["call_style"], "american")))
        if row["call_price"] != 100 and not row["par_call_date"] and rights[0].style != "bermudan":
            table.origin.notice("one call", "a call's price holds until maturity; --calls gives a whole schedule")
    if row["par_call_date"]:
        rights.append(Call(row["par_call_date"]))
    if row["put_date"]:
        rights.append(Put(row["put_date"], row["put_price"] or 100.0))
    return tuple(map(Right, rights))


def _floating(row: dict[str, Any], marks: str) -> Floating | None:
    """None unless the row tells all that sets its coupons."""
    index = row["reset_index"] or ""
    needs_start = _TURNS_FLOATING.search(marks) or says_fixed(row["coupon_type"] or "")
    if (
        row["margin"] is None
        or (needs_start and not row["reset_date"])
        or re.search("[1-9y]", row["bounded"] or "", re.I)
    ):
        return None
    if _LONG_RATE.search(index) or (index and not (_TERM.search(index) or _OVERNIGHT.search(index))):
        return None
    kind = "term" if _TERM.search(index or marks) else "overnight"
    return Floating(row["margin"], row["reset_date"], kind, row["float_frequency"] or None, row["float_day_count"])


def _dated(table: Table, text: str | None, name: str, per: float) -> dict[datetime.date, float] | None:
    """A cell such as "2027-06-01: 5.5; 2029-06-01: 6", whose numbers are percent. A mere flag gives None."""
    if not text or not re.search("[:=]", text):
        return None
    pairs = [_PAIR.fullmatch(entry) for entry in re.split(r"[;|]", text) if entry.strip()]
    found = {table.spelling.date(pair[1]): float(pair[2].replace(",", ".")) / per for pair in pairs if pair}
    if len(found) < len(pairs):
        raise InputError(f"{name} must give each date once, as in '2027-06-01: 5; 2029-06-01: 6'; got {quoted(text)}")
    return found
