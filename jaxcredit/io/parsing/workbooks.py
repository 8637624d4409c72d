"""Excel workbooks as rows."""

import contextlib
import functools
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from jaxcredit.checks import InputError
from jaxcredit.io.parsing import limits
from jaxcredit.io.parsing.cells import Cell, Percent, Row, Sheet, listed
from jaxcredit.io.parsing.origin import Origin

XLSX_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BUILT_IN_PERCENT = ("9", "10")


def workbook_sheets(content: bytes, origin: Origin, chosen: str | int | None) -> list[Sheet]:
    """The `chosen` sheet, or else every visible one."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _damage_reported(origin):
        archive = _open_archive(content, origin) if content.startswith(XLSX_START) else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if chosen is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [_find_sheet([sheet.name for sheet in sheets], chosen, origin)]

    @functools.cache
    def load(name: str) -> list[Row]:
        with _damage_reported(origin):
            return _load(book, archive, name, f"{origin.name}, sheet {name!r}")

    def rows(name: str) -> Iterator[Row]:
        return iter(load(name))

    return [Sheet(name, functools.partial(rows, name), hides_percent=archive is None) for name in names]


@contextlib.contextmanager
def _damage_reported(origin: Origin) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    # The parser's own panics do not derive from Exception.
    except BaseException as error:
        raise origin.error(f"not a readable xlsx or xls workbook; is it damaged or encrypted? ({error})") from None


def _open_archive(content: bytes, origin: Origin) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_limit(origin.name, unpacked / 2**20, limits.MAX_UNPACKED_MB, "MB when unpacked")
    if "xl/workbook.xml" not in archive.namelist():
        raise origin.error("this archive is not an xlsx workbook: save the table as xlsx or CSV")
    return archive


def _find_sheet(names: list[str], chosen: str | int, origin: Origin) -> str:
    wanted = str(chosen).strip().casefold()
    by_name = {name.strip().casefold(): name for name in names} if isinstance(chosen, str) else {}
    name = by_name.get(wanted) or {str(position): name for position, name in enumerate(names, 1)}.get(wanted)
    if name is None:
        raise origin.error(f"no sheet {chosen!r}; give {origin.flag('sheet')} one of {listed(map(repr, names))}")
    return name


def _check_size(place: str, height: int, width: int) -> None:
    limits.check_limit(place, height, limits.MAX_ROWS, "rows")
    limits.check_limit(place, width, limits.MAX_COLUMNS, "columns")
    limits.check_limit(place, height * width, limits.MAX_SHEET_CELLS, "cells")


def _load(book: Any, archive: zipfile.ZipFile | None, name: str, place: str) -> list[Row]:
    shown = {} if archive is None else _shown_otherwise(archive, name, place)
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return []
    _check_size(place, sheet.end[0] + 1, sheet.end[1] + 1)
    grid = sheet.to_python(skip_empty_area=False)
    for (row, column), cell in shown.items():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = cell
    return [
        Row(number, [str(cell) if isinstance(cell, bool) else cell for cell in cells])
        for number, cells in enumerate(grid, 1)
    ]


def _shown_otherwise(archive: zipfile.ZipFile, name: str, place: str) -> dict[tuple[int, int], Cell]:
    """Percentages, errors and uncalculated formulas, which calamine gives as plain numbers and blanks.

    This pass also checks the sheet's extent, since calamine allocates the whole rectangle.
    """
    percent_styles = _percent_styles(archive)
    shown: dict[tuple[int, int], Cell] = {}
    row = height = width = 0
    with archive.open(_sheet_path(archive, name)) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 1)), 0
            for cell in element:
                row, column = _position(cell.get("r")) or (row, column + 1)
                if not len(cell):
                    continue
                height, width = max(height, row), max(width, column)
                parts = {part.tag.rpartition("}")[2]: part.text for part in cell}
                value, kind = parts.get("v"), cell.get("t", "n")
                if kind == "e" or (kind == "n" and not value and "f" in parts):
                    shown[row - 1, column - 1] = value or f"={parts.get('f') or ''}"
                elif kind == "n" and value and int(cell.get("s", 0)) in percent_styles:
                    shown[row - 1, column - 1] = Percent(f"{100 * float(value):.15g}")
            _check_size(place, height, width)
            element.clear()
    return shown


def _position(reference: str | None) -> tuple[int, int] | None:
    if not (match := re.fullmatch(r"([A-Z]+)(\d+)", (reference or "").upper())):
        return None
    return int(match[2]), functools.reduce(lambda total, letter: 26 * total + ord(letter) - 64, match[1], 0)


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    key = next(value for attribute, value in attributes.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A quoted or escaped percent sign is decoration, and scales nothing.
    custom = [
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
    ]
    formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {index for index, key in enumerate(formats) if key in (*_BUILT_IN_PERCENT, *custom)}
