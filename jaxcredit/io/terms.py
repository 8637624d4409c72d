"""Joins a second table, of bonds' terms, to a table of quotes or trades."""

import datetime
import re
from dataclasses import replace
from typing import Any

from jaxcredit.checks import InputError
from jaxcredit.io.bond_fields import BOND_WATCH, MATURITY, TERM_FIELDS
from jaxcredit.io.curve_choice import CURVE_FIELDS, CURVE_WATCH
from jaxcredit.io.parsing.account import close
from jaxcredit.io.parsing.cells import Row, as_text, is_missing
from jaxcredit.io.parsing.fields import Column
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.row_kinds import cell_at
from jaxcredit.io.parsing.table import Table, read_table
from jaxcredit.io.peer_groups import GROUP_FIELDS
from jaxcredit.io.selection import ISSUER
from jaxcredit.io.tolerance import FUND

_FIELDS = (ISSUER, *TERM_FIELDS, *CURVE_FIELDS, *GROUP_FIELDS)
_HOLDS_CUSIP = re.compile(r"(?:US|CA)(\w{9})\d")


def with_terms(table: Table) -> Table:
    """The table with the columns of its `terms` option, whose values outrank its own except for the issuer."""
    options = table.options
    if options.get("terms") is None:
        return table
    table.require("id")
    own: ReadOptions = {"sheet": options.get("terms_sheet"), "columns": options.get("terms_columns")}
    own |= {
        "day_first": options.get("day_first"),
        "decimal": options.get("decimal"),
        "encoding": options.get("encoding"),
    }
    terms = read_table(options["terms"], _FIELDS, own, needs=("id",), flag_prefix="terms-", tolerance=lambda _: FUND)
    terms = terms.with_field(replace(MATURITY, kind="date"))
    names = [f.name for f in _FIELDS if terms.has(f.name) and not (f.name in ("id", "issuer") and table.has(f.name))]
    # The day places two-digit years.
    day = chosen_date(options) or min(filter(None, table.extras("quote_date")), default=None)
    after = {name: [day] * len(terms) if day and name in ("maturity", "last_coupon") else [] for name in names}
    columns = [terms.attempts(name, after=after[name]) for name in names]
    records = [[column[position] for column in columns] for position in range(len(terms))]
    found = _matches(table, terms, records)
    if not any(record is not None for record in found):
        raise terms.origin.error(f"none of its identifiers is in {table.origin.name}")
    close(
        replace(terms, origin=replace(terms.origin, skipped=0)),
        [name for name in (*BOND_WATCH, *CURVE_WATCH) if name in terms.fields],
    )
    _notice_differences(table, names, found, day)

    start = len(table.layout.header.cells)
    added = [Column(table.fields[name], at, name, None, None, 0, True) for at, name in enumerate(names, start)]
    rows = [
        Row(row.label, [*row.cells[:start], *[""] * (start - len(row.cells)), *(record or [None] * len(names))])
        for row, record in zip(table.rows, found, strict=True)
    ]
    ends = zip(table.attempts("maturity"), table.attempts("tenor"), strict=True)
    bare = [record is None and end == (None, None) for record, end in zip(found, ends, strict=True)]
    if kept := [row for row, record, drop in zip(rows, found, bare, strict=True) if record is None and not drop]:
        table.origin.notice("no terms", f"{terms.origin.name} has nothing for {row_list(kept)}; used the row alone")
    joined = replace(table, layout=table.layout._replace(columns=[*table.layout.columns, *added]), rows=rows)
    return joined.skip(bare, f"with no terms in {terms.origin.name}")


def identifiers(table: Table) -> list[list[str]]:
    """Each row's identifiers, best first, with the CUSIP inside a North American ISIN."""
    columns = sorted((c for c in table.layout.columns if c.field.name == "id"), key=lambda column: column.rank)
    table.origin.read.update(column.position for column in columns)
    found = []
    for row in table.rows:
        cells = (cell_at(row, column.position) for column in columns)
        texts = [as_text(cell).upper() for cell in cells if not is_missing(cell, text=True)]
        # A spreadsheet drops the leading zeros of a CUSIP that is all digits.
        texts += [text.zfill(9) for text in texts if text.isdecimal() and 6 <= len(text) < 9]
        found.append([key for text in texts for key in (text, *_HOLDS_CUSIP.findall(text[:13]))])
    return found


def _matches(table: Table, terms: Table, records: list[list[Any]]) -> list[list[Any] | None]:
    """The terms of each row, by the first of its identifiers that the other table has."""
    places: dict[str, list[int]] = {}
    for position, keys in enumerate(identifiers(terms)):
        for key in keys:
            places.setdefault(key, []).append(position)
    found: list[list[Any] | None] = []
    for keys in identifiers(table):
        rows = next((places[key] for key in keys if key in places), [])
        for position in rows[1:]:
            if records[position] != records[rows[0]]:
                raise terms.error(position, "id", f"{keys[0]} has other terms in row {terms.rows[rows[0]].label}")
        found.append(records[rows[0]] if rows else None)
    return found


def _notice_differences(
    table: Table, names: list[str], found: list[list[Any] | None], day: datetime.date | None
) -> None:
    for name in ("maturity", "coupon", "frequency"):
        if name in names and table.has(name):
            own, at = table.attempts(name, after=[day] * len(table) if day else []), names.index(name)
            rows = [
                row
                for row, value, record in zip(table.rows, own, found, strict=True)
                if record and None not in (value, record[at]) and not isinstance(value, InputError)
                if value != record[at]
            ]
            if rows:
                table.origin.notice(f"other {name}", f"the terms give another {name} in {row_list(rows)}; used theirs")
