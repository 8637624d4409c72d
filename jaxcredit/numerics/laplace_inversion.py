"""Quadrature rules for a non-negative variable that is known by its Laplace transform."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Complex, Float

from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.safe import matmul

LogTransform = Callable[[Complex[Array, "..."]], Complex[Array, "..."]]
TracedRule = tuple[Float[Array, " nodes"], Float[Array, " nodes"]]

_PLAIN_TERMS = 32
_AVERAGED_TERMS = 20


def as_complex(x: Array) -> Complex[Array, "..."]:
    """A real array as complex numbers of the same width."""
    return jax.lax.complex(x, jnp.zeros_like(x))


@functools.cache
def _euler_weights() -> Float[np.ndarray, " terms"]:
    """Trapezoid weights that fade out binomially, which sums a slowly alternating series."""
    binomial = np.array([math.comb(_AVERAGED_TERMS, k) for k in range(_AVERAGED_TERMS + 1)]) / 2**_AVERAGED_TERMS
    return np.r_[0.5, np.ones(_PLAIN_TERMS - 1), np.cumsum(binomial[::-1])[::-1]]


def _extent(log_transform: LogTransform, scale: Float[Array, ""]) -> tuple[Array, Array, Array]:
    """Chernoff's bounds on both tails, and a typical small value."""
    depth = -0.8 * math.log(jnp.finfo(scale.dtype).eps)
    slopes = (2 ** np.arange(-16, 40, 0.25)).astype(scale.dtype) / scale
    falling, rising = log_transform(as_complex(jnp.stack([slopes, -slopes]))).real
    low = jnp.max(jnp.where(jnp.isfinite(falling), (-falling - depth) / slopes, 0.0), initial=0.0)
    high = jnp.min(jnp.where(jnp.isfinite(rising), (rising + depth) / slopes, jnp.inf))
    typical = 1 / jnp.max(jnp.where(falling > -1, slopes, 0.0))
    return jax.lax.stop_gradient((low, high, typical))


def density_rule(log_transform: LogTransform, scale: Float[Array, ""], count: int, wide: Bool[Array, ""]) -> TracedRule:
    """`count + 1` nodes and weights for the mean of f(V), from the density of V by Fourier inversion.

    `log_transform(g)` is `log E[exp(-g V)]`, and NaN at negative g where that is infinite. `scale` is V's size
    to within a few powers of ten. The density may be singular at 0, and must be smooth elsewhere. A `wide` law
    spans many powers of ten, and its small values get their share of the nodes.
    """
    dtype = scale.dtype
    low, high, typical = _extent(log_transform, scale)
    points, masses = (constant.astype(dtype) for constant in gauss_legendre(count))
    knee = jnp.maximum(typical / 4, jnp.where(wide, 0.0, 1e-8 * high))
    stretch = jnp.arcsinh(jnp.sqrt((high - low) / knee))
    nodes = low + knee * jnp.sinh(stretch * points) ** 2
    widths = masses * knee * stretch * jnp.sinh(2 * stretch * points)

    # Abate and Whitt's Euler sum. Its half period need not reach back to 0 when the law lies far from there.
    period = jnp.minimum(nodes, high - low)
    # Damping suppresses the density two half periods further on and magnifies rounding, so far nodes take less.
    damping = jnp.maximum(-math.log(jnp.finfo(dtype).eps) / 3 * (1 - period / (high - low)) ** 2, 0.5)
    fade = _euler_weights().astype(dtype)
    contour = jax.lax.complex(*jnp.broadcast_arrays(damping[:, None], np.pi * np.arange(fade.size, dtype=dtype)))
    slopes = contour / as_complex(period)[:, None]
    terms = jnp.exp(log_transform(slopes) + slopes * as_complex(nodes)[:, None])
    weights = matmul(terms.real, fade) * widths / period
    # What the nodes miss is a spike at the lower end.
    weights = jnp.append(1 - weights.sum(), weights)
    weights += jax.lax.stop_gradient(jnp.maximum(-weights, 0.0))
    return jnp.append(low, nodes), weights / weights.sum()


def gauss_rule(fine: TracedRule, count: int, wide: Bool[Array, ""]) -> TracedRule:
    """The `count`-point Gauss rule, in `log(1 + V / mean)`, of a much finer rule for V >= 0. Atoms are welcome.

    For a `wide` law, whose mean lies far out in its tail, 1 takes the place of any larger mean.
    """
    values, masses = fine
    dtype = values.dtype
    top = jax.lax.stop_gradient(values.max())
    knee = jax.lax.stop_gradient(jnp.maximum(matmul(values, masses), 1e-3 * top))
    knee = jnp.where(wide, jnp.minimum(knee, 1.0), knee)
    reach = jnp.log1p(top / knee)
    # A margin keeps the arc cosine differentiable at both ends.
    inside = 1 - 1e-4
    orders = np.arange(2 * count + 1)
    angles = jnp.arccos(inside * (2 * jnp.log1p(values / knee) / reach - 1))
    moments = matmul(jnp.cos(orders.astype(dtype)[:, None] * angles), masses)
    # A trace of mass spread over the whole range gives even a single atom `count` distinct nodes.
    trace = float(jnp.finfo(dtype).eps) * (2000 if dtype == np.float64 else 100)
    moments = moments.at[0].add(trace)

    rows, columns = orders[:count, None], orders[:count]
    gram = (moments[rows + columns] + moments[abs(rows - columns)]) / 2
    shifted = sum(moments[abs(rows + sign * columns + step)] for sign in (1, -1) for step in (1, -1)) / 4
    root = jnp.linalg.cholesky(gram)
    jacobi = solve_triangular(root, solve_triangular(root, shifted, lower=True).T, lower=True)
    points, vectors = jnp.linalg.eigh(jacobi)
    return knee * jnp.expm1(reach * (points / inside + 1) / 2), vectors[0] ** 2
