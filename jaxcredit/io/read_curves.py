"""Discount curves from files and DataFrames."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Unpack

from jaxcredit.checks import InputError
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.instruments.dates import DateLike, to_date
from jaxcredit.io.bond_fields import DAY_COUNT, FREQUENCY
from jaxcredit.io.cds_rows import TENOR
from jaxcredit.io.curve_rows import build_curve
from jaxcredit.io.parsing.account import close, notice_bond_options
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table
from jaxcredit.io.selection import grouped, nearest_dates, notice_other_date, stated_date

_RATE = {"at_least": -0.5, "at_most": 2.0}
_FACTOR = {"above": 0.0, "at_most": 10.0}
_FIELDS = (
    Field("date", "date", "curve date, quote date, valuation date, as of date, as of, trade date, observation date"),
    replace(TENOR, synonyms=f"{TENOR.synonyms}, time"),
    Field("maturity", "term", "maturity date, end date, pillar date, node date, pillar, node", TENOR.limits),
    Field("discount_factor", "number", "discount factors, discount, df", _FACTOR, wide=True),
    # The codes are those of FRED's constant-maturity series and of the Federal Reserve's fitted curve.
    Field(
        "zero",
        "rate",
        "zero rate, zero yield, zero coupon rate, spot rate, spot",
        _RATE,
        "percent",
        wide=True,
        codes="sveny",
    ),
    Field(
        "par",
        "rate",
        "par yield, par rate, swap rate, swap, yield",
        _RATE,
        "percent",
        wide=True,
        bare=True,
        codes="[dw]?gs|svenpy",
    ),
    Field("rate", "rate", "interest rate, mid, value", _RATE, "percent"),
    Field("compounding", "text", "compounding frequency, comp"),
    FREQUENCY,
    DAY_COUNT,
    Field("spot_days", "number", "spot lag, settlement days, settlement lag", {"at_least": 0, "at_most": 10}),
    Field("currency", "text", "ccy, crncy"),
)
# From the kind that needs the fewest assumptions.
_KINDS = ("discount_factor", "zero", "par")


def read_curve(source: Source, **options: Unpack[ReadOptions]) -> DiscountCurve:
    """The curve of `date` from par yields, zero rates or discount factors. docs/files.md lists the layouts.

    `date` may be left out if the table holds one curve. Another day's curve is never used in its place.
    """
    return _Curves(source, options).only()


def read_curves(source: Source, **options: Unpack[ReadOptions]) -> Mapping[datetime.date, DiscountCurve]:
    """Every day's curve in a table, each built when first asked for. A missing day raises `InputError`.

    A table without dates lists none, and serves any day that is asked for.
    """
    return _Curves(source, options)


class _MissingDate(InputError, KeyError):
    """Also a KeyError, on which `Mapping.get` relies."""

    def __str__(self) -> str:
        return str(self.args[0])


class _Curves(Mapping[datetime.date, DiscountCurve]):
    def __init__(self, source: Source, options: ReadOptions):
        table = read_table(source, _FIELDS, options, needs=("par|zero|discount_factor|rate",), flag_prefix="curve-")
        self._table, self._kind = table, _kind(table)
        self._term_field = _term_field(table, self._kind)
        self._built: dict[datetime.date, DiscountCurve] = {}
        self._rows = self._rows_by_date()
        self._undated = not self._rows
        self._account()
        if (date := chosen_date(options)) is not None:
            self._rows = {date: self._positions(date)}

    def _account(self) -> None:
        """Curves are built later, so the columns that they will read are marked now."""
        table = self._table
        conventions = {
            "par": ["frequency", "day_count", "spot_days"],
            "zero": ["frequency", "day_count", "compounding"],
        }
        used = {"date", self._term_field, *conventions.get(self._kind, ())}
        for column in table.layout.columns:
            is_point = column.field.name == self._kind and bool(column.tenor) == (self._term_field is None)
            if is_point or column.field.name in used:
                table.origin.read.add(column.position)
        if len(currencies := {text.upper() for text in table.extras("currency") if text}) > 1:
            raise table.origin.error(f"holds curves in {listed(sorted(currencies))}; give one currency's")
        notice_bond_options(table)
        close(table, () if self._kind == "discount_factor" else ("day_count",))

    def _rows_by_date(self) -> dict[datetime.date, list[int]]:
        if not self._table.has("date") or self._term_field == "date":
            return self._origin_row()
        return dict(sorted(grouped(self._table.values("date", required=True)).items()))

    def _origin_row(self) -> dict[datetime.date, list[int]]:
        """Where the points are dates, an earliest discount factor of 1 marks the curve's own day."""
        if self._kind != "discount_factor" or self._term_field not in ("date", "maturity"):
            return {}
        terms = self._table.values(self._term_field, required=True)
        if not all(isinstance(term, datetime.date) for term in terms):
            return {}
        first = terms.index(min(terms))
        return {terms[first]: list(range(len(terms)))} if self._table.values(self._kind)[first] == 1 else {}

    def _positions(self, date: datetime.date) -> list[int]:
        if self._undated:
            self._table.origin.notice("undated", f"the curve has no date of its own; it is used as given for {date}")
            notice_other_date(self._table, date)
            return list(range(len(self._table)))
        if date not in self._rows:
            raise _MissingDate(f"{self._table.origin.name}: no curve for {date}; {nearest_dates(self._rows, date)}")
        return self._rows[date]

    def only(self) -> DiscountCurve:
        """The table's one curve."""
        if len(self) > 1:
            span = f"{len(self):,} curves, from {min(self)} to {max(self)}"
            raise self._table.origin.error(f"holds {span}; choose one with --date")
        if self._rows:
            return self[next(iter(self))]
        return build_curve(self._table, self._kind, self._term_field, stated_date(self._table))

    def __getitem__(self, date: DateLike) -> DiscountCurve:
        day = to_date("date", date)
        if day not in self._built:
            self._built[day] = build_curve(self._table.take(self._positions(day)), self._kind, self._term_field, day)
        return self._built[day]

    def __contains__(self, date: object) -> bool:
        return isinstance(date, datetime.date | str) and (self._undated or to_date("date", date) in self._rows)

    def __iter__(self) -> Iterator[datetime.date]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __bool__(self) -> bool:
        # An undated table lists no days, and still serves them all.
        return True

    def __repr__(self) -> str:
        return f"<curves of {self._table.origin.name} for {'any day' if self._undated else f'{len(self):,} days'}>"


def _kind(table: Table) -> str:
    """Which of `_KINDS` the table quotes. A column that the user named comes first."""
    ranks = {column.field.name: column.rank for column in sorted(table.layout.columns, key=lambda c: -c.rank)}
    kinds = sorted((kind for kind in _KINDS if kind in ranks), key=lambda kind: ranks[kind] >= 0)
    if not kinds:
        header, flag = table.columns("rate")[0].header, table.origin.flag("column")
        raise table.origin.error(
            f"{header!r} may hold par yields or zero rates; use {flag} 'par_pct={header}' or 'zero_pct={header}'"
        )
    if len(kinds) > 1 and ranks[kinds[0]] >= 0:
        table.origin.notice("kind", f"has {' and '.join(kinds)} columns; used {kinds[0]}")
    return kinds[0]


def _term_field(table: Table, kind: str) -> str | None:
    """The field that places each point, or None where the headers do."""
    if not table.has(kind):
        return None
    for name in ("maturity", "tenor"):
        if table.has(name):
            return name
    if kind == "par" or not table.has("date"):
        table.require("tenor", "maturity")
    return "date"
