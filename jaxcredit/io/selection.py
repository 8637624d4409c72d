"""The issuer and the day of each row, and the rows that the caller asked for."""

import datetime
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

from jaxcredit.checks import InputError
from jaxcredit.io.parsing.cells import as_text, listed, tidy
from jaxcredit.io.parsing.date_cells import parse_date
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.limits import MAX_NAMED_ROWS, MAX_NAMES, check_limit
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table

Key = TypeVar("Key", bound=Hashable)

ISSUER = Field(
    "issuer",
    "text",
    "issuer name, reference entity, entity, obligor, company, company name, issuer ticker, name, short name, ticker, "
    "holding name, reference entity name",
)
# How a bond was sold or pays, which funds add to its issuer's name.
_SUFFIXES = re.compile(
    r"(?:[ ,-]+\(?(?:[ge]?mtn|(?:rule )?144 ?-?a|reg[ .-]?s|(?:fxd-)?frn|fxd|perp|pik)\b\)?)+$", re.IGNORECASE
)
QUOTE_DATE = Field(
    "quote_date", "date", "valuation date, price date, pricing date, as of date, as of, close date, date, trade date"
)


def grouped(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each key occurs."""
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return dict(groups)


def issuers(table: Table, default: str) -> list[str]:
    """Each row's issuer, which is `default` if the table has no such column."""
    if not table.has("issuer"):
        return [default] * len(table)
    usual = issuer_spellings(table)
    return [usual[name] for name in table.values("issuer")]


def issuer_spellings(table: Table) -> dict[str, str]:
    """The issuer behind each name in the table: its commonest spelling, with no suffix if it has several."""
    names = [name for name, _ in Counter(table.values("issuer", required=True)).most_common()]
    spellings = grouped(map(name_key, names))
    check_limit(table.origin.name, len(spellings), MAX_NAMES, "names")
    usual, merges = dict[str, str](), []
    for positions in spellings.values():
        own = [names[position] for position in positions]
        usual |= dict.fromkeys(own, _SUFFIXES.sub("", own[0]) if len(own) > 1 else own[0])
        if len(own) > 1:
            merges.append(" and ".join(map(repr, reversed(own))))
    if merges:
        table.origin.notice(
            "spelling", f"took {listed(merges, MAX_NAMED_ROWS, '; ')} for one issuer{' each' * (len(merges) > 1)}"
        )
    return usual


@functools.lru_cache(maxsize=MAX_NAMES)
def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, commas, a final point or a suffix such as MTN."""
    return " ".join(_SUFFIXES.sub("", name).casefold().replace(",", " ").split()).rstrip(".")


def select_issuer(table: Table, issuer: str | None) -> Table:
    """The rows of one issuer. Letter case, commas and a final point do not matter."""
    if issuer is None or not table.has("issuer"):
        return table
    names, wanted = [name or "" for name in table.extras("issuer")], as_text(tidy(str(issuer)))
    chosen = grouped(map(name_key, names)).get(name_key(wanted))
    if not chosen:
        likely_first = sorted(set(names) - {""}, key=lambda name: (wanted.casefold() not in name.casefold(), name))
        raise table.origin.error(f"no issuer {wanted!r}; the file has {listed(likely_first, 20)}")
    if nameless := [row for row, name in zip(table.rows, names, strict=True) if not name]:
        table.origin.notice("nameless", f"left out {row_list(nameless)}, with no issuer")
    return table.take(chosen)


def select_date(table: Table, date: datetime.date | None) -> tuple[Table, list[datetime.date]]:
    """The rows of `date`, or all if it is None, and each one's day: from its column, the caller or a title."""
    if not table.has("quote_date"):
        if date is None and (date := stated_date(table)) is None:
            raise table.origin.error("the file does not say which day it is for; give --date or a quote_date column")
        notice_other_date(table, date)
        return table, [date] * len(table)
    table = table.sound("quote_date", required=True)
    days = table.values("quote_date")
    if date is None:
        return table, days
    if date not in days:
        raise table.origin.error(f"no quotes for {date}; {nearest_dates(days, date)}")
    chosen = grouped(days)[date]
    return table.take(chosen), [date] * len(chosen)


def nearest_dates(days: Iterable[datetime.date], date: datetime.date) -> str:
    """The days on either side of one that is missing, for a message."""
    known = sorted(set(days))
    near = [day for day in known if day < date][-1:] + [day for day in known if day > date][:1]
    return f"the nearest {'dates are' if len(near) > 1 else 'date is'} {' and '.join(map(str, near))}"


def stated_date(table: Table) -> datetime.date | None:
    """The day that a title or a footer gives, with a notice. An as-of date outranks the day of a download."""
    found = {}
    for row, text in table.spelling.noted_dates(True) or table.spelling.noted_dates(False):
        try:
            found[table.spelling.date(text)] = row
        except InputError as error:
            raise table.origin.error(f"{error}, or give --date", row) from None
    if len(found) > 1:
        raise table.origin.error(f"the titles and footers give several dates, {listed(found)}; choose with --date")
    for date, row in found.items():
        table.origin.notice("date", f"took the date {date} from row {row.label}; --date gives another")
    return next(iter(found), None)


def notice_other_date(table: Table, date: datetime.date) -> None:
    """Report a title whose as-of date cannot be the day in use."""
    for row, text in table.spelling.noted_dates(True):
        if date not in (parse_date(text) or ()):
            table.origin.notice("date", f"row {row.label} dates the file {text!r}, but it is used for {date}")
