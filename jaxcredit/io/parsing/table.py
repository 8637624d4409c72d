"""The one reader behind every table: declare `Field`s, and get typed columns and errors with a place.

table = read_table(source, [Field("name", "text", "issuer"), Field("spread", "rate", wide=True)], options)
names = table.values("name", required=True)
spreads = {tenor: table.values("spread", tenor=tenor) for tenor in table.tenors("spread")}
"""

import contextlib
import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from jaxcredit.checks import InputError
from jaxcredit.io.parsing.cells import Cell, Row, as_text, is_missing, listed
from jaxcredit.io.parsing.date_cells import FIRST_SHORT_YEAR
from jaxcredit.io.parsing.fields import Column, Field
from jaxcredit.io.parsing.layout import Layout, describe_header, find_layout, width_faults
from jaxcredit.io.parsing.limits import MAX_NAMED_ROWS
from jaxcredit.io.parsing.options import ReadOptions, check_options
from jaxcredit.io.parsing.origin import Origin, Unsettled, row_list
from jaxcredit.io.parsing.row_kinds import cell_at
from jaxcredit.io.parsing.sources import Source, open_source
from jaxcredit.io.parsing.spelling import Spelling
from jaxcredit.io.parsing.values import parse_cell, tenor_years

Result = TypeVar("Result")

# A two-digit year a little before the quote date is a matured contract, not one of a hundred years.
_YEARS_BACK = 20
# With fewer sound rows than this, a broken one is too much of the file to do without.
_FEWEST_SOUND = 3


def read_table(
    source: Source,
    fields: Sequence[Field],
    options: ReadOptions,
    *,
    needs: Sequence[str] = (),
    flag_prefix: str = "",
    tolerance: Callable[["Table"], float] | None = None,
) -> "Table":
    """The table in `source`. Its cells are parsed only when `values` asks for them.

    Each of `needs` is a field that the table must have, or several as in "tenor|maturity". They also
    pick the sheet of a workbook. With the `flag_prefix` "curve-", messages name --curve-sheet and --curve-column.
    `tolerance` gives the share of broken rows below which they are set aside. By default one stops the reading.
    """
    check_options(options)
    origin, sheets = open_source(source, options, flag_prefix)
    layout = find_layout(origin, sheets, fields, needs, options)
    spelling = Spelling(origin, layout, options)
    table = Table(origin, layout, spelling, {f.name: f for f in fields}, layout.rows, options)
    for need in needs:
        table.require(*need.split("|"))
    table = replace(table, tolerance=tolerance(table)) if tolerance else table
    return table.without({at: table.error(at, None, fault) for at, fault in width_faults(layout).items()})


def taken(value: Any) -> Any:
    """An entry of `Table.attempts` as a value."""
    if isinstance(value, InputError):
        raise value
    return value


@dataclass(frozen=True)
class Table:
    """Rows of a source. Methods take a row by its position here; messages give the user's own row number.

    Rows leave it in two ways, and are named either way: `skip` for those of a kind that the reader does not take,
    and `without` for broken ones.
    """

    origin: Origin
    layout: Layout
    spelling: Spelling
    fields: dict[str, Field]
    rows: Sequence[Row]
    options: ReadOptions = field(default_factory=lambda: ReadOptions())
    tolerance: float = 0.0
    _parsed: dict[str, dict[tuple, Any]] = field(default_factory=dict)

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
                f"no column for {' or '.join(names[:4])}; {describe_header(self.layout.header)}. "
                f"Name it with {self.origin.flag('column')} {wanted.name}{unit}=HEADER"
            )

    def columns(self, name: str, tenor: str | None = None) -> list[Column]:
        """The best matches for a field. There are several only if their units differ, as rows may use either."""
        found = [column for column in self.layout.columns if (column.field.name, column.tenor) == (name, tenor)]
        if found and found[0].field.joint:
            return found
        own = [column for column in found if not column.joined]
        best = [column for column in own if column.rank == min(other.rank for other in own)]
        if len({column.unit for column in best}) < len(best):
            headers = " and ".join(f"{column.header!r} (column {column.position + 1})" for column in best)
            raise self.origin.error(f"{headers} both give {name}; rename one or use {self.origin.flag('column')}")
        return [column for column in found if column.joined] + best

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
            most = MAX_NAMED_ROWS if len(dropped) < len(self) else 12
            names = listed(filter(None, map(self._identifier, dropped)), most)
            message = f"{row_list(dropped, most)}, {reason}{names and ': '}{names}"
            if len(dropped) == len(self):
                raise self.origin.error(f"nothing is left after skipping {message}")
            self.origin.notice(message, f"skipped {message}")
            self.origin.skipped += len(dropped)
        return self.take(position for position, drop in enumerate(unwanted) if not drop)

    def without(self, faults: Mapping[int, InputError]) -> "Table":
        """The table without the broken rows at these positions. Too many of them raise the first fault."""
        if not faults:
            return self
        sound, broken = len(self) - len(faults), self.origin.broken + len(faults)
        if sound < _FEWEST_SOUND or broken >= self.tolerance * (sound + broken):
            others = f" ({len(faults):,} of {len(self):,} rows are broken)" if len(faults) > 1 else ""
            raise InputError(f"{faults[min(faults)]}{others}")
        described = []
        for position in sorted(faults):
            name, fault = self._identifier(self.rows[position]), str(faults[position])
            described.append(fault.removeprefix(f"{self.origin.name}, ") + (f" ({name})" if name else ""))
        message = f"skipped {listed(described, MAX_NAMED_ROWS, '; ')}"
        self.origin.notice(message, message)
        self.origin.skipped, self.origin.broken = self.origin.skipped + len(faults), broken
        return self.take(position for position in range(len(self)) if position not in faults)

    def sound(self, *names: str, required: bool = False, after: Sequence[datetime.date] = ()) -> "Table":
        """The table `without` the rows in which one of these fields cannot be read."""
        faults: dict[int, InputError] = {}
        for name in names:
            if required:
                self.require(name)
            for tenor in [None, *self.tenors(name)]:
                for position, value in enumerate(
                    self.attempts(name, required=required and not tenor, tenor=tenor, after=after)
                ):
                    if isinstance(value, Unsettled):
                        raise value
                    if isinstance(value, InputError):
                        faults.setdefault(position, value)
        return self.without(faults)

    def each(self, build: Callable[[int], Result]) -> tuple["Table", list[Result]]:
        """The table `without` the positions at which `build` raises, and its results for the others."""
        results, faults = [], {}
        for position in range(len(self)):
            try:
                results.append(build(position))
            except Unsettled:
                raise
            except InputError as error:
                faults[position] = error
        return self.without(faults), results

    def values(
        self, name: str, *, required: bool = False, tenor: str | None = None, after: Sequence[datetime.date] = ()
    ) -> list[Any]:
        """A field's value in each row, or None where the cell or the column is missing and not `required`.

        Rates are decimals. For dates that lie ahead, `after` gives each row's own day, which places two-digit years.
        """
        if required:
            self.require(name)
        return list(map(taken, self.attempts(name, required=required, tenor=tenor, after=after)))

    def extras(self, name: str, tenor: str | None = None) -> list[Any]:
        """Like `values`, for a field that the reader can do without: what cannot be read is None."""
        read = set(self.origin.read)
        try:
            values = [None if isinstance(value, InputError) else value for value in self.attempts(name, tenor=tenor)]
        except InputError:
            values = [None] * len(self)
        if all(value is None for value in values):
            self.origin.read = read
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

    def _identifier(self, row: Row) -> str:
        """What the user calls a row: its first id, or else its issuer and its maturity."""
        found = {"id": "", "issuer": "", "maturity": ""}
        for column in sorted(self.layout.columns, key=lambda column: -column.rank):
            cell = cell_at(row, column.position)
            if column.field.name in found and isinstance(cell, Cell) and not is_missing(cell, text=True):
                found[column.field.name] = repr(as_text(cell)[:60])[1:-1]
        return found["id"] or f"{found['issuer']} {found['maturity']}".strip()

    def attempts(
        self, name: str, *, required: bool = False, tenor: str | None = None, after: Sequence[datetime.date] = ()
    ) -> list[Any]:
        """Like `values`, with an error in the place of each cell that cannot be read. `taken` raises it."""
        columns = self.columns(name, tenor)
        self.origin.read.update(column.position for column in columns)
        years = [day.year - _YEARS_BACK for day in after] or [FIRST_SHORT_YEAR] * len(self)
        parsed = [self._column(column, years) for column in columns] or [[None] * len(self)]
        values = parsed[0]
        if len(parsed) > 1:
            values = [self._one(found, columns, row) for row, *found in zip(self.rows, *parsed, strict=True)]
        if required:
            values = [self.error(at, name, "a value is needed") if v is None else v for at, v in enumerate(values)]
        return values

    def _column(self, column: Column, first_years: Sequence[int]) -> list[Any]:
        if column.joined:
            return [row.cells[column.position] for row in self.rows]
        known, values = self._parsed.setdefault(repr(column), {}), []
        for row, first_year in zip(self.rows, first_years, strict=True):
            raw = row.cells[column.position] if column.position < len(row.cells) else ""
            try:
                if (key := (type(raw), raw, first_year)) not in known:
                    known[key] = parse_cell(self.spelling, cell_at(row, column.position), column, first_year)
                values.append(known[key])
            except InputError as error:
                placed = self.origin.error(str(error), row, column.label)
                values.append(Unsettled(str(placed)) if isinstance(error, Unsettled) else placed)
        return values

    def _one(self, found: Sequence[Any], columns: Sequence[Column], row: Row) -> Any:
        """The value of a field that has several columns. A joined one outranks the table's own."""
        given = [value for value in found if value is not None]
        if columns[0].field.joint:
            return " | ".join(value for value in given if isinstance(value, str)) or None
        if columns[0].joined and found[0] is not None:
            return found[0]
        if errors := [value for value in given if isinstance(value, InputError)]:
            return errors[0]
        if len({f"{value:.9g}" if isinstance(value, float) else value for value in given}) > 1:
            return self.origin.error("the values differ", row, " and ".join(column.label for column in columns))
        return given[0] if given else None
