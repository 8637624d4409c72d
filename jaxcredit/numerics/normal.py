"""The normal distribution function as one exponential and one polynomial, for use on very large arrays.

XLA's `erfc` evaluates three rational functions at every point, and takes about twice as long.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

_KNEE = 5.0
_FARTHEST = 37.0


@functools.cache
def _coefficients(degree: int) -> list[float]:
    """`(x + knee) exp(x^2 / 2) P(X > x)` as a polynomial in `(x - knee) / (x + knee)`, lowest power first."""
    top = (_FARTHEST - _KNEE) / (_FARTHEST + _KNEE)

    def scaled_tail(ratio: float) -> float:
        x = _KNEE * (1 + ratio) / (1 - ratio)
        return (x + _KNEE) * math.exp(x * x / 2) * math.erfc(x * math.sqrt(0.5)) / 2

    series = np.polynomial.Chebyshev.interpolate(np.vectorize(scaled_tail), degree, domain=[-1, top])
    return series.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()


def _bell(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.exp(x * x * -0.5)


@jax.custom_jvp
def cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """`P(X <= x)`, to about 1e-13 of the smaller tail."""
    inverse = 1 / (jnp.abs(x) + _KNEE)
    ratio = 1 - 2 * _KNEE * inverse
    terms: list[Any] = _coefficients(19 if x.dtype == jnp.float64 else 9)
    # Estrin's scheme: the steps of Horner's would each wait for the one before.
    while len(terms) > 1:
        pairs = [low + high * ratio for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, ratio = pairs + terms[2 * len(pairs) :], ratio * ratio
    return jnp.where(x < 0, 0.0, 1.0) + jnp.where(x < 0, 1.0, -1.0) * terms[0] * inverse * _bell(x)


cdf.defjvps(lambda tangent, _, x: tangent * (_bell(x) * (1 / math.sqrt(2 * math.pi))))


@jax.custom_jvp
def quantile(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """The inverse of `cdf`. Its derivative is one division, which compiles faster than that of `ndtri`."""
    return ndtri(probability)


quantile.defjvps(lambda tangent, x, _: tangent * (math.sqrt(2 * math.pi) / _bell(x)))
