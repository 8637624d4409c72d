"""The law of the integral of a CIR factor with jumps.

The integral is the sum of two independent parts: what the factor would give without jumps, and what its jumps
add. Each is inverted on its own scale, so neither the chance of no jump nor a tiny volatility blurs the other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxcredit.models.cir import CIRFactor
from jaxcredit.numerics.laplace_inversion import TracedRule, as_complex, density_rule, gauss_rule
from jaxcredit.numerics.quadrature import gauss_hermite, gauss_legendre
from jaxcredit.numerics.safe import matmul, mean_decay, mean_ramp_decay

# Added to the mean reversion and the start, each of which makes a formula 0 / 0 at exactly 0.
_NUDGE = 1e-10


def _log_remainder(x: Complex[Array, "..."]) -> Complex[Array, "..."]:
    """`(x - log(1 + x)) / x^2`."""
    near = jnp.abs(x) < 0.05
    small, large = jnp.where(near, x, 0.0), jnp.where(near, 1.0, x)
    series = jnp.zeros_like(x)
    for order in range(12, 1, -1):
        series = 1 / order - small * series
    return jnp.where(near, series, (1 - jnp.log(1 + large) / large) / large)


def _loadings(
    g: Complex[Array, "..."], k: Array, volatility: Array, jump_mean: Array, time: Array
) -> tuple[Array, ...]:
    """B(t) and `int_0^t B / (1 + jump_mean B)` for a complex weight g. NaN where a negative g makes them explode."""
    k, variance, jump_mean, t = (as_complex(x) for x in (k, volatility**2, jump_mean, time))
    root = jnp.sqrt(k**2 + 2 * variance * g)
    # The result is even in the root. For k < 0 and a small g, only its other sign avoids dividing by a near 0.
    other = jnp.abs(root + k + 2 * jump_mean * g) < jnp.abs(root) * jnp.exp(-(root * t).real)
    root = jnp.where((k.real < 0) & other, -root, root)
    level = mean_decay(root * t)
    opposed = (k.real < 0) & ~other
    span, bend = t * level, jnp.where(opposed, (root - k) / 2, variance * g / jnp.where(opposed, 1.0, root + k))
    loading = g * span / (1 - bend * span)
    pole = jump_mean * g - bend
    ramp = root * t**2 * (level - mean_ramp_decay(root * t))
    integral = g * (ramp + pole * span**2 * _log_remainder(pole * span)) / (root + pole)
    finite = (jnp.abs((root * t).imag) < 2 * np.pi) & (loading.real < 0) & ((jump_mean * loading).real > -1)
    return loading, jnp.where((g.real > 0) | finite, integral, jnp.nan)


def _diffusion_rule(x0: Array, k: Array, drift: Array, volatility: Array, time: Array, count: int) -> TracedRule:
    dtype = time.dtype
    level = mean_decay(k * time)
    mean = x0 * time * level + drift * time**2 * (level - mean_ramp_decay(k * time))
    points, masses = (constant.astype(dtype) for constant in gauss_legendre(32))
    past, left = time * points, time * (1 - points)
    expected = x0 * jnp.exp(-k * past) + drift * past * mean_decay(k * past)
    relative = matmul(expected * time / mean * (left * mean_decay(k * left)) ** 2, masses)
    unit_variation = jnp.sqrt(relative / mean)
    # Inversion cannot resolve a peak this narrow, but such a peak is normal: its third cumulant is negligible.
    narrowest = float(jnp.finfo(dtype).eps) ** (1 / 6)
    narrow = volatility * unit_variation < narrowest
    resolved = jnp.where(narrow, jax.lax.stop_gradient(narrowest / unit_variation), volatility)

    def log_transform(g: Array) -> Array:
        loading, integral = _loadings(g, k, resolved, jnp.zeros_like(k), time)
        return -as_complex(x0) * loading - as_complex(drift) * integral

    nodes, weights = density_rule(log_transform, mean + resolved**2 * relative, count, k < 0)
    normals, normal_weights = (constant.astype(dtype) for constant in gauss_hermite(count + 1))
    peak = mean * (1 + volatility * unit_variation * np.clip(normals, -8, 8))
    return jnp.where(narrow, peak, nodes), jnp.where(narrow, normal_weights, weights)


def _jump_rule(k: Array, volatility: Array, jump_mean: Array, jump_rate: Array, time: Array, count: int) -> TracedRule:
    arrivals = jump_rate * time

    def log_transform(g: Array) -> Array:
        """Given at least one jump."""
        lost = as_complex(jump_mean / time) * _loadings(g, k, volatility, jump_mean, time)[1]
        expected = as_complex(arrivals)
        return jnp.log((1 - lost) * mean_decay(expected * (1 - lost)) / mean_decay(expected)) - expected * lost

    memory = time * mean_decay(k * time)
    scale = jump_mean * memory * (1 + arrivals) + (volatility * memory) ** 2
    nodes, weights = density_rule(log_transform, scale, count, k < 0)
    return jnp.append(0.0, nodes), jnp.append(jnp.exp(-arrivals), -jnp.expm1(-arrivals) * weights)


def integrated_rule(factor: CIRFactor, jump_rate: Float[Array, ""], time: Float[Array, ""], count: int) -> TracedRule:
    """`count` nodes and positive weights for the law of `int_0^time (X + shift)`."""
    k, started = factor.mean_reversion, time > 0
    k = jnp.where(k < 0, k - _NUDGE, k + _NUDGE)
    later = jnp.where(started, time, 1.0)
    # Vanishing jumps act as a drift, which keeps the derivative in `jump_mean` right at 0.
    jumps = factor.jump_mean > _NUDGE
    drift = factor.drift + jnp.where(jumps, 0.0, jump_rate * factor.jump_mean)
    fine = count + 16
    smooth, smooth_weights = _diffusion_rule(factor.x0 + _NUDGE, k, drift, factor.volatility, later, fine)
    jump_mean = jnp.where(jumps, factor.jump_mean, 1.0)
    added, added_weights = _jump_rule(k, factor.volatility, jump_mean, jnp.where(jumps, jump_rate, 0.0), later, fine)
    sums = smooth[:, None] + jnp.where(jumps, added, 0.0)
    nodes, weights = gauss_rule((sums.ravel(), jnp.outer(smooth_weights, added_weights).ravel()), count, k < 0)
    # A growing factor spreads the law without limit, so the rule is held to the transform that it came from.
    probes = jnp.array([0.1, 1, 10], time.dtype)
    sizes = jnp.stack([jnp.zeros_like(k), jump_mean])[:, None]
    loading, integral = (part.real for part in _loadings(as_complex(probes), k, factor.volatility, sizes, later))
    exponent = factor.x0 * loading + drift * integral[0] + jnp.where(jumps, jump_rate * jump_mean, 0.0) * integral[1]
    error = jnp.max(abs(matmul(jnp.exp(-probes[:, None] * nodes), weights) - jnp.exp(-exponent)))
    weights *= jnp.where((k > 0) | (error < max(1e-6, 1e4 * float(jnp.finfo(time.dtype).eps))), 1.0, jnp.nan)
    return jnp.where(started, jnp.maximum(nodes, 0.0), factor.x0 * time) + factor.shift * time, weights
