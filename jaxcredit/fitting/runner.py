"""Runs many calibrations side by side, and takes from a checkpoint those that an earlier run finished."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxcredit.batch.journal import Journal, fingerprint
from jaxcredit.batch.sharding import Kernel, map_rows
from jaxcredit.fitting.fit import Fit
from jaxcredit.fitting.projection import ProjectedRows
from jaxcredit.fitting.search import Search
from jaxcredit.fitting.task import Task

# Working memory of one fit of the largest standard size, rounded up.
_FIT_BYTES = 8 * 2**20
_FITS_IN_HAND = 64


@dataclasses.dataclass
class Runner:
    """`projections`, if it is a dictionary, keeps each issuer's projected payments for its next fit."""

    journal: Journal | None
    devices: Sequence[Any]
    memory_mb: float
    advance: Callable[[], None]
    projections: dict[Any, ProjectedRows | None] | None = None

    def fit(self, jobs: Sequence[tuple[Task, np.ndarray | None]]) -> list[Fit]:
        """Each task's fit, from its starting values if it has any."""
        size = len(self.devices) * (_FITS_IN_HAND if self.devices[0].platform == "cpu" else 16 * _FITS_IN_HAND)
        return [fit for first in range(0, len(jobs), size) for fit in self._fit_at_once(jobs[first : first + size])]

    def _fit_at_once(self, jobs: Sequence[tuple[Task, np.ndarray | None]]) -> list[Fit]:
        keys = ["" if self.journal is None else _key(*job) for job in jobs]
        fits, searches = {}, {}
        for row, (task, initial) in enumerate(jobs):
            if self.journal is not None and (stored := self.journal.get(keys[row])) is not None:
                fits[row] = Fit(task, stored)
                self.advance()
            else:
                searches[row] = Search(task, initial, (self.projections or {}).get((task.issuer, task.quote_date)))
        while searches:
            requests: dict[Kernel, dict[int, tuple[Any, ...]]] = {}
            for row, search in searches.items():
                kernel, arguments = search.request()
                requests.setdefault(kernel, {})[row] = arguments
            for kernel, waiting in requests.items():
                rows, calls = list(waiting), list(waiting.values())
                for place, result in map_rows(
                    kernel, calls, row_bytes=_FIT_BYTES, memory_mb=self.memory_mb, devices=self.devices
                ):
                    row = rows[place]
                    searches[row].record(result)
                    if searches[row].finished:
                        fits[row] = self._finish(searches.pop(row), keys[row])
        return [fits[row] for row in range(len(jobs))]

    def _finish(self, search: Search, key: str) -> Fit:
        outcome = search.outcome()
        if self.journal is not None:
            self.journal.add(key, outcome)
        if self.projections is not None:
            self.projections[search.task.issuer, search.task.quote_date] = search.projected
        self.advance()
        return Fit(search.task, outcome)


def _key(task: Task, initial: np.ndarray | None) -> str:
    """Everything that decides a fit's numbers. Names do not, so renaming an issuer loses no work."""
    settings = task.settings
    choices = settings.copula, settings.by_drift, settings.optimiser, settings.starts, settings.max_steps
    return fingerprint(task.objective(task.rows()[0]), task.space(), initial, choices, [len(p) for p in task.parts])
