"""Where a table came from, for errors and notices."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

from jaxcredit.checks import InputError, InputNotice
from jaxcredit.io.parsing.cells import Row, listed


class Unsettled(InputError):
    """A cell that can be read in two ways. An option settles it for the whole file, so no row is set aside for it."""


@dataclass
class Origin:
    """A source's name in messages, and the account of what became of its rows and columns."""

    name: str
    stem: str = ""
    flag_prefix: str = ""  # "curve-" turns --sheet into --curve-sheet
    read: set[int] = field(default_factory=set)  # the positions of the columns that were used
    skipped: int = 0
    broken: int = 0  # of the skipped rows
    _noticed: set[str] = field(default_factory=set)

    def flag(self, option: str) -> str:
        """The command line's flag for this file's `sheet` or `column` option."""
        return f"--{self.flag_prefix}{option}"

    def error(self, message: str, row: Row | None = None, column: str | None = None) -> InputError:
        """An error that names the file and, where given, the row and the column."""
        place = [self.name, *([] if row is None else [f"row {row.label}"]), *([column] if column else [])]
        return InputError(f"{', '.join(place)}: {message}")

    def notice(self, kind: str, message: str) -> None:
        """Report an assumption or an omission, once for each `kind`."""
        if kind not in self._noticed:
            self._noticed.add(kind)
            warnings.warn(f"{self.name}: {message}", InputNotice, stacklevel=2)


def row_list(rows: Sequence[Row], most: int = 12) -> str:
    """Rows for a message, as in "rows 1, 2"."""
    return f"row{'s' * (len(rows) > 1)} {listed((row.label for row in rows), most)}"
