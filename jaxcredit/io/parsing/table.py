"""The one reader behind every table: declare `Field`s, and get typed columns and errors with a place.

table = read_table(source, [Field("name", "text", "issuer"), Field("spread", "rate", wide=True)], options)
names = table.values("name", required=True)
spreads = {tenor: table.values("spread", tenor=tenor) for tenor in table.tenors("spread")}
"""

import contextlib
import datetime
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jaxcredit.checks import InputError, host_numbers
from jaxcredit.instruments.dates import parse_tenor
from jaxcredit.io.parsing import cells
from jaxcredit.io.parsing.cells import Cell, Row, quoted
from jaxcredit.io.parsing.date_cells import FIRST_SHORT_YEAR, parse_date
from jaxcredit.io.parsing.fields import Column, Field
from jaxcredit.io.parsing.layout import Layout, check_widths, describe_header, find_layout
from jaxcredit.io.parsing.options import ReadOptions, check_options
from jaxcredit.io.parsing.origin import Origin, row_list
from jaxcredit.io.parsing.row_kinds import cell_at
from jaxcredit.io.parsing.sources import Source, open_source
from jaxcredit.io.parsing.spelling import PER_ONE, Spelling

# A two-digit year a little before the quote date is a matured contract, not one of a hundred years.
_YEARS_BACK = 20


def read_table(
    source: Source, fields: Sequence[Field], options: ReadOptions, *, needs: Sequence[str] = (), flag_prefix: str = ""
) -> "Table":
    """The table in `source`. Its cells are parsed only when `values` asks for them.

    Each of `needs` is a field that the table must have, or several as in "tenor|maturity". They also
    pick the sheet of a workbook. With the `flag_prefix` "curve-", messages name --curve-sheet and --curve-column.
    """
    check_options(options)
    origin, sheets = open_source(source, options, flag_prefix)
    layout = find_layout(origin, sheets, fields, needs, options)
    table = Table(origin, layout, Spelling(origin, layout, options), {f.name: f for f in fields}, layout.rows)
    for need in needs:
        table.require(*need.split("|"))
    check_widths(origin, layout)
    return table


@dataclass(frozen=True)
class Table:
    """Rows of a source. Methods take a row by its position here; messages give the user's own row number."""

    origin: Origin
    layout: Layout
    spelling: Spelling
    fields: dict[str, Field]
    rows: Sequence[Row]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, *names: str) -> bool:
        """Whether the table has a column for any of the fields, not counting those with a tenor in the header."""
        return any(column.field.name in names and not column.tenor for column in self.layout.columns)

    def tenors(self, name: str) -> list[str]:
        """The tenors in the headers of a wide field, shortest first."""
        found = {column.tenor for column in self.layout.columns if column.field.name == name and column.tenor}
        with self.blame():
            return sorted(found, key=tenor_years)

    def require(self, *names: str) -> None:
        """Raise unless the table has one of the fields."""
        if not any(column.field.name in names for column in self.layout.columns):
            wanted = self.fields[names[0]]
            unit = "" if wanted.kind != "rate" else "_bp" if wanted.unitless == "stop" else "_pct"
            raise self.origin.error(
                f"no column for {' or '.join(names)}; {describe_header(self.layout.header)}. "
                f"Name it with {self.origin.flag('column')} {wanted.name}{unit}=HEADER"
            )

    def columns(self, name: str, tenor: str | None = None) -> list[Column]:
        """The best matches for a field. There are several only if their units differ, as rows may use either."""
        found = [column for column in self.layout.columns if (column.field.name, column.tenor) == (name, tenor)]
        best = [column for column in found if column.rank == min(other.rank for other in found)]
        if len({column.unit for column in best}) < len(best):
            headers = " and ".join(f"{column.header!r} (column {column.position + 1})" for column in best)
            raise self.origin.error(f"{headers} both give {name}; rename one or use {self.origin.flag('column')}")
        return best

    def with_field(self, field: Field) -> "Table":
        """The same table, with other rules for the field of that name."""
        columns = [c._replace(field=field) if c.field.name == field.name else c for c in self.layout.columns]
        return replace(self, layout=self.layout._replace(columns=columns), fields={**self.fields, field.name: field})

    def take(self, positions: Iterable[int]) -> "Table":
        """The table of these rows alone."""
        return replace(self, rows=[self.rows[position] for position in positions])

    def skip(self, unwanted: Sequence[bool], reason: str) -> "Table":
        """The table without the marked rows, which a notice lists. A `reason` reads like "with no price"."""
        if dropped := [row for row, drop in zip(self.rows, unwanted, strict=True) if drop]:
            if len(dropped) == len(self):
                raise self.origin.error(f"nothing is left after skipping {row_list(dropped)}, {reason}")
            self.origin.notice(reason, f"skipped {row_list(dropped)}, {reason}")
        return self.take(position for position, drop in enumerate(unwanted) if not drop)

    def values(
        self, name: str, *, required: bool = False, tenor: str | None = None, after: Sequence[datetime.date] = ()
    ) -> list[Any]:
        """A field's value in each row, or None where the cell or the column is missing and not `required`.

        Rates are decimals. For dates that lie ahead, `after` gives each row's own day, which places two-digit years.
        """
        if required:
            self.require(name)
        columns = self.columns(name, tenor)
        known: dict[tuple[int, type, Cell, int], Any] = {}
        values = []
        for position, row in enumerate(self.rows):
            first_year = after[position].year - _YEARS_BACK if after else FIRST_SHORT_YEAR
            found = []
            for column in columns:
                cell = cell_at(row, column.position)
                if (key := (column.position, type(cell), cell, first_year)) not in known:
                    try:
                        known[key] = self._parse(cell, column, first_year)
                    except InputError as error:
                        raise self.origin.error(str(error), row, column.label) from None
                if known[key] is not None:
                    found.append(known[key])
            if len(found) > 1 and len({f"{v:.9g}" if isinstance(v, float) else v for v in found}) > 1:
                raise self.origin.error("the values differ", row, " and ".join(column.label for column in columns))
            if required and not found:
                raise self.error(position, name, "a value is needed")
            values.append(found[0] if found else None)
        return values

    def error(self, position: int, name: str | None, message: str) -> InputError:
        """An error that names the file, the row and, if given, the field."""
        columns = [column for column in self.layout.columns if column.field.name == name and not column.tenor]
        label = min(columns, key=lambda column: column.rank).label if columns else name
        return self.origin.error(message, self.rows[position], label)

    @contextlib.contextmanager
    def blame(self, position: int | None = None, name: str | None = None) -> Iterator[None]:
        """Adds the file, the row and the field to an `InputError` from code that knows nothing of files."""
        try:
            yield
        except InputError as error:
            raise (
                self.origin.error(str(error)) if position is None else self.error(position, name, str(error))
            ) from None

    def _parse(self, cell: Cell, column: Column, first_year: int) -> Any:
        kind = column.field.kind
        if cells.is_missing(cell, text=kind == "text"):
            return None
        if kind == "text":
            return cells.parse_text(cell)
        if kind == "frequency":
            return cells.parse_frequency(cell)
        if kind == "date" or (kind == "term" and not column.unit and parse_date(cell)):
            return self.spelling.date(cell, first_year)
        return self._tenor(cell, column) if kind in ("tenor", "term") else self._number(cell, column)

    def _tenor(self, cell: Cell, column: Column) -> str | float:
        tenor: str | float | None = cells.labelled_tenor(cell)
        if tenor is None:
            if not cells.as_text(cell).replace(",", "").replace(".", "").isdecimal():
                raise InputError(f"{quoted(cell)} is not {'a date or ' * (column.field.kind == 'term')}a tenor like 5Y")
            count = self.spelling.number(cell, column)[0]
            tenor = count if column.unit in (None, "years") else f"{count:g}{str(column.unit)[0].upper()}"
            if column.unit is None and count <= 150:
                self.origin.notice("tenor unit", f"no unit is given for {column.label}; read as years")
        tenor_years(tenor)
        return tenor

    def _number(self, cell: Cell, column: Column) -> float:
        zero = column.field.kind == "rate" and cells.as_text(cell).casefold() in ("zero", "zero coupon")
        value, unit = (0.0, None) if zero else self.spelling.number(cell, column)
        if column.field.kind == "rate":
            if unit and column.unit not in (None, "decimal", unit):
                raise InputError(f"{quoted(cell)} has another unit than its header")
            value /= PER_ONE[unit or self.spelling.rate_unit(column, value)]
        elif unit == "bp":
            raise InputError(f"{quoted(cell)} is in basis points, which this column cannot be")
        elif column.field.kind == "number":
            value *= 0.01 if unit else {"millions": 1e6, "thousands": 1e3}.get(column.unit or "", 1)
        described = f"{quoted(cell)} as a decimal" if column.field.kind == "rate" else "the value"
        return float(host_numbers(described, value, **column.field.limits))


def tenor_years(tenor: str | float) -> float:
    """The length of a tenor, without a calendar."""
    months, days = parse_tenor(tenor if isinstance(tenor, str) else f"{tenor:.8f}")
    return months / 12 + days / 365 if isinstance(tenor, str) else tenor
