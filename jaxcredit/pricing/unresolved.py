"""Says why a model with negative mean reversion gave NaN."""

import warnings
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcredit.checks import InputNotice, known_value
from jaxcredit.models.cir import CIRFactor

Result = TypeVar("Result")


def explained(model: Any, result: Result) -> Result:
    """`result`, with a notice if a growing factor has made it NaN. Under `jit` and `vmap` nothing is known."""
    nodes = jax.tree.leaves(model, lambda node: isinstance(node, CIRFactor))
    speeds = [known_value(node.mean_reversion) for node in nodes if isinstance(node, CIRFactor)]
    # Looking at the result waits for it, which other models are spared.
    if (lowest := min((speed.min(initial=0) for speed in speeds if speed is not None), default=0)) < 0:
        values = map(known_value, jax.tree.leaves(result))
        if any(value is not None and np.isnan(value).any() for value in values):
            warnings.warn(
                f"the result is NaN: at a mean reversion of {lowest:g} a factor grows too fast to be resolved to 1e-6 "
                "by the latest date. Price earlier dates in a call of their own, or raise the mean reversion",
                InputNotice,
                stacklevel=3,
            )
    return result
