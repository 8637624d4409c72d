"""Fourth-order differences and splines on a short, uneven grid. Operators are dense matrices."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import matmul

# Central, leaning up and leaning down.
_OFFSETS = np.array([[-2, -1, 1, 2], [-1, 1, 2, 3], [-3, -2, -1, 1]])


@functools.cache
def _neighbours(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stencil's neighbours of each node, and which of them it uses."""
    rows = np.arange(count)[:, None]
    columns = rows + _OFFSETS[:, None]
    used = (columns >= 0) & (columns < count)
    # No stencil may lean against its direction, or it would be unstable.
    above, below = count - 1 - rows, rows
    used[0] &= abs(_OFFSETS[0]) <= np.minimum(above, below)
    used[1] &= above > 0
    used[2] &= below > 0
    return columns.clip(0, count - 1), used


def differences(nodes: Float[Array, " n"]) -> tuple[Float[Array, "3 n n"], Float[Array, "n n"]]:
    """First derivatives that are central, lean up and lean down, and the second derivative.

    A row is 0 at an end that its stencil would have to pass.
    """
    columns, used = _neighbours(nodes.size)
    gaps = jnp.where(used, nodes[columns] - nodes[:, None], 1.0)
    others = used[..., None, :] & used[..., None] & ~np.eye(4, dtype=bool)
    apart = jnp.where(others, gaps[..., None, :] - gaps[..., None], 1.0)
    ratios = jnp.unstack(jnp.where(others, gaps[..., None, :] / apart, 1.0), axis=-1)
    inverses = jnp.where(used, 1 / gaps, 0.0)
    first = inverses * functools.reduce(jnp.multiply, ratios)
    second = 2 * first[0] * (inverses[0] - inverses[0].sum(axis=-1, keepdims=True))
    places = (np.eye(nodes.size)[columns] - np.eye(nodes.size)[:, None]).astype(nodes.dtype)
    return jnp.sum(first[..., None] * places, axis=-2), jnp.sum(second[..., None] * places[0], axis=-2)


def convection_diffusion(
    nodes: Float[Array, " n"], drift: Float[Array, " n"], variance: Float[Array, " n"]
) -> tuple[Float[Array, "n n"], Float[Array, "n n"]]:
    """`drift f' + variance f'' / 2`, and the first derivative that leans up.

    The stencil leans into the drift as far as that outweighs the diffusion, so the variance may be 0.
    """
    (central, up, down), second = differences(nodes)
    inside = np.r_[0, np.ones(nodes.size - 2), 0].astype(nodes.dtype)
    cells = jnp.asarray(jnp.gradient(nodes))
    lean = (drift / jnp.sqrt(drift**2 + (inside * variance / cells) ** 2 + (1e-4 * cells) ** 2))[:, None]
    first = (1 - lean**2) * central + lean**2 * ((1 + lean) * up + (1 - lean) * down) / 2
    return drift[:, None] * first + variance[:, None] / 2 * second, up


@functools.cache
def _spline_pieces(count: int) -> Float[np.ndarray, "pieces 4 count"]:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(count), np.eye(count)).c.swapaxes(0, 1)


def spline_weights(count: int, position: Float[Array, ""]) -> Float[Array, " count"]:
    """What each node counts in the cubic spline at `position`, which runs from 0 to `count - 1`."""
    piece = jnp.clip(jnp.floor(position), 0, count - 2)
    offset = position - piece
    powers = jnp.stack([offset**3, offset**2, offset, jnp.ones_like(offset)])
    return matmul(powers, jnp.asarray(_spline_pieces(count), position.dtype)[piece.astype(jnp.int32)])
