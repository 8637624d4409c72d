"""Chebyshev nodes over a book's own span of time, on which its payments are projected."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.interpolation import basis

_STRETCH = 4.0


def node_times(span: Float[Array, ""], positions: Float[np.ndarray, " n"]) -> Float[Array, " n"]:
    """The times at these positions in [0, 1]. Early times are spread out."""
    return span * (np.expm1(_STRETCH * positions) / math.expm1(_STRETCH)).astype(span.dtype)


def node_weights(span: Float[Array, ""], nodes: int, times: Float[Array, "..."]) -> Float[Array, "... nodes"]:
    """What interpolates values at the nodes to `times`."""
    return basis(nodes, jnp.log1p(times * (math.expm1(_STRETCH) / span)) / _STRETCH)
