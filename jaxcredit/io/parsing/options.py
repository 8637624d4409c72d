"""What a caller can say about a table that the table does not say itself."""

import codecs
import datetime
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from jaxcredit.checks import InputError, check_choice, check_type
from jaxcredit.instruments.dates import DateLike, to_date


class ReadOptions(TypedDict, total=False):
    """The keyword arguments of every reader. None is the same as leaving one out."""

    date: DateLike | None  # selects a day, or supplies it when the file has none
    sheet: str | int | None  # a name, or a position from 1
    columns: Mapping[str, str] | None  # our name, which may carry a unit, to the file's header
    day_first: bool | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    # The rest are for tables of bonds.
    terms: Any  # a second table, joined on the identifier
    terms_sheet: str | int | None
    terms_columns: Mapping[str, str] | None
    frequency: int | str | None
    day_count: str | None
    settlement_days: int | None
    calls: Any  # a table of calls and puts, matched on the identifier
    calls_sheet: str | int | None
    calls_columns: Mapping[str, str] | None
    calendar: str | None
    payment_adjustment: str | None
    ex_dividend_days: int | None
    # For a curve of swap rates.
    spot_days: int | None


BOND_OPTIONS = (
    "terms",
    "terms_sheet",
    "terms_columns",
    "frequency",
    "day_count",
    "settlement_days",
    "calls",
    "calls_sheet",
    "calls_columns",
    "calendar",
    "payment_adjustment",
    "ex_dividend_days",
)


def check_options(options: ReadOptions) -> None:
    """Raise on an unknown option or an impossible value."""
    for name in options:
        check_choice("a reader's option", name, ReadOptions.__annotations__)
    check_choice("day_first", options.get("day_first"), (True, False, None))
    if options.get("decimal") not in (".", ",", None):
        raise InputError(f"decimal must be '.' or ',', got {options['decimal']!r}")
    columns = options.get("columns") or {}
    check_type("columns", columns, Mapping, "a mapping such as {'spread_bp': 'Mid'}")
    if encoding := options.get("encoding"):
        try:
            "".encode(codecs.lookup(encoding).name)
        except (LookupError, TypeError, UnicodeError):
            raise InputError(f"encoding must be a name such as utf-8 or cp1252, got {encoding!r}") from None
    chosen_date(options)


def chosen_date(options: ReadOptions) -> datetime.date | None:
    """The `date` option as a date."""
    date = options.get("date")
    return None if date is None else to_date("date", date)
