"""Maximum likelihood over a long series, by damped Newton steps on the host, with errors that allow for persistence."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.engine.space import Space
from jaxcredit.fitting.engine.uncertainty import BAND

_LONGEST_STEP = 1.0
_FIRMER = 30.0
# A point is an optimum once a Newton step would add less than this to the log likelihood.
_SETTLED = 1e-3
# Terms are taken to be correlated over this share of the series.
_WINDOW = 1 / 8
# A variance from so long a window is itself unsure. This quantile allows for that (Kiefer and Vogelsang, 2005).
_WINDOW_BAND = BAND + 2.19 * _WINDOW + 0.31 * _WINDOW**2


class Evaluation(NamedTuple):
    """A log likelihood as a sum of `terms` in order of time, with their gradients in the position."""

    terms: Float[np.ndarray, " terms"]
    scores: Float[np.ndarray, "terms n"]
    information: Float[np.ndarray, "n n"]  # a positive stand-in for minus the Hessian
    details: Any


class Climb:
    """The best point so far of a likelihood times the prior of `space`.

    `evaluate` takes a position, and the details of a point near it.
    """

    def __init__(
        self, evaluate: Callable[[np.ndarray, Any], Evaluation], space: Space, start: np.ndarray, details: Any
    ):
        self._evaluate, self._centre, self._free = evaluate, np.asarray(space.centre), space.free
        self._prior = np.asarray(space.stiffness).T @ np.asarray(space.stiffness)
        self.position, self.point = start, evaluate(start, details)
        self.steps, self.converged, self._damping = 0, False, 1.0

    def _height(self, position: np.ndarray, point: Evaluation) -> float:
        away = position - self._centre
        finite = np.isfinite(point.scores).all() and np.isfinite(point.terms).all()
        return float(point.terms.sum() - away @ self._prior @ away / 2) if finite else -np.inf

    def _gradient(self, position: np.ndarray, point: Evaluation) -> np.ndarray:
        return self._free * (point.scores.sum(axis=0) - self._prior @ (position - self._centre))

    @property
    def height(self) -> float:
        """The log posterior, up to a constant. Minus infinity if it is not finite."""
        return self._height(self.position, self.point)

    def run(self, max_steps: int, report: Callable[["Climb"], None] = lambda _: None) -> "Climb":
        """Climb until an optimum or for `max_steps`. Secant updates learn what the information leaves out."""
        extra = np.zeros_like(self._prior)
        while np.isfinite(self.height) and self.steps < max_steps and self._damping < 1e12:
            gradient, plain = self._gradient(self.position, self.point), self.point.information + self._prior
            curvature = _positive(plain + extra, plain)
            if (gain := gradient @ np.linalg.solve(curvature, gradient) / 2) < _SETTLED:
                self.converged = True
                break
            step = self._step(curvature, gradient)
            hoped, moved = gradient @ step - step @ curvature @ step / 2, self.position + step
            trial, self.steps = self._evaluate(moved, self.point.details), self.steps + 1
            if -np.inf < self._height(moved, trial) < self.height + hoped / 4 and hoped > _SETTLED:
                # A straight step leaves a curved valley. A short one from there finds its floor again.
                firm = trial.information + self._prior + hoped / (step @ step) * _FIRMER * np.eye(len(step))
                moved = moved + self._step(firm, self._gradient(moved, trial))
                trial, self.steps = self._evaluate(moved, trial.details), self.steps + 1
            ratio, step = (self._height(moved, trial) - self.height) / hoped, moved - self.position
            if ratio > 0:
                extra = _updated(extra, trial.information + self._prior, step, gradient - self._gradient(moved, trial))
                self.position, self.point = moved, trial
                self._damping *= max(0.1, 1 - (2 * min(ratio, 1) - 1) ** 3)
            else:
                extra, self._damping = extra / 2, 6 * self._damping + 0.1
                # At a kink the gradient stays away from 0, though no step gains anything.
                self.converged = bool(gain < 0.5 and hoped < _SETTLED / 10)
                if self.converged:
                    break
            report(self)
        return self

    def _step(self, curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The damped Newton step, damped further if it would be too long."""
        values, vectors = np.linalg.eigh(curvature)
        dampings = self._damping + np.r_[0, np.geomspace(1e-2, 1e12, 60)]
        steps = (gradient @ vectors / (values + dampings[:, None])) @ vectors.T
        return steps[np.argmax(np.abs(steps).max(axis=1) <= _LONGEST_STEP)] * self._free

    def covariance(self) -> Float[np.ndarray, "n n"]:
        """The sandwich estimate, with each variance at least that of the plain inverse Hessian."""
        inverse = np.linalg.inv(self._curvature())
        sandwich = inverse @ (long_run_covariance(self.point.scores) + self._prior) @ inverse
        widening = np.sqrt(np.maximum(np.diag(inverse) / np.diag(sandwich), 1))
        return sandwich * np.outer(widening, widening) * np.outer(self._free, self._free)

    def _curvature(self) -> Float[np.ndarray, "n n"]:
        """Minus the Hessian, by differences of the gradient along directions of equal information."""
        plain = self.point.information + self._prior
        free, here = np.ix_(self._free, self._free), self._gradient(self.position, self.point)
        root = np.linalg.cholesky(plain[free])
        directions = np.zeros((len(root), len(plain)))
        directions[:, self._free] = 1e-3 * np.linalg.inv(root)
        moved = self.position + directions
        changes = np.array([here - self._gradient(each, self._evaluate(each, self.point.details)) for each in moved])
        hessian = plain.copy()
        if np.isfinite(changes).all():
            hessian[free] = root @ changes[:, self._free] / 1e-3
        # Where the likelihood bends upward, the prior alone sets the width.
        return self._prior + _positive((hessian + hessian.T) / 2 - self._prior, plain, 0.0)


def _positive(matrix: np.ndarray, scale: np.ndarray, least: float = 0.03) -> np.ndarray:
    """`matrix` with no direction flatter than `least` times the positive `scale`."""
    root = np.linalg.cholesky(scale)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, matrix).T))
    return root @ (vectors * np.maximum(values, least)) @ vectors.T @ root.T


def _updated(extra: np.ndarray, plain: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """`extra` after a BFGS update of its sum with `plain`."""
    whole = _positive(plain + extra, plain)
    bent = whole @ step
    if change @ step < 0.1 * (step @ bent):
        return extra
    return whole - plain + np.outer(change, change) / (change @ step) - np.outer(bent, bent) / (step @ bent)


def long_run_covariance(series: Float[np.ndarray, "terms n"]) -> Float[np.ndarray, "n n"]:
    """The covariance of the sum of a persistent series, from its sums over all blocks of one length (Newey-West)."""
    length = max(round(_WINDOW * len(series)), 1)
    running = np.cumsum(np.pad(series - series.mean(axis=0), ((length, length), (0, 0))), axis=0)
    blocks = running[length:] - running[:-length]
    return blocks.T @ blocks / length * (_WINDOW_BAND / BAND) ** 2
