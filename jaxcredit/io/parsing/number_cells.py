"""Numbers as people write them: either decimal mark, grouped digits, units, fractions and 32nds."""

import datetime
import math
import re
import unicodedata
from typing import NamedTuple

from jaxcredit.io.parsing.cells import Cell, Percent, plain_dashes


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point and if it is a comma; None where it cannot be that."""

    with_point: float | None
    with_comma: float | None
    unit: str | None = None

    def under(self, mark: str) -> float | None:
        """The value if the decimal mark is `mark`."""
        return self.with_point if mark == "." else self.with_comma


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separator} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(rf"(?:(?:{grouped}{indian}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CURRENCY = r"(?:[$€£¥]|us\$|usd|eur|gbp|chf|jpy|cad|aud)"
_MONEY = re.compile(rf"^([-+(]?) ?{_CURRENCY} ?| ?{_CURRENCY}(\)?)$")
_UNIT = re.compile(r" ?(?:(%|pct|percent)|bps?)(\)?)$")
_FRACTION = re.compile(r"(?:(\d{1,4})[ -])?(\d{1,3})/(2|4|8|16|32|64|128|256)")
_THIRTY_SECONDS = re.compile(r"(\d{1,3})[-:]([0-2]\d|3[01])(?:(\+)|([0-7])| ([1-7])/([248]))?")
_VULGAR = re.compile(" ?([¼½¾⅛⅜⅝⅞])")
_LONGEST = 60


def parse_number(cell: Cell, *, price: bool = False) -> Number | None:
    """The readings of a tidy cell, or None if it is no number. Only a `price` may be in 32nds."""
    if isinstance(cell, int | float):
        unit = "pct" if isinstance(cell, Percent) else None
        return Number(float(cell), float(cell), unit) if math.isfinite(cell) else None
    if not isinstance(cell, str):
        value = _undated(cell)
        return None if value is None else Number(value, value)
    if len(cell) > _LONGEST:
        return None
    text, unit = _MONEY.sub(r"\1\2", _plain_signs(cell).lower()), None
    if match := _UNIT.search(text):
        text, unit = text[: match.start()] + match[2], "pct" if match[1] else "bp"
    sign, text = _split_sign(text)
    if (value := _fraction(text, price)) is not None:
        return Number(sign * value, sign * value, unit)
    point, comma = (_decimal(text, mark, sign) for mark in ".,")
    return None if point is None and comma is None else Number(point, comma, unit)


def _plain_signs(text: str) -> str:
    if text.isascii():
        return text
    text = _VULGAR.sub(lambda match: " " + unicodedata.normalize("NFKC", match[1]), plain_dashes(text))
    return text.replace("\u2044", "/").strip()


def _split_sign(text: str) -> tuple[int, str]:
    if text[:1] == "(" and text[-1:] == ")":
        return -1, text[1:-1].strip()
    if text[:1] in ("+", "-"):
        return (-1 if text[0] == "-" else 1), text[1:].strip()
    return (-1, text[:-1]) if text.endswith("-") else (1, text)


def _decimal(text: str, mark: str, sign: int) -> float | None:
    if not _PATTERNS[mark].fullmatch(text):
        return None
    value = sign * float(re.sub(rf"[^\de+{mark}-]", "", text).replace(",", "."))
    return value if math.isfinite(value) else None


def _fraction(text: str, price: bool) -> float | None:
    if price and (match := _THIRTY_SECONDS.fullmatch(text)):
        whole, ticks, plus, eighths, top, bottom = match.groups()
        part = 0.5 if plus else int(eighths) / 8 if eighths else int(top) / int(bottom) if top else 0
        return int(whole) + (int(ticks) + part) / 32 if part < 1 else None
    if (match := _FRACTION.fullmatch(text)) and int(match[2]) < int(match[3]):
        return int(match[1] or 0) + int(match[2]) / int(match[3])
    return None


def _undated(cell: datetime.date | datetime.time | datetime.timedelta) -> float | None:
    """The number in a workbook's cell that has a date format by mistake: 5.75 arrives as 5 January 1900, 18:00."""
    day = datetime.timedelta(1)
    if isinstance(cell, datetime.timedelta):
        return cell / day
    origin = datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(origin, cell)
    elif not isinstance(cell, datetime.datetime):
        cell = datetime.datetime.combine(cell, datetime.time())
    # A later date was typed as one, or the spreadsheet made it from text such as 5/8: the number is lost.
    if not 1899 <= cell.year < 1904:
        return None
    days = (cell.replace(tzinfo=None) - origin) / day
    # Spreadsheets count a 29 February 1900. The cell is exact only to the millisecond.
    return round(days + (days >= 60), 7)
