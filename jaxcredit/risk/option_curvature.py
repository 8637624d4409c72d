"""Second and third derivatives of calls and puts, as differences of their exact slopes.

Differentiating the induction twice would compile for minutes. Differences reuse the program that the fit has run.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import checked
from jaxcredit.fitting.fit import Fit
from jaxcredit.fitting.near_options import Holdings, NearObjective, Slopes, inputs_of, option_slopes
from jaxcredit.fitting.objective import Objective
from jaxcredit.instruments.book import Book
from jaxcredit.precision import float_type
from jaxcredit.risk.greeks import first_order

_POSITION_STEP = 0.02


def _slopes(objective: Objective, values: np.ndarray) -> Slopes:
    return jax.device_get(option_slopes(*jax.device_put((Holdings.of(objective), values.astype(float_type())))))


def _step() -> float:
    return float(np.finfo(float_type()).eps) ** (1 / 3)


def expanded(objective: Objective, fit: Fit) -> NearObjective:
    """The objective with its options to second order about the optimum, save in two of the curve's rates at once."""
    values, steps = fit.outcome["values"], _step() * fit.task.space().slopes(fit.position)
    # Risk moves the recovery even where the fit held it.
    steps[-1] = _step()
    here = _slopes(objective, values)
    curvature = np.zeros((*here.option_slopes.shape, here.option_slopes.shape[1]))
    for column, move in enumerate(np.diag(steps)):
        if steps[column] > 0:
            curvature[..., column] = (_slopes(objective, values + move).option_slopes - here.option_slopes) / move[
                column
            ]
    curvature[:, : values.size, values.size :] = curvature[:, values.size :, : values.size].swapaxes(1, 2)
    centre = jax.device_get(inputs_of(checked("values", values), objective.quotes.curve))
    parts = centre, here.option, 0 * here.option, here.option_slopes, curvature
    arrays: Any = (np.asarray(part, float_type()) for part in parts)
    return NearObjective(objective, *arrays)


def _reach(drift: np.ndarray) -> float:
    """How much of `drift` makes a step that is long enough to average out the grid's ripples."""
    return _POSITION_STEP / max(np.abs(drift).max(), 1e-12)


def slope_bends(
    objective: Objective, fit: Fit, drift: Float[np.ndarray, " parameters"]
) -> Float[Array, "bonds inputs"]:
    """The second derivative of each option's slopes, along the parameters' first-order move for this `drift`."""
    move = _reach(drift) * fit.task.space().slopes(fit.position) * drift
    below, here, above = (_slopes(objective, fit.outcome["values"] + side * move).option_slopes for side in (-1, 0, 1))
    return checked("bends", (below - 2 * here + above) / _reach(drift) ** 2)


def book_curvature(fit: Fit, book: Book, drift: Float[np.ndarray, " parameters"]) -> float:
    """The second derivative of a book's value along the same move."""
    move, values = fit.parameter_slopes @ drift, np.array(list(fit.parameters.values()))
    models = (
        fit.model.replace(dict(zip(fit.parameters, values + side * _reach(drift) * move, strict=True)))
        for side in (-1, 1)
    )
    below, above = (jax.device_get(first_order(model, book)[1]).sum(axis=0) for model in models)
    return float((above - below) @ move / (2 * _reach(drift)))
