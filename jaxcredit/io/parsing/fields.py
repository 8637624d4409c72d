"""The fields that a reader declares, and how a file's headers match them."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from jaxcredit.checks import InputError
from jaxcredit.io.parsing.cells import TENOR_UNIT, Cell, as_text, labelled_tenor, listed, tidy

Kind: TypeAlias = Literal["text", "date", "number", "price", "rate", "tenor", "term", "frequency"]

ALL_TENORS, IGNORE = "*", "ignore"
_UNITS = {
    "pct": "pct|percent(?:age)?",
    "bp": "bps?|basispoints?",
    "decimal": "decimals?|fraction",
    "years": "years?|yrs?",
    "months": "months?",
    "days": "days?",
    "millions": "millions?|mm|mn|mio|mln",
    "thousands": "thousands?|000s?|k",
}
_UNITS_OF_KIND = {
    "rate": ("pct", "bp", "decimal"),
    "price": ("pct",),
    "number": ("millions", "thousands"),
    "tenor": ("years", "months", "days"),
    "term": ("years", "months", "days"),
}
_TENOR = re.compile(rf"(?<![\d.])\d+(?:[.,]\d+)?[ _-]?(?:{TENOR_UNIT})(?=bp|pct|[^a-z]|$)")
_POINTS = re.compile(r"(?<!basis )\b(points|pts|puf)\b")
_PLAIN_NUMBER = re.compile(r"\d{1,3}(?:\.\d+)?")
_DECORATION = re.compile(r"(?<![a-z])(?:usd|eur|gbp|chf|jpy|per 100|p\.a\.|yyyy-mm-dd)(?![a-z])")


@dataclass(frozen=True)
class Field:
    """A column that a reader wants. Headers match whatever their case, spacing and punctuation.

    `name` has no unit: a rate named "spread" matches `spread_bp` and `Spread (%)`. `synonyms` are separated by
    commas, best first, after the name unless they place it.
    A "tenor" is read as "6M" or as a float of years, and a "term" is a tenor or a date.
    `limits` are those of `host_numbers`, and rates are held to them as decimals.

    `unitless` is the rule for a rate with no unit: "stop"; "percent", with a notice, if the column reaches 0.3;
    "yield", likewise if most of it does, since a distressed yield reaches 0.3 as a decimal too;
    or "fraction", which is a decimal unless every value exceeds 1. `points` are percent, if a header says so.

    A `wide` field also matches headers with a tenor, such as `spread_5y_bp`, and if `bare`, `10 Yr` alone.
    `codes` is a pattern for what precedes the tenor in a series code such as DGS10, whose unit is percent.

    A field that changes what a row means has a `hint`, a pattern for the words of a header, or `tells`, one for
    cells: a column that fits either may not be left unread, unless all its cells are the `usual` value, which is
    assumed anyway. A `joint` text field gathers all its columns, and with them those that fit its hint.
    """

    name: str
    kind: Kind
    synonyms: str = ""
    limits: Mapping[str, float] = field(default_factory=dict)
    unitless: Literal["stop", "percent", "yield", "fraction"] = "stop"
    wide: bool = False
    bare: bool = False
    codes: str = ""
    joint: bool = False
    hint: str = ""
    tells: str = ""
    usual: str = ""
    points: bool = False

    @functools.cached_property
    def keys(self) -> list[str]:
        """The headers that match, best first, without spaces or units."""
        others = [_squash(name) for name in self.synonyms.split(",") if name.strip()]
        return others if _squash(self.name) in others else [_squash(self.name), *others]


class Column(NamedTuple):
    """A file's column that holds a field."""

    field: Field
    position: int
    header: str
    unit: str | None
    tenor: str | None
    rank: int  # lower is a better match; the user's own mapping is -1
    joined: bool = False  # it comes from another table, and its cells are values already

    @property
    def label(self) -> str:
        """The column in a message: the file's header, and our name for it where that differs."""
        same = _squash(self.field.name) in _squash(self.header) or self.tenor
        return self.header if same else f"{self.header} ({self.field.name})"


def _fold(header: str) -> str:
    return unicodedata.normalize("NFKC", header).casefold().replace("%", " pct ")


def _squash(header: str) -> str:
    return re.sub(r"[\W_]", "", _fold(header))


def header_words(header: str) -> str:
    """A header in lower case with a space between its words: "midYield_5Y" is "mid yield 5y"."""
    return " ".join(re.findall(r"[^\W_]+", _fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))))


def header_tenor(header: str) -> str | None:
    """The tenor that a header holds, with its unit."""
    return next((tenor for _, _, tenor in _readings(header[:80]) if tenor), None)


def _coded_tenor(header: str, wanted: Field) -> str | None:
    match = wanted.codes and re.fullmatch(rf"(?:{wanted.codes})(\d+)({TENOR_UNIT})?", _squash(header))
    return labelled_tenor(match[1] + (match[2] or "y")) if match else None


@functools.lru_cache(maxsize=4096)
def _readings(header: str) -> list[tuple[str, str | None, str | None]]:
    """Each way to split a header into a key, a unit and a tenor."""
    text = _DECORATION.sub(" ", _fold(header))
    splits: list[tuple[str, str | None]] = [(_squash(text), None)]
    if match := _TENOR.search(text):
        splits.append((_squash(text[: match.start()] + text[match.end() :]), labelled_tenor(match[0].replace("_", ""))))
    elif tenor := labelled_tenor(header):
        splits.append(("", tenor))
    readings: list[tuple[str, str | None, str | None]] = []
    for key, tenor in splits:
        readings.append((key, None, tenor))
        for unit, spelled in _UNITS.items():
            if match := re.fullmatch(rf"(.*?)(?:in)?(?:{spelled})", key) or re.fullmatch(rf"(?:{spelled})(.+)", key):
                readings.append((match[1], unit, tenor))
                # The "in" of "margin_bp" belongs to the name.
                if key.startswith(f"{match[1]}in"):
                    readings.append((f"{match[1]}in", unit, tenor))
    return readings


def match_header(header: str, position: int, fields: Sequence[Field]) -> Column | None:
    """The first of `fields` that the header names."""
    if not 0 < len(header) <= 80:
        return None
    # With a tenor, "Mid 5Y" is a rate rather than a price.
    for wanted in sorted(fields, key=lambda each: each.kind == "price") if header_tenor(header) else fields:
        if coded := _coded_tenor(header, wanted):
            return Column(wanted, position, header, "pct", coded, len(wanted.keys))
        for key, unit, tenor in _readings(header):
            if (unit and unit not in _UNITS_OF_KIND.get(wanted.kind, ())) or (tenor and not wanted.wide):
                continue
            if key in wanted.keys:
                return Column(wanted, position, header, unit or _points(header, wanted), tenor, wanted.keys.index(key))
            if not key and ((tenor and wanted.bare) or (unit and wanted.kind == "tenor")):
                return Column(wanted, position, header, unit, tenor, len(wanted.keys))
    words = header_words(header)
    for wanted in fields if words.count(" ") < 5 else ():
        if wanted.joint and wanted.hint and re.search(rf"\b(?:{wanted.hint})\b", words):
            return Column(wanted, position, header, None, None, len(wanted.keys))
    return None


def mapped_columns(mapping: Mapping[str, str], fields: Sequence[Field], flag: str) -> list[Column]:
    """The user's mapping as columns that have no position yet."""
    columns = []
    for name, header in mapping.items():
        if name == IGNORE:
            headers = {header, *str(header).split(",")}
            columns += [Column(Field(IGNORE, "text"), -1, as_text(tidy(each)), None, None, -1) for each in headers]
            continue
        # A field's own name comes before another field's synonym.
        matches = [column for wanted in fields if (column := match_header(str(name), -1, [wanted]))]
        if not matches:
            raise InputError(f"{flag} {name}={header}: {name!r} is not one of {listed((f.name for f in fields), 40)}")
        best = min(matches, key=lambda column: column.rank)
        columns.append(best._replace(header=as_text(tidy(str(header))), rank=-1))
    return columns


def match_row(cells: Sequence[Cell], fields: Sequence[Field], mapped: Sequence[Column]) -> list[Column]:
    """The columns that a row would give as the header. A mapped field matches nothing else."""
    headers = [as_text(tidy(cell)) for cell in cells]
    columns = [column for wanted in mapped for column in _place(wanted, headers, fields)]
    taken = {column.position for column in columns}
    ignored = {column.position for column in columns if column.field.name == IGNORE}
    columns = [column for column in columns if column.position not in ignored or column.field.name == IGNORE]
    overruled = {(column.field.name, column.tenor) for column in mapped}
    for position, header in enumerate(headers):
        column = None if position in taken else match_header(header, position, fields)
        if column and (column.field.name, column.tenor) not in overruled:
            columns.append(column)
    # Plain numbers head columns only beside a named one. Otherwise they are a row of data.
    return [] if all(_PLAIN_NUMBER.fullmatch(column.header) and column.tenor for column in columns) else columns


def _header_tenors(headers: Sequence[str], fields: Sequence[Field]) -> list[str | None]:
    """Each header's tenor. Where none has a unit, rising numbers are years, or months if a header says so."""
    tenors = [
        next(filter(None, (_coded_tenor(header, each) for each in fields)), header_tenor(header)) for header in headers
    ]
    numbers = [float(header) for header in headers if _PLAIN_NUMBER.fullmatch(header)]
    if any(tenors) or numbers != sorted(set(numbers)):
        return tenors
    unit = "M" if any(re.fullmatch(_UNITS["months"], _squash(header)) for header in headers) else "Y"
    return [labelled_tenor(header + unit) if _PLAIN_NUMBER.fullmatch(header) else None for header in headers]


def _place(wanted: Column, headers: Sequence[str], fields: Sequence[Field]) -> list[Column]:
    found: list[tuple[int, str | None]]
    if wanted.header == ALL_TENORS:
        found = [(position, tenor) for position, tenor in enumerate(_header_tenors(headers, fields)) if tenor]
    else:
        exact = wanted.header in headers
        found = [
            (position, wanted.tenor)
            for position, header in enumerate(headers)
            if header and (header == wanted.header if exact else _squash(header) == _squash(wanted.header) != "")
        ]
    return [
        wanted._replace(position=at, header=headers[at], tenor=tenor, unit=wanted.unit or _unit(headers[at], wanted))
        for at, tenor in found
    ]


def _unit(header: str, wanted: Column) -> str | None:
    allowed = _UNITS_OF_KIND.get(wanted.field.kind, ())
    words = re.findall(r"[a-z]+|\d+s?", _fold(header))
    found = (unit for unit in allowed if any(re.fullmatch(_UNITS[unit], word) for word in words))
    return next(found, _points(header, wanted.field))


def _points(header: str, wanted: Field) -> str | None:
    return "pct" if wanted.points and _POINTS.search(header_words(header)) else None
