"""Quadrature nodes that follow the factor's density and the place where the names' fate turns.

The trapezoid rule converges geometrically for smooth integrands, and keeps doing so after a smooth change of
variable. The nodes are smooth in every parameter, so a gradient is the exact slope of the computed price.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Tranches are hit before half of the names have defaulted, so the nodes gather a little to the safe side.
_OFFSET = 0.25


def two_centre_rule(
    count: int, ends: tuple[Array | float, Array | float], body: Array | float, centre: Array, width: Array
) -> tuple[Float[Array, "... count"], Float[Array, "... count"]]:
    """Points x between `ends`, evenly spaced in `asinh(x / body) + asinh((x - centre) / width)`, and their gaps.

    The gaps are right up to a common factor.
    """
    first, last = (jnp.arcsinh(end / body) + jnp.arcsinh((end - centre) / width) for end in ends)
    grown = jnp.exp(first[..., None] + (last - first)[..., None] * np.linspace(0, 1, count, dtype=centre.dtype))
    centre, width = centre[..., None], width[..., None]
    up, down = body + width * grown, body + width / grown
    points = body * (centre * (up + down) + (up - down) * jnp.sqrt(centre**2 + up * down)) / (2 * up * down)
    return points, 1 / ((body**2 + points**2) ** -0.5 + (width**2 + (points - centre) ** 2) ** -0.5)


def turning_point(
    thresholds: Float[Array, "rows ..."], loading: Float[Array, "rows ..."], marginals: Float[Array, "rows ..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The factor value at which names pass from surviving to defaulting, and the width of that passage.

    Name i defaults when its own noise is below `thresholds_i - loading_i x`. Names count by their sharpness,
    and hardly at all if their fate is already certain.
    """
    doubt = marginals * (1 - marginals)
    share = doubt / (doubt + 1e-5)
    share = share / jnp.sum(share, axis=0)
    sharpness = jnp.sum(share * loading**2, axis=0)
    centre = jnp.sum(share * loading * (thresholds + _OFFSET), axis=0) / (sharpness + 0.05)
    scatter = jnp.sum(share * (thresholds + _OFFSET - loading * centre) ** 2, axis=0)
    return centre, jnp.sqrt((1.3 + 0.27 * scatter) / (sharpness + 1e-12))
