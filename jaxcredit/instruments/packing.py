"""Lays many contracts of different lengths out as rectangular arrays."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.checks import InputError, checked, common_shape


def each_contract(**terms: Any) -> tuple[tuple[int, ...], Iterator[dict[str, Any]]]:
    """The common shape of terms given as single values or lists, and each contract's own terms."""
    arrays = {
        name: np.asarray(value if isinstance(value, list | tuple) else _as_objects(value), dtype=object)
        for name, value in terms.items()
    }
    shape = common_shape(**arrays)
    if 0 in shape:
        raise InputError("there must be at least one contract")
    columns = [np.broadcast_to(array, shape).ravel() for array in arrays.values()]
    return shape, (dict(zip(terms, row, strict=True)) for row in zip(*columns, strict=True))


def _as_objects(value: Any) -> Any:
    array = np.asarray(jax.device_get(value))
    # Nanosecond dates would otherwise turn into integers.
    return array.astype("datetime64[D]") if array.dtype.kind == "M" else array


def pad_rows(rows: Sequence[np.ndarray], repeat_last: bool = False) -> Float[np.ndarray, "rows longest"]:
    """Rows of one length, filled with zeros or with each row's last entry."""
    table = np.zeros((len(rows), max(map(len, rows))))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
        if repeat_last:
            target[len(row) :] = row[-1]
    return table


def share_times(*tables: Float[np.ndarray, "..."]) -> tuple[Float[np.ndarray, " dates"], list[Int[Array, "..."]]]:
    """The distinct times in the tables, and each table as positions among them.

    A book has far fewer dates than payments, so a model is evaluated once for each date.
    """
    times = np.unique(np.concatenate([table.ravel() for table in tables]))
    # One date reached by different sums of periods differs in its last bits.
    times = times[np.diff(times, prepend=-1.0) > 1e-13]
    return times, [jax.device_put((np.searchsorted(times, table, "right") - 1).astype(np.int32)) for table in tables]


def packed_days(days: Sequence[float], shape: tuple[int, ...]) -> Float[Array, "..."] | None:
    """The contracts' valuation dates as ordinals, or None if none has one."""
    return checked("valuation_date", np.reshape(days, shape)) if any(days) else None


def unpacked_days(days: Array | None, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """The inverse of `packed_days`."""
    return np.zeros(shape) if days is None else np.asarray(days)
