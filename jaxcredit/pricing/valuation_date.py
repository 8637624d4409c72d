"""Holds a contract to the day of the model that prices it.

Days are arrays of ordinals, so that a new date compiles nothing. None, or 0 for one trade among several, is no date.
"""

import datetime
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.checks import InputError, known_value

Result = TypeVar("Result")


def _model_days(model: Any) -> list[Array]:
    parts = (model, getattr(model, "pool", None), getattr(model, "discount", None))
    return [day for part in parts if (day := getattr(part, "day_number", None)) is not None]


def _contract_days(instrument: Any) -> list[Array]:
    parts = [getattr(instrument, name, None) for name in ("bonds", "swaps", "outer", "periods")]
    own = getattr(instrument, "day_number", None)
    return [own] if own is not None else [days for part in parts if part is not None for days in _contract_days(part)]


def check_date(model: Any, instrument: Any) -> bool:
    """Raise if the two were built for different days. False if they have dates that `jit` or `vmap` hides."""
    if not (own := _model_days(model)):
        return True
    for position, other_days in enumerate([*own[1:], *_contract_days(instrument)], 1):
        if (today := known_value(own[0])) is None or (days := known_value(other_days)) is None:
            return False
        if (other := (days > 0.5) & (np.abs(days - today) > 0.5)).any():
            built, modelled = (datetime.date.fromordinal(round(float(x.flat[0]))) for x in (days[other], today))
            if position < len(own):
                raise InputError(f"the discount curve is of {built}, but the credit curves are of {modelled}")
            raise InputError(
                f"the contract was built for {built}, but the model is of {modelled}; build it for the model's day"
            )
    return True


def on_same_day(model: Any, instrument: Any, result: Result) -> Result:
    """`result` if `check_date` passes. Where the dates are hidden it cannot raise, and a mismatch gives NaN."""
    if check_date(model, instrument):
        return result
    today, *rest = *_model_days(model), *_contract_days(instrument)
    other = jnp.stack([jnp.any((days > 0.5) & (abs(days - today) > 0.5)) for days in rest]).any()
    return jax.tree.map(lambda values: values * jnp.where(other, jnp.nan, 1.0), result)
