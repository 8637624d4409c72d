"""One date of a history, and the words that name several."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np

from jaxcredit.fitting.task import Task


@dataclasses.dataclass
class Day:
    """One date's quotes. `weights` leave out stale and wild ones, and `previous` is the date that it steps from."""

    task: Task
    date: datetime.date
    labels: list[tuple[str, int]]
    weights: np.ndarray
    remark: str = ""  # why the date informs nothing, if it does not
    previous: int | None = None


def labels_of(names: list[str]) -> list[tuple[str, int]]:
    """Each name, with how often it came before."""
    return [(name, names[:row].count(name)) for row, name in enumerate(names)]


def some(items: Sequence[object]) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(map(str, items[:4])) + (f" and {len(items) - 4:,} more" if len(items) > 4 else "")


def counted(items: Sequence[object], noun: str = "date") -> str:
    """Such as "2 dates (a, b)"."""
    return f"{len(items):,} {noun}{'s' * (len(items) > 1)} ({some(items)})"
