"""Smooth functions of time, held at a few nodes and integrated by constant matrices.

The nodes are Chebyshev points in a logarithmic time, dense where mean reversion acts. The cost of a model
is then set by the nodes, however many dates are asked for.
"""

import functools
import math
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.interpolation import basis, chebyshev_points, host_basis, interpolate
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.safe import matmul

NODES = 56
# One span for all dates up to here, so that a price does not depend on what is priced beside it.
_USUAL_SPAN = 104.0
_STRETCH = 6.0
_PANEL_NODES = 9


def _stretched(position: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    return np.expm1(_STRETCH * position) / math.expm1(_STRETCH)


@functools.cache
def _running_mean_matrix(count: int, stretch: float) -> Float[np.ndarray, "count count"]:
    """Maps values at the nodes to their mean over the time from 0 to each node."""
    nodes, weights = gauss_legendre(count + 16)
    positions = chebyshev_points(count)[:, None] * nodes
    masses = weights * np.exp(stretch * positions)
    return np.einsum("iq,iqj->ij", masses / masses.sum(axis=1, keepdims=True), host_basis(count, positions))


@final
class TimeGrid(eqx.Module):
    """Nodes on [0, span], where the span reaches at least the latest of `times`."""

    span: Float[Array, ""]

    def __init__(self, times: Float[Array, "..."]):
        self.span = jax.lax.stop_gradient(jnp.max(times, initial=_USUAL_SPAN))

    @property
    def times(self) -> Float[Array, " nodes"]:
        """The nodes in years. The first is 0."""
        return self.span * _stretched(chebyshev_points(NODES)).astype(self.span.dtype)

    def running_mean(self, values: Float[Array, "... nodes"]) -> Float[Array, "... nodes"]:
        """`(1 / t) int_0^t f` at each node t. Unlike the integral, it is of one size at all times."""
        return matmul(values, _running_mean_matrix(NODES, _STRETCH).T.astype(values.dtype))

    def integral(self, values: Float[Array, "... nodes"]) -> Float[Array, "... nodes"]:
        """`int_0^t f` at each node t."""
        return self.times * self.running_mean(values)

    def at(self, values: Float[Array, " nodes"], times: Float[Array, "..."]) -> Float[Array, "..."]:
        """The function with these `values` at the nodes, evaluated at `times`."""
        return interpolate(values, jnp.log1p(times * (math.expm1(_STRETCH) / self.span)) / _STRETCH)

    def panels(self, kinks: Float[Array, " kinks"] | None) -> "Panels":
        """Panels over the span that also break at `kinks`."""
        # Late panels stay short, because at negative rates the integrand grows there.
        shares = np.r_[_stretched(np.linspace(0, 13 / 16, 14)), np.linspace(0.42, 1, 6)]
        edges = self.span * shares.astype(self.span.dtype)
        if kinks is not None:
            edges = merge(edges, jnp.minimum(kinks, self.span))
        return Panels(edges)


@final
class Panels(eqx.Module):
    """Integrates a function that is smooth only between `edges`, such as one that holds a market curve."""

    edges: Float[Array, " edges"]

    @property
    def times(self) -> Float[Array, "panels nodes"]:
        """Where the integrand is needed."""
        points = chebyshev_points(_PANEL_NODES).astype(self.edges.dtype)
        return self.edges[:-1, None] + jnp.diff(self.edges)[:, None] * points

    def integral(self, values: Float[Array, "panels nodes"], upto: Float[Array, "..."]) -> Float[Array, "..."]:
        """`int_0^upto f`, from the `values` of f at `self.times`."""
        widths = jnp.diff(self.edges)
        means = matmul(values, _running_mean_matrix(_PANEL_NODES, 0.0).T.astype(values.dtype))
        before = sum_before(means[:, -1] * widths)
        panel = segment_of(self.edges[:-1], upto)
        elapsed = upto - self.edges[panel]
        fraction = elapsed / jnp.where(widths > 0, widths, 1.0)[panel]
        return before[panel] + elapsed * jnp.sum(basis(_PANEL_NODES, fraction) * means[panel], axis=-1)


def merge(first: Float[Array, " m"], second: Float[Array, " n"]) -> Float[Array, " m+n"]:
    """Two short lists of times as one sorted list. Repeats stay, so that the shape is static."""
    return jnp.sort(jnp.concatenate([first, second]))


def segment_of(starts: Float[Array, " segments"], times: Float[Array, "..."]) -> Array:
    """The index of the last segment that starts at or before each time."""
    return jnp.sum(times[..., None] >= starts[1:], axis=-1, dtype=jnp.int32)


def sum_before(values: Float[Array, "... n"]) -> Float[Array, "... n"]:
    """The sum of the earlier entries. On short axes a product compiles and runs faster than `cumsum`."""
    count = values.shape[-1]
    return matmul(values, np.triu(np.ones((count, count), values.dtype), 1))
