"""Finds the likeliest parameters of a history: where to start, and how much its curves should count."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxcredit.fitting.engine.likelihood import Climb, Evaluation
from jaxcredit.fitting.history.dates import Calendar
from jaxcredit.fitting.history.first_guess import curve_shape, rate_start, rough_dynamics
from jaxcredit.fitting.history.likelihood import evaluate
from jaxcredit.fitting.history.panel import Layout, make_panel
from jaxcredit.fitting.history.parameters import Form

# The intensity's mean reversion, and whether its jumps are taken from its largest moves. Curves that steepen as they
# widen need a negative reversion and few jumps, and a climb from elsewhere can end at a poorer optimum.
_STARTS = (0.5, True), (0.1, False), (-0.3, False)
_TRIAL_STEPS = 12
_NODES = 24, 48, 96
_UNRESOLVED = 1e-7
# One factor misses a real curve in much the same way for years, and the model takes the curve as given anyway. So those
# errors count only as far as they change, and at least as those of this many dates. Quotes count in full.
_FEWEST_DATES = 10


def _named(form: Form) -> str:
    return form.copula if form.rates_move else "intensity only"


class Estimation:
    """One history, fitted under one form after another. Later fits start from the first, and share its weights."""

    def __init__(self, calendar: Calendar, choices: Mapping[str, Any], max_steps: int, say: Callable[[str], None]):
        self._calendar, self._choices, self._max_steps, self._say = calendar, choices, max_steps, say
        self._nodes = list(_NODES)
        self._project()
        self._curve_share = 1.0
        self._first: dict[str, float] | None = None

    def _project(self) -> None:
        self._say(f"projecting the payments of {len(self._calendar.days):,} dates")
        self.panel, self.spreads = make_panel(self._calendar, self._nodes.pop(0))

    def _climb(self, form: Form, values: Mapping[str, float]) -> Climb:
        space, shares = form.space(self._choices), jax.device_put(np.array([1.0, self._curve_share]))
        placed, count = jax.device_put(space), len(self._calendar.days)

        def evaluated(position: np.ndarray, near: Any) -> Evaluation:
            start = np.zeros(self.panel.fresh.shape) if near is None else np.nan_to_num(near[0].readings[0].states)
            terms, scores, *rest = jax.device_get(evaluate(position, placed, form, self.panel, shares, start))
            return Evaluation(terms[:count], scores[:count], *rest)

        centre = space.host_values(np.asarray(space.centre))
        given = np.array([values.get(name, usual) for name, usual in zip(form.parameters, centre, strict=True)])
        return Climb(evaluated, space, space.position(given), None)

    def values(self, form: Form, climb: Climb) -> dict[str, float]:
        """The parameters at a climb's position."""
        return dict(zip(form.parameters, form.space(self._choices).host_values(climb.position).tolist(), strict=True))

    def _run(self, form: Form, climb: Climb, steps: int) -> Climb:
        def report(now: Climb) -> None:
            if now.steps % 20 == 0:
                self._say(f"{_named(form)}: step {now.steps}, log likelihood {now.point.terms.sum():,.1f}")

        return climb.run(min(steps, self._max_steps), report)

    def _weigh_curves(self, errors: np.ndarray, layout: Layout) -> bool:
        """Set how much the curves count, from the persistence of their errors. True if that is a large change."""
        now, before = np.nan_to_num([errors, errors.ravel()[layout.earlier]])
        share = np.sum(layout.paired * (now - before) ** 2) / (np.sum(layout.paired * (now + before) ** 2) + 1e-6)
        share = np.clip(share, min(_FEWEST_DATES / len(self._calendar.days), 1), 1)
        changed, self._curve_share = abs(np.log(share / self._curve_share)) > 1, share
        return bool(changed)

    def _start(self, form: Form) -> dict[str, float]:
        """The best of a few short climbs."""
        stepped, curves, shape, trials = (
            jax.device_get(self.panel.stepped) > 0,
            jax.device_get(self.panel.curves),
            None,
            [],
        )
        if curves is not None:
            shape = curve_shape(curves)
            self._weigh_curves(shape.errors, curves.layout)
        fixed = self._choices["fixed"]
        for reversion, with_jumps in _STARTS:
            values = {"intensity.mean_reversion": reversion, "intensity.drift": 2e-4, "intensity.jump_mean": 1e-4}
            first = self._climb(form, values | rate_start(shape, {}, fixed))
            rough = rough_dynamics(first.point.details[0], stepped, self.values(form, first))
            values |= {name: value for name, value in rough.items() if with_jumps or name != "intensity.jump_mean"}
            trials.append(self._run(form, self._climb(form, values | rate_start(shape, values, fixed)), _TRIAL_STEPS))
        return self.values(form, max(trials, key=lambda climb: climb.height))

    def fit(self, form: Form) -> Climb:
        """The optimum under `form`."""
        self._say(f"{_named(form)}: compiling and fitting")

        def from_values(values: Mapping[str, float]) -> Climb:
            return self._run(form, self._climb(form, values), self._max_steps)

        climb = from_values(self._first or self._start(form))
        if self._first is None and self.panel.curves is not None:
            errors = climb.point.details[0].readings[1].errors
            if self._weigh_curves(errors, jax.device_get(self.panel.curves.layout)):
                climb = from_values(self.values(form, climb))
        while climb.point.details[0].readings[0].unresolved > _UNRESOLVED:
            if not self._nodes:
                climb.converged = False
                break
            self._project()
            climb = from_values(self.values(form, climb))
        if self._first is None:
            self._first = {name: v for name, v in self.values(form, climb).items() if name not in ("dependence", "dof")}
        return climb
