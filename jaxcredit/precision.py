"""The floating-point width that every array of the library follows."""

import functools
import warnings

import jax
import numpy as np


class PrecisionWarning(UserWarning):
    """JAX is in float32, where prices keep about five digits."""


def enable_float64() -> None:
    """Switch JAX to float64. Call it first: arrays made earlier keep their width."""
    jax.config.update("jax_enable_x64", True)


def float_type() -> np.dtype:
    """The float type in force. The first use of float32 in a process warns."""
    dtype = jax.dtypes.canonicalize_dtype(np.float64)
    if dtype != np.float64:
        _warn_once()
    return dtype


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "jaxcredit is running in float32, where prices keep about five digits. "
        "Call jaxcredit.enable_float64() before building models for full accuracy.",
        PrecisionWarning,
        stacklevel=5,
    )
