"""Rough values of a history's parameters, from which the optimiser starts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.history.likelihood import Details
from jaxcredit.fitting.history.panel import CurvePanel
from jaxcredit.fitting.history.parameters import FACTORS
from jaxcredit.pricing.bonds import BASIS_POINT

_REVERSIONS = np.geomspace(0.01, 4, 120)


class CurveShape(NamedTuple):
    """The curves as `mean + (state - mean) (1 - exp(-k t)) / (k t)`, with a state for each date."""

    reversion: float
    mean: float
    lowest_state: float
    errors: Float[np.ndarray, "dates cells"]


def curve_shape(curves: CurvePanel) -> CurveShape:
    """The best of a range of mean reversions k. For each, the rest is linear."""
    weights, times = np.asarray(curves.layout.weights), np.asarray(curves.times)

    def fitted(reversion: float) -> CurveShape:
        loading = -np.expm1(-reversion * times) / (reversion * times)
        columns = np.stack([curves.rates, 1 - loading])
        states = np.sum(weights * loading * columns, axis=-1) / np.sum(weights * loading**2, axis=-1)
        rates, rest = columns - states[..., None] * loading
        mean = np.sum(weights * rates * rest) / (np.sum(weights * rest**2) + 1e-12)
        return CurveShape(reversion, mean, np.min(states[0] - mean * states[1]), (mean * rest - rates) / BASIS_POINT)

    return min(map(fitted, _REVERSIONS), key=lambda shape: np.sum(weights * shape.errors**2))


def rate_start(shape: CurveShape | None, values: Mapping[str, float], fixed: Mapping[str, float]) -> dict[str, float]:
    """The rate factor that has this shape, given the jumps in `values`, and whose state stays above 0."""
    if shape is None:
        return {}
    shift, values = min(shape.lowest_state - 0.002, -0.002), {**values, **fixed}
    jumps = values.get("jump_rate", 0.0) * values.get("short_rate.jump_mean", 0.0)
    if "short_rate.jump_mean" in fixed:
        # Jumps that cannot shrink to fit the curves' mean need room below it.
        shift = max(min(shift, shape.mean - 1.1 * jumps / shape.reversion), -0.15)
    total = max(shape.reversion * (shape.mean - shift), 1e-3)
    start = {"mean_reversion": shape.reversion, "shift": shift, "drift": max(total - jumps, total / 10)}
    start["jump_mean"] = max(total - start["drift"], 1e-6) / max(values.get("jump_rate", 1.0), 1e-6)
    return {f"short_rate.{name}": value for name, value in start.items()}


def rough_dynamics(details: Details, stepped: np.ndarray, values: Mapping[str, float]) -> dict[str, float]:
    """Volatilities from the median step, and jumps from the steps far above it, as the model of `values` sees them."""
    rough, counts = {}, []
    for factor, change, variance in zip(
        FACTORS, details.change[:, stepped], details.variance[:, stepped], strict=False
    ):
        scores = np.nan_to_num(change / np.sqrt(variance))
        scale = np.clip(np.median(np.abs(scores)) / 0.67, 0.1, 10)
        jumps = change[scores > 3 * scale]
        rough[f"{factor}.volatility"] = scale * values[f"{factor}.volatility"]
        rough[f"{factor}.jump_mean"] = 0.6 * jumps.mean() if jumps.size else scale * np.sqrt(np.median(variance))
        counts.append(jumps.size + 1)
    return rough | {"jump_rate": values["jump_rate"] * max(counts) / details.expected_jumps[stepped].sum()}
