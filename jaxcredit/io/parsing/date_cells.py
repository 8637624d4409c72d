"""Dates as people write them, and the date that a title or a footer states."""

import datetime
import re
import unicodedata
from typing import NamedTuple

from jaxcredit.io.parsing.cells import Cell, plain_dashes

# Two-digit years fall in the hundred years that start here, unless the caller knows better.
FIRST_SHORT_YEAR = 1969


class Day(NamedTuple):
    """A cell's date if the day comes first and if the month does; None where it cannot be that."""

    day_first: datetime.date | None
    month_first: datetime.date | None
    short_year: bool = False


_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_ISO = re.compile(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[日.]?")
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:\.0+)?")
_NUMERIC = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"\d{5,6}(?:[.,]\d+)?")
_GAP, _DAY, _MONTH = r"[-/., ]*", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,10})"
_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}",
        rf"{_MONTH}{_GAP}{_DAY}[-/., ]+{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}",
    )
]
_CLOCK = re.compile(r"(?:t|,? )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:[a-z]{1,4})?(?:[+-]\d\d:?(?:\d\d)?)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_IN_TEXT = re.compile(
    r"(?<![\w./-])(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?(?:st|nd|rd|th)?[-. ]*[a-z]{3,10}[-., ]*\d{2,4}"
    r"|[a-z]{3,10}[-. ]+\d\d?(?:st|nd|rd|th)?[-, ]+\d{4})(?![\d/])"
)
_AS_OF = re.compile(r"\b(?:as[ -]?(?:of|at)(?: date)?|(?:valuation|quote|pric(?:e|ing)|curve|close)[ _]date)\W*$")
_PRODUCED = re.compile(r"(?:^|^\W*date|\b(?:downloaded|exported|generated|created|retrieved|printed)(?: on| at)?)\W*$")


def parse_date(cell: Cell, first_year: int = FIRST_SHORT_YEAR) -> Day | None:
    """The readings of a tidy cell, or None if it is no date. A time of day is dropped."""
    if isinstance(cell, datetime.date):
        return _certain(cell.year, cell.month, cell.day)
    if isinstance(cell, int | float):
        cell = f"{cell:.6f}"
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = cell if _ISO.fullmatch(cell) else _WEEKDAY.sub("", _CLOCK.sub("", _fold(cell)))
    if match := _ISO.fullmatch(text) or _COMPACT.fullmatch(text):
        return _certain(int(match[1]), int(match[2]), int(match[3]))
    if match := _NUMERIC.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4], first_year)
        day = Day(_date(year, second, first), _date(year, first, second), len(match[4]) == 2)
        return day if day.day_first or day.month_first else None
    if _SERIAL.fullmatch(text):
        date = datetime.date(1899, 12, 30) + datetime.timedelta(int(re.split("[.,]", text)[0]))
        return Day(date, date) if 1950 <= date.year <= 2198 else None
    for pattern in _NAMED:
        if (match := pattern.fullmatch(text)) and (month := _month(match["month"])):
            return _certain(_year(match["year"], first_year), month, int(match["day"]), len(match["year"]) == 2)
    return None


def stated_dates(line: str, *, as_of: bool) -> list[str]:
    """The dates that a line of prose gives `as_of` its data, or else as the day the file was made."""
    text, label = _fold(line[:300]), _AS_OF if as_of else _PRODUCED
    return [
        match[0] for match in _IN_TEXT.finditer(text) if label.search(text[: match.start()]) and parse_date(match[0])
    ]


def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", plain_dashes(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _month(word: str) -> int | None:
    months = {
        month for month, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())
    }
    return months.pop() if len(months) == 1 else None


def _year(digits: str, first_year: int) -> int:
    return int(digits) if len(digits) == 4 else first_year + (int(digits) - first_year) % 100


def _date(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def _certain(year: int, month: int, day: int, short_year: bool = False) -> Day | None:
    date = _date(year, month, day)
    return None if date is None else Day(date, date, short_year)
