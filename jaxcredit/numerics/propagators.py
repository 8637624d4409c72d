"""The exponentials of a few small matrices over many spans of time."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import matmul

_DOUBLINGS = 7


def propagators(generator: Float[Array, "m n n"], spans: Float[Array, " steps"]) -> list[Float[Array, "steps n n"]]:
    """`exp(span generator)` for each generator and span, however stiff. A span of 0 gives the identity exactly.

    Scaling and squaring passes through the longest span's half, quarter and so on. The rest lie on the cubics
    that match the values and slopes there, so they cost one product in all. A span under 1/128 of the longest
    lies on a line from the identity, and so damps stiff modes too little.
    """
    count, identity = generator.shape[-1], jnp.eye(generator.shape[-1], dtype=generator.dtype)
    shortest = jnp.maximum(spans.max(), 1e-6) / 2**_DOUBLINGS
    z = shortest * generator
    square = matmul(z, z) / 6
    # The (1, 2) Pade approximant damps stiff modes. It is held less the identity, which would round it away.
    first = jnp.linalg.solve(identity - 2 * z / 3 + square, z - square)
    _, later = jax.lax.scan(lambda change, _: (2 * change + matmul(change, change),) * 2, first, length=_DOUBLINGS)
    changes = jnp.concatenate([first[None], later])
    slopes = z + matmul(changes, z)
    tables, weights = jnp.concatenate([changes, slopes]).swapaxes(0, 1), _hermite_weights(spans / shortest)
    return [identity + matmul(weights, table.reshape(-1, count**2)).reshape(-1, count, count) for table in tables]


def _hermite_weights(spans: Float[Array, " steps"]) -> Float[Array, "steps 2*knots"]:
    """The weights of the values, then the slopes, at 1, 2, 4 and so on. Below 1 the curve is a line from 0."""
    knots = (2.0 ** np.arange(_DOUBLINGS + 1)).astype(spans.dtype)
    ratio = spans[:, None] / knots
    after, before = ratio - 1, 2 * ratio - 1
    is_after, is_before = (ratio >= 1) & (ratio < 2), (ratio >= 0.5) & (ratio < 1) & (knots > 1)
    line = jnp.where((knots == 1) & (ratio < 1), ratio, 0.0)
    values = jnp.where(is_before, before**2 * (3 - 2 * before), line)
    slopes = jnp.where(is_before, before**2 * (before - 1) / 2, 0.0)
    values = jnp.where(is_after, (1 - after) ** 2 * (1 + 2 * after), values)
    slopes = jnp.where(is_after, after * (1 - after) ** 2, slopes)
    return jnp.concatenate([values, knots * slopes], axis=1)
