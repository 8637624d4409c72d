"""Fits the jump-diffusion model to one issuer's quotes, or to many."""

import datetime
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, Unpack

import jax
import numpy as np

from jaxcredit.batch.journal import Journal, fingerprint
from jaxcredit.batch.progress import progress_bar
from jaxcredit.batch.sharding import DEFAULT_MEMORY_MB, chosen_devices, map_rows
from jaxcredit.checks import InputError, check_type
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.fit import Fit, Fits
from jaxcredit.fitting.priors import default_parameters
from jaxcredit.fitting.search import Search, solver_for
from jaxcredit.fitting.task import FitOptions, Quotes, Settings, Task
from jaxcredit.instruments.quotes import BondQuotes, CDSQuotes
from jaxcredit.models.jump_diffusion import JumpDiffusion

Curves: TypeAlias = DiscountCurve | Mapping[datetime.date, DiscountCurve] | None

# Working memory of one fit of the largest standard size, rounded up.
_FIT_BYTES = 8 * 2**20
_FITS_IN_HAND = 64


def calibrate(
    quotes: Quotes | Sequence[Quotes],
    curve: DiscountCurve | None = None,
    copula: str = "student_t",
    *,
    initial: JumpDiffusion | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit a `JumpDiffusion` to one issuer's bond quotes, CDS quotes, or a list of the two.

    It minimises `sum (weight error_bp)^2 + sum (curve_weight pillar_bp)^2 + sum (prior_weight s du)^2`, where
    du is a parameter's distance from its prior on the logistic scale of its bounds and s its stiffness.
    The model matches `curve` exactly; without one, the rate factor supplies the discounting.

    Keywords:
        initial: a model to start from.
        optimiser: "lm" (Levenberg-Marquardt, the default), "lbfgs", "adam" or an optax optimiser.
        bounds, fixed, prior: by parameter name, such as `fixed={"recovery": 0.4}`.
        prior_weight: 0.5 bp per unit by default. curve_weight: 0.1 by default.
        loss: "squared", or "robust": Cauchy's, which discounts errors beyond `robust_scale_bp` (5).
        starts: how many to try. By default more follow only if the first fit is doubtful.
        max_steps: for each start.
    """
    task = Task.of(quotes, curve, Settings(copula, **options))
    search = Search(task, None if initial is None else _values_of(initial, copula))
    while not search.finished:
        search.record(jax.device_get(solver_for(task.settings.optimiser)(*jax.device_put(search.arguments()))))
    return Fit(task, search.outcome())


def _values_of(model: JumpDiffusion, copula: str) -> np.ndarray:
    check_type("initial", model, JumpDiffusion, "a JumpDiffusion")
    given = jax.device_get(model.parameters)
    if model.copula.name != copula:
        del given["dependence"]
    return np.array([given.get(name, default.prior) for name, default in default_parameters(copula).items()])


def calibrate_all(
    quotes: Sequence[Quotes],
    curves: Curves = None,
    copula: str = "student_t",
    *,
    warm_start: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    memory_mb: float = DEFAULT_MEMORY_MB,
    **options: Unpack[FitOptions],
) -> Fits:
    """`calibrate` each issuer and date. A fit that fails has its own status and stops no other.

    `curves` is one curve, or a mapping from dates such as `read_curves` gives. With `warm_start`, each date
    starts from the issuer's last converged fit; without it, a history's dates run in parallel. Finished fits
    are appended to the file `checkpoint`, and a later call with the same inputs takes them from there. The
    work is spread over `devices` (all by default), with at most `memory_mb` of working memory on each.
    """
    tasks = _tasks(quotes, curves, Settings(copula, **options))
    if checkpoint is not None and tasks and not isinstance(tasks[0].settings.optimiser, str):
        raise InputError("a checkpoint needs an optimiser given by name, to know that a stored fit is the same")
    journal, chosen = Journal(checkpoint, "fit"), chosen_devices(devices)
    in_hand = len(chosen) * (_FITS_IN_HAND if chosen[0].platform == "cpu" else 16 * _FITS_IN_HAND)
    fits: dict[Task, Fit] = {}
    latest: dict[str, np.ndarray] = {}

    def finish(task: Task, outcome: Mapping[str, Any]) -> None:
        fits[task] = fit = Fit(task, outcome)
        if warm_start and fit.status == "converged":
            latest[task.issuer] = np.array(list(fit.parameters.values()))
        advance()

    with progress_bar("Calibrating", len(tasks), progress) as advance:
        for wave in _waves(tasks, warm_start, in_hand):
            waiting = []
            for task in wave:
                search = Search(task, latest.get(task.issuer))
                key = "" if checkpoint is None else _key(task, search)
                if (stored := journal.get(key)) is None:
                    waiting.append((task, search, key))
                else:
                    finish(task, stored)
            while waiting:
                solver, rows = solver_for(wave[0].settings.optimiser), [entry[1].arguments() for entry in waiting]
                for row, solution in map_rows(solver, rows, row_bytes=_FIT_BYTES, memory_mb=memory_mb, devices=chosen):
                    task, search, key = waiting[row]
                    search.record(solution)
                    if search.finished:
                        journal.add(key, outcome := search.outcome())
                        finish(task, outcome)
                waiting = [entry for entry in waiting if not entry[1].finished]
    return Fits([fits[task] for task in tasks])


def _key(task: Task, search: Search) -> str:
    """Everything that decides a fit's numbers. Names do not, so renaming an issuer loses no work."""
    settings = task.settings
    counts = [len(part) for part in task.parts]
    choices = settings.copula, settings.optimiser, settings.starts, settings.loss, float(settings.robust_scale_bp)
    return fingerprint(search.arguments(), choices, counts)


def _tasks(quotes: Sequence[Quotes], curves: Curves, settings: Settings) -> list[Task]:
    groups: dict[tuple[str, datetime.date], list[Quotes]] = {}
    for part in [quotes] if isinstance(quotes, BondQuotes | CDSQuotes) else quotes:
        check_type("each entry of quotes", part, (BondQuotes, CDSQuotes), "BondQuotes or CDSQuotes")
        group = groups.setdefault((part.issuer, part.quote_date or datetime.date.min), [])
        if any(type(other) is type(part) for other in group):
            raise InputError(
                f"two sets of quotes have issuer {part.issuer!r} and date {part.quote_date}; name them apart"
            )
        group.append(part)
    tasks = []
    for (issuer, date), group in sorted(groups.items(), key=lambda item: item[0]):
        if isinstance(curves, Mapping):
            if date == datetime.date.min:
                raise InputError(f"the quotes of {issuer!r} need a quote_date to choose their curve")
            try:
                tasks.append(Task.of(group, curves[date], settings))
            except KeyError:
                raise InputError(f"curves has no curve for {date}") from None
        else:
            tasks.append(Task.of(group, curves, settings))
    return tasks


def _waves(tasks: list[Task], warm_start: bool, size: int) -> Iterator[list[Task]]:
    """Groups of fits that can run at once: with warm starts, every issuer's first date, then second, and so on."""
    histories = [list(history) for _, history in itertools.groupby(tasks, lambda task: task.issuer)]
    for wave in itertools.zip_longest(*histories) if warm_start else [tuple(tasks)]:
        ready = [task for task in wave if task is not None]
        yield from (ready[first : first + size] for first in range(0, len(ready), size))
