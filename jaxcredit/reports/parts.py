"""What a command has to say, apart from where it is shown: terminal, CSV files or an HTML page."""

import dataclasses
import datetime
import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Heading:
    """Starts a section."""

    text: str
    terminal: bool = True


@dataclasses.dataclass(frozen=True)
class Text:
    """A paragraph. A `warning` stands out."""

    text: str
    warning: bool = False
    terminal: bool = True


@dataclasses.dataclass(frozen=True)
class Table:
    """Equally long columns, with units in their names.

    With a `name` it is also written as `<command>-<name>.csv`. Displays cut long tables short; files do not.
    """

    title: str
    columns: Mapping[str, Any]
    name: str | None = None
    terminal: bool = True
    page: bool = True

    def rows(self) -> list[tuple[Any, ...]]:
        """The cells, row by row, as plain Python values."""
        return list(zip(*map(plain, self.columns.values()), strict=True))

    def records(self) -> list[dict[str, Any]]:
        """The rows as dictionaries, for JSON."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows()]

    def labelled(self, **labels: Any) -> "Table":
        """The table with leading columns that each repeat one label."""
        count = len(next(iter(self.columns.values())))
        return Table(self.title, {name: [label] * count for name, label in labels.items()} | dict(self.columns))

    def formatted(self, limit: int) -> tuple[list[list[str]], list[bool], int]:
        """The first rows as text, which columns hold numbers, and how many rows are left out."""
        columns = [plain(column) for column in self.columns.values()]
        texts = [_formatted(name, column[:limit]) for name, column in zip(self.columns, columns, strict=True)]
        numeric = [any(type(cell) in (int, float) for cell in column[:limit]) for column in columns]
        return [list(row) for row in zip(*texts, strict=True)], numeric, max(len(columns[0]) - limit, 0)


@dataclasses.dataclass(frozen=True)
class Plot:
    """A figure that `draw` fills, only when it is wanted. With a `name` it is also written as a PNG file."""

    title: str
    draw: Callable[["Figure"], None]
    name: str | None = None
    height: float = 3.6  # inches, at a width of 10


Part: TypeAlias = Heading | Text | Table | Plot


@dataclasses.dataclass(frozen=True)
class Report:
    """One run of a command. `json` is what `--json` prints, and `files` are further files by name."""

    command: str
    title: str
    parts: list[Part]
    json: dict[str, Any]
    files: Mapping[str, bytes] = dataclasses.field(default_factory=dict)
    failed: bool = False  # some rows have no result, which gives exit status 1
    superseded: Sequence[str] = ()  # files of an earlier run whose results have now failed


def stacked(name: str, tables: Sequence[Table]) -> Table:
    """The tables' rows as one long table, for a file only. A column that a table lacks is blank there."""
    columns: dict[str, list[Any]] = {header: [] for table in tables for header in table.columns}
    for table in tables:
        blank = [None] * len(next(iter(table.columns.values())))
        for header, column in columns.items():
            column.extend(plain(table.columns.get(header, blank)))
    return Table(name, columns, name, terminal=False, page=False)


def plain(value: Any) -> Any:
    """Arrays, dates and containers as what JSON can hold. Numbers that are not finite become None."""
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        value = np.asarray(jax.device_get(value)).tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, datetime.date) else value


def printable(text: str) -> str:
    """Text without control characters, which could move a terminal's cursor or reorder a line."""
    return "".join(" " if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char for char in text)


def _formatted(name: str, cells: list[Any]) -> list[str]:
    """Numbers of like size share their decimals, so that a column lines up."""
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and cell]
    largest = max(sizes, default=1.0)
    if name.endswith(("_bp", "_years", "_share")) or largest >= 1e3:
        style = ",.2f"
    elif largest < 1e-3:
        style = ".3g"
    else:
        style = ".3f" if largest >= 30 or name.endswith("_pct") else ".5f"

    def text(cell: Any) -> str:
        if cell is None or isinstance(cell, bool):
            return "yes" if cell else ""
        if isinstance(cell, float):
            return format(cell, f"z{style}")
        return f"{cell:,}" if isinstance(cell, int) else printable(str(cell))

    return [text(cell) for cell in cells]
