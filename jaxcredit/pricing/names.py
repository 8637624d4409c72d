"""Matches trades to the names of a model that holds several."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.checks import InputError, Numbers, check_type, host_numbers, is_traced
from jaxcredit.models.base import AbstractCreditModel

NameIndex: TypeAlias = Int[Array, "*trades"] | None


def checked_names(model: object, names: Numbers | None, trades: tuple[int, ...]) -> NameIndex:
    """Each trade's position among the model's names, or None to price every trade on every name."""
    check_type("model", model, AbstractCreditModel, "a single-name model such as JumpDiffusion or HazardModel")
    assert isinstance(model, AbstractCreditModel)
    if names is None:
        return None
    if model.recovery.ndim != 1:
        raise InputError("names can be given only for a model that holds several names")
    if np.shape(names) != trades:
        raise InputError(f"names needs one position for each trade, shape {trades}; got {np.shape(names)}")
    if is_traced(names):
        return jnp.asarray(names)
    positions = host_numbers("names", names, at_least=0, below=model.recovery.size)
    if (positions % 1).any():
        raise InputError("names must be whole numbers: positions among the model's names")
    return jax.device_put(positions.astype(np.int32))


def position_among(name: object, size: int, labels: tuple[str, ...] = ()) -> int:
    """The position of a name that is given by one of `labels`, or by its position among `size` names."""
    if isinstance(name, str) and name in labels:
        return labels.index(name)
    if isinstance(name, bool) or not isinstance(name, int | np.integer) or not 0 <= name < size:
        known = f", or one of {', '.join(labels[:8])}" if labels else ""
        raise InputError(f"{name!r} is not a position among the model's names, from 0 to {size - 1}{known}")
    return int(name)


def pick(table: Float[Array, "*names dates"], index: Int[Array, "*trades k"], names: NameIndex) -> Array:
    """Each trade's entries of a table by date: from its own name's row, or from all rows."""
    if names is None:
        return table.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    # A traced position outside the model must not pass for the last name.
    return table.at[names[..., None], index].get(mode="fill", fill_value=jnp.nan)


def for_trades(values: Float[Array, "*names"], names: NameIndex, trades: tuple[int, ...]) -> Array:
    """One value for each name, lined up with what `pick` returns."""
    return values.reshape(values.shape + (1,) * len(trades)) if names is None else values[names]
