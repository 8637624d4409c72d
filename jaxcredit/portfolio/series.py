"""The expected loss of layers where what a default costs differs from scenario to scenario, so that no grid fits.

For `|x| <= T`, `|x| = T / 2 - 4 T / pi^2 sum_k cos(k pi x / T) / k^2` over odd k. So `E|L - K|` needs the transform
of the loss L only at those frequencies, with T the range of L in its scenario. No amount is rounded, which keeps the
mean exact and the result smooth in every input.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float

from jaxcredit.portfolio.engine import pass_size
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.grid import SERIES_BLOCK, Series
from jaxcredit.portfolio.quadrature import in_any_row
from jaxcredit.portfolio.transform import in_blocks, multiplied

# Bernstein's inequality leaves exp(-12) beyond each end of a scenario's range. The truth is far less.
_RANGE_EXPONENT = 12
# Keeps the ends of the range away from the series' other kink, at |x| = T.
_MARGIN = 1.08
# About how many numbers the gradient holds for one name in one scenario.
_NUMBERS = 160


class Jumps(NamedTuple):
    """Each name's chance of an extra default just after today, and its amount. Only the slope at chance 0 is exact."""

    chances: Float[Array, " names"]
    amounts: Float[Array, " names"]


def mean_excess(
    scenarios: Scenarios,
    amounts: Float[Array, "names dates nodes"],
    largest: Float[Array, " names"],
    strikes: Float[Array, " strikes"],
    series: Series,
    jumps: Jumps | None = None,
) -> Float[Array, "strikes dates"]:
    """`E[max(sum - strike, 0)]` for the sum of `amounts`, each at most its `largest`, over the defaulted names."""
    (names, dates, nodes), count = amounts.shape, scenarios.weights.size
    passes = math.ceil(count / max(pass_size() // (_NUMBERS * names), 16))
    size = -(-count // passes)

    def split(array: Array) -> Array:
        # A pass holds a few nodes at every date, so those whose losses are far from every strike skip the series.
        flat = jnp.swapaxes(array, 1, 2).reshape(names, count)
        flat = jnp.pad(flat, ((0, 0), (0, passes * size - count)), "edge")
        return jnp.swapaxes(flat.reshape(names, passes, size), 0, 1)

    def one_pass(parts: tuple[Array, Array]) -> Array:
        return _excess(*parts, largest, strikes[:, None], series.terms, jumps)

    each = jax.lax.map(jax.checkpoint(one_pass, prevent_cse=False), (split(scenarios.probabilities), split(amounts)))
    each = jnp.swapaxes(each, 0, 1).reshape(strikes.size, -1)[:, :count].reshape(-1, nodes, dates)
    return jnp.sum(each * scenarios.weights.T, axis=1)


def _excess(
    p: Float[Array, "names n"], amounts: Array, largest: Array, strikes: Array, terms: int, jumps: Jumps | None
) -> Float[Array, "strikes n"]:
    mean, variance = jnp.sum(p * amounts, axis=0), jnp.sum(p * (1 - p) * amounts**2, axis=0)
    lump, most = _RANGE_EXPONENT / 3 * jnp.max(largest), jnp.sum(largest)
    reach = lump + jnp.sqrt(lump**2 + 2 * _RANGE_EXPONENT * jnp.abs(variance))
    span = _MARGIN * (jnp.minimum(mean + reach, most) - jnp.maximum(mean - reach, 0))
    # Toward the ends of the range the series gives way smoothly to the value for a strike that is never crossed.
    depth = jnp.where((strikes > 0) & (strikes < most), jnp.clip(4 - 4 * jnp.abs(strikes - mean) / reach, 0, 1), 0.0)
    if jumps is not None:
        mean = mean + jnp.sum(jumps.chances[:, None] * (jumps.amounts[:, None] - p * amounts), axis=0)
    certain = jnp.where(strikes > jnp.minimum(mean, most), 0.0, mean - strikes)

    def with_series() -> Array:
        odd = np.arange(1, 2 * terms, 2)[:, None]
        # Fading the last terms out confines the error to losses near the strike.
        coefficients = 4 / (np.pi * odd) ** 2 * np.exp(-9 * (odd / (2 * terms)) ** 12)
        # No default at all is the likeliest single outcome, and needs no series.
        none = jnp.prod(1 - p, axis=0) * (1 if jumps is None else 1 - jnp.sum(jumps.chances))
        extra = None if jumps is None else (jumps.chances[:, None], jumps.amounts[:, None] / (2 * span))
        transform = _transform(terms, p, amounts / (2 * span), extra)
        series = (transform - none.astype(transform.dtype)) * coefficients.astype(transform.dtype)
        # Horner's scheme in `exp(-2 pi i strike / span)`.
        back = jax.lax.complex(*_rotation(-strikes / (2 * span)))
        step = back * back
        total = jax.lax.scan(lambda sums, term: (sums * step + term, None), 0 * back, series, reverse=True)[0]
        waves = (total * back).real
        distance = span * ((1 - none) / 2 - waves) + none * strikes
        return certain + depth**2 * (3 - 2 * depth) * ((distance + mean - strikes) / 2 - certain)

    return jax.lax.cond(in_any_row(jnp.any(depth > 0)), with_series, lambda: certain)


@jax.custom_jvp
def _rotation(turns: Array) -> tuple[Array, Array]:
    """The cosine and sine of `2 pi turns`, as polynomials in half the angle. XLA's own do not vectorise on a CPU."""
    half = np.pi * (turns - jnp.round(turns))
    square, count = half * half, 11 if turns.dtype == jnp.float64 else 7
    cosine: Any = 0.0
    sine: Any = 0.0
    for k in reversed(range(count)):
        cosine, sine = 1 / math.factorial(2 * k) - square * cosine, 1 / math.factorial(2 * k + 1) - square * sine
    return 1 - 2 * square * sine * sine, 2 * half * sine * cosine


@_rotation.defjvp
def _rotation_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    (cosine, sine), angle = _rotation(*primals), 2 * np.pi * tangents[0]
    return (cosine, sine), (-sine * angle, cosine * angle)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transform(terms: int, p: Array, turns: Array, extra: tuple[Array, Array] | None) -> Complex[Array, "terms n"]:
    """`prod_i (1 - p_i + p_i exp(2 pi i k turns_i))` for odd k. `extra` is `Jumps` with its amounts in turns."""
    p, turns = (in_blocks(part).reshape(-1, part.shape[-1]) for part in (p, turns))
    first = jax.lax.complex(*_rotation(turns))
    step = first * first
    spared = jax.lax.complex(1 - p, jnp.zeros_like(p))
    start = jax.lax.complex(p * first.real, p * first.imag)
    return jax.lax.scan(lambda lost, _: (lost * step, multiplied(spared + lost)), start, length=terms)[1]


def _transform_jvp(terms: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Each name is divided out of the product, as in `transform`, a written-out block of frequencies at a time."""
    product, (p, turns, extra) = _transform(terms, *primals), primals
    dp, dturns = (jnp.zeros_like(p) if isinstance(tangent, SymbolicZero) else tangent for tangent in tangents[:2])
    jumping = extra is not None and not isinstance(tangents[2][0], SymbolicZero)
    odd = np.arange(1, 2 * SERIES_BLOCK, 2, dtype=p.dtype)
    angles = jnp.stack([turns, jnp.broadcast_to(extra[1], p.shape)]) if jumping else turns[None]
    near = _rotation(odd[:, None, None, None] * angles)

    def block(start: Array) -> tuple[Array, Array]:
        far, rows = jax.lax.optimization_barrier(_rotation(start * angles)), []
        for row, k in enumerate(odd):
            x, y = (
                [near[0][row, j] * far[a][j] + sign * near[1][row, j] * far[1 - a][j] for j in range(len(angles))]
                for a, sign in ((0, -1), (1, 1))
            )
            real, imaginary = 1 - p + p * x[0], p * y[0]
            moved = 2 * np.pi * (start + k) * p * dturns
            along, across = dp * (x[0] - 1) - moved * y[0], dp * y[0] + moved * x[0]
            if jumping:
                along, across = along + tangents[2][0] * (x[1] - real), across + tangents[2][0] * (y[1] - imaginary)
            inverse = 1 / (real**2 + imaginary**2 + float(jnp.finfo(p.dtype).eps) ** 2)
            parts = along * real + across * imaginary, across * real - along * imaginary
            rows.append([jnp.sum(part * inverse, axis=0) for part in parts])
        return jnp.stack([row[0] for row in rows]), jnp.stack([row[1] for row in rows])

    starts = np.arange(0, 2 * terms, 2 * SERIES_BLOCK, dtype=p.dtype)
    changes = jax.lax.map(jax.checkpoint(block, prevent_cse=False), starts)
    return product, product * jax.lax.complex(*changes).reshape(product.shape)


_transform.defjvp(_transform_jvp, symbolic_zeros=True)
