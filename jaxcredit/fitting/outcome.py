"""From an optimum and its Jacobian to the noise, covariance and errors that a fit reports."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.engine.identifiability import resolve
from jaxcredit.fitting.engine.solver import Solution
from jaxcredit.fitting.engine.uncertainty import posterior_covariance, trimmed, variances
from jaxcredit.fitting.problem import Figures
from jaxcredit.fitting.task import Task

# A ridge is read as at least this firm, in bp per unit of position, however weak it is made.
_WEAKEST_RIDGE = 0.5


class Linearised(NamedTuple):
    """A fit near its optimum. Slopes are in the position."""

    position: Float[np.ndarray, " parameters"]
    error_bp: Float[np.ndarray, " quotes"]
    slopes: Float[np.ndarray, "quotes parameters"]
    noise_bp: Float[np.ndarray, " quotes"]
    used: Float[np.ndarray, " quotes"]  # the share of its full weight that each quote has: 0 or 1, unless robust
    assumed_errors: Float[np.ndarray, " informing"]  # in units of the noise that was assumed
    noise_factor: float
    widening: float
    pillar_slopes: Float[np.ndarray, "pillars parameters"]

    @property
    def scaled_slopes(self) -> Float[np.ndarray, "quotes parameters"]:
        """The slopes in standard deviations, as each quote counts."""
        return (np.sqrt(self.used) / self.noise_bp)[:, None] * self.slopes


def _finite(array: Any) -> np.ndarray:
    return np.nan_to_num(np.asarray(array, np.float64), posinf=0, neginf=0)


def linearised(task: Task, solution: Solution, weights: np.ndarray, rows: np.ndarray, figures: Figures) -> Linearised:
    """The solution of a padded problem, whose real quotes are in `rows`."""
    point, settings, informing = solution.point, task.settings, weights[rows] > 0
    errors = np.asarray(point.details.error_bp[rows], np.float64)
    softness = (_finite(errors) / settings.robust_scale_bp) ** 2 * (settings.loss == "robust")
    noise = settings.noise(task.count, ridge=False)
    assumed = np.asarray(noise.assumed_bp(figures), np.float64)
    shares = weights[rows] / weights[rows][informing].mean()
    if settings.prior_weight is not None:
        # A ridge weighs every quote alike.
        assumed = np.full_like(assumed, figures.usual_noise_bp)
    assumed = np.nan_to_num(assumed, nan=1.0) / np.where(informing, shares, 1.0)
    scaled = (_finite(errors) / assumed)[informing]
    scaled = trimmed(scaled) if settings.loss == "robust" else scaled
    factor, used = noise.scale.factor(scaled), informing / (1 + softness)
    slopes, pillars = _finite(point.detail_jacobian.error_bp[rows]), point.jacobian[len(weights) : -len(point.position)]
    position, widening = np.asarray(point.position, np.float64), noise.scale.widening()
    return Linearised(position, errors, slopes, factor * assumed, used, scaled, factor, widening, _finite(pillars))


def _left_out(task: Task, fit: Linearised, fitted: Float[np.ndarray, " quotes"]) -> tuple[np.ndarray, np.ndarray]:
    """Each error had the fit not seen its quote, and the standard deviation expected of that.

    `fitted` is the variance of each model value.
    """
    kept, informing = np.maximum(1 - fit.used * fitted / fit.noise_bp**2, 1e-12), task.joined("weights") > 0
    change = np.ones_like(kept)
    change[informing] = task.settings.noise(task.count, False).scale.without_each(fit.assumed_errors, kept[informing])
    # Where the other quotes say little, the prior sets the model value's variance, whatever the noise.
    return fit.error_bp / kept, np.sqrt(change * fit.noise_bp**2 + (change + 1 / kept - 1) * fitted)


def outcome(task: Task, fit: Linearised, figures: Figures) -> dict[str, Any]:
    """The arrays of a `Fit`."""
    stiffness, pillars = np.asarray(task.space().stiffness, np.float64), fit.pillar_slopes
    width = float(np.nan_to_num(figures.prior_width, nan=1.0))
    if task.settings.prior_weight is None:
        stiffness, pillars = stiffness / width, pillars / width
    else:
        # In a ridge's objective, 1 bp of weighted error is one standard deviation of this many.
        unit = float(np.max(fit.noise_bp * task.joined("weights")))
        stiffness, pillars = np.diag(np.maximum(np.diag(stiffness), _WEAKEST_RIDGE)) / unit, pillars / unit
    root = np.linalg.inv(stiffness)
    covariance = posterior_covariance(np.vstack([fit.scaled_slopes, pillars]), root @ root.T)
    fitted, bonds = variances(fit.slopes, covariance), len(task.bonds or ())
    left_out_bp, left_out_sd = _left_out(task, fit, fitted)
    return {
        "position": fit.position,
        "model": figures.market + fit.error_bp * figures.unit,
        "error_bp": fit.error_bp,
        "market_yield": figures.market_yield[:bonds],
        "default_free": figures.default_free[:bonds],
        "noise_bp": fit.noise_bp,
        "noise_factor": fit.noise_factor,
        "prior_width": width,
        "covariance": covariance,
        "widening": fit.widening,
        "error_sd_bp": fit.widening * np.sqrt(fit.noise_bp**2 + fitted),
        "left_out_bp": left_out_bp,
        "left_out_price": (left_out_bp * figures.unit)[:bonds],
        "left_out_sd_bp": fit.widening * left_out_sd,
        **resolve(fit.scaled_slopes, pillars, root @ root.T),
    }
