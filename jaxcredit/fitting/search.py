"""Decides which starts one calibration needs, and keeps the best result."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcredit.batch.sharding import Kernel
from jaxcredit.fitting.engine.identifiability import resolve
from jaxcredit.fitting.engine.solver import Solution, better, scattered_starts, solve, step_limit
from jaxcredit.fitting.task import Task

# A first fit that is worse than this, or did not converge, may be a local minimum.
_DOUBTFUL_RMSE_BP = 50.0
_MOST_STARTS = 16
_AGREEING_STARTS = 3


@functools.cache
def solver_for(optimiser: Any) -> Kernel:
    """`solve` with its optimiser bound, as one object so that compiled programs are reused."""
    return functools.partial(solve, optimiser=optimiser)


class Search:
    """Call `solve` on `arguments()` and `record` the solution, until `finished`."""

    def __init__(self, task: Task, initial: Float[np.ndarray, " parameters"] | None):
        self._settings = task.settings
        self._space = task.space()
        self._problem, self._rows = task.problem()
        self._bond_count = 0 if task.bonds is None else len(task.bonds)
        centre = np.asarray(self._space.centre)
        self._starts = [centre] if initial is None else [self._space.position(initial), centre]
        self._costs: list[float] = []
        self._steps = 0
        self._best: Solution | None = None
        # Far from the quotes the robust loss is almost flat, so it starts from the least-squares fit.
        self._preparing = task.settings.loss == "robust"

    def arguments(self) -> tuple[Any, ...]:
        """The arguments of the next solve."""
        if len(self._costs) == len(self._starts):
            self._starts.extend(scattered_starts(self._starts[-1], self._space, self._settings.starts or _MOST_STARTS))
        limit = step_limit(self._settings.optimiser, self._settings.max_steps)
        problem = self._problem
        if self._preparing:
            problem = dataclasses.replace(problem, inverse_scale=np.zeros_like(problem.inverse_scale))  # type: ignore[arg-type]
        return problem, self._space, self._starts[len(self._costs)], limit

    def record(self, solution: Solution) -> None:
        """Take the result of a solve, in NumPy arrays."""
        self._steps += int(solution.steps)
        if self._preparing:
            self._preparing = False
            self._starts = [np.asarray(solution.point.position)]
            return
        self._costs.append(float(np.sum(solution.point.residuals**2)))
        self._best = solution if self._best is None else better(self._best, solution)

    @property
    def finished(self) -> bool:
        """Whether no further start is needed."""
        if self._best is None:
            return False
        if self._settings.starts is not None or self._settings.optimiser != "lm":
            return len(self._costs) >= (self._settings.starts or 1)
        if not self._best.converged:
            return len(self._costs) >= _MOST_STARTS // 4
        rmse = np.sqrt(np.mean(self._best.point.residuals[self._rows] ** 2))
        agreeing = np.isclose(self._costs, np.nanmin(self._costs), rtol=1e-3).sum()
        return rmse < _DOUBTFUL_RMSE_BP or agreeing >= _AGREEING_STARTS or len(self._costs) >= _MOST_STARTS

    def outcome(self) -> dict[str, Any]:
        """The numbers that a `Fit` is made from, and that a batch file stores."""
        assert self._best is not None
        point = self._best.point
        return {
            "position": point.position,
            "values": self._best.values,
            "model": point.details.model[self._rows],
            "error_bp": point.details.error_bp[self._rows],
            "market_yield": point.details.market_yield[: self._bond_count],
            "default_free": point.details.default_free[: self._bond_count],
            "converged": bool(self._best.converged),
            "steps": self._steps,
            "starts": len(self._costs),
            **resolve(np.asarray(point.jacobian), len(self._problem.market), self._space),
        }
