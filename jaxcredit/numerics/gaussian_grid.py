"""Conditional expectations of a Gaussian Markov process, on one grid in units of its standard deviation."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import matmul

_STENCIL = 4
# The half-width of the smoothing of a kink, in nodes. Less shows the nodes in second derivatives, and more biases.
_BLUR = 2.0


@functools.cache
def _modes(grid: "GaussianGrid") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues of `z d/dz - d^2/dz^2` with reflecting ends, and the maps to its eigenvectors and back."""
    count, spacing = grid
    nodes, slopes = grid.nodes, np.zeros((count - 1, count))
    for gap in range(count - 1):
        side = min(_STENCIL, gap + 1, count - 1 - gap)
        offsets = np.arange(2 * side) - side + 0.5
        weights = np.linalg.solve(np.vander(offsets, increasing=True).T, np.eye(2 * side)[1])
        slopes[gap, gap + 1 - side : gap + 1 + side] = weights / spacing
    # Scaled by the root of the density, the operator is symmetric.
    root = np.exp(-(nodes**2) / 4)
    scaled = np.exp(-((nodes[1:] - spacing / 2) ** 2) / 4)[:, None] * slopes / root
    rates, vectors = np.linalg.eigh(scaled.T @ scaled)
    return np.r_[0.0, rates[1:]], root[:, None] * vectors, vectors.T / root


class GaussianGrid(NamedTuple):
    """`size` even nodes about 0 for a standard normal variable. It is static under `jit`."""

    size: int
    spacing: float

    @classmethod
    def reaching(cls, deviations: float, spacing: float) -> "GaussianGrid":
        """A grid of a standard size that covers at least this far on each side."""
        return cls(8 * int(np.ceil(deviations / spacing / 4)), spacing)

    @property
    def nodes(self) -> Float[np.ndarray, " nodes"]:
        """The values of the variable."""
        return self.spacing * (np.arange(self.size) - (self.size - 1) / 2)

    def expect(self, values: Float[Array, "... nodes"], log_correlation: Float[Array, ""]) -> Float[Array, "... nodes"]:
        """`E[f(Z') | Z]` at the nodes, for standard normals of a given correlation.

        The correlation only scales each eigenvector, so steps of any length share two constant matrices.
        """
        rates, forth, back = (part.astype(values.dtype) for part in _modes(self))
        return matmul(matmul(values, forth) * jnp.exp(rates * log_correlation), back)


def smooth_ramp(gains: Float[Array, "... nodes"]) -> Float[Array, "... nodes"]:
    """`max(gains, 0)`, with the kink spread over a few nodes so that sums over them have true second derivatives.

    The kernel, `(1 - u^2)^3 (3 - 11 u^2)`, has no second moment, so the sums move only at fourth order in the spacing.
    """
    slopes = jnp.abs(gains[..., 2:] - gains[..., :-2]) / 2
    width = _BLUR * jnp.concatenate([slopes[..., :1], slopes, slopes[..., -1:]], axis=-1) + 1e-9
    inside = jnp.abs(gains) < width
    square = jnp.where(inside, gains / width, 0.0) ** 2
    rounded = 31.5 + square * (945 / 2 + square * (-525 + square * (441 + square * (-405 / 2 + square * 77 / 2))))
    return jnp.where(inside, gains / 2 + width * rounded / 512, jnp.where(gains > 0, gains, 0.0))
