"""The jump-diffusion model again in SciPy, by other methods: conditional quantiles and an ODE solver."""

import functools

import numpy as np
from scipy import special, stats
from scipy.integrate import quad, solve_ivp


def integrate(function, low, high, *arguments, breaks=()):
    points = [point for point in breaks if low < point < high] or None
    return quad(function, low, high, arguments, points=points, epsabs=1e-12, epsrel=1e-12, limit=400)[0]


def conditional_cdf(name, theta, dof=3.0):
    """P(V <= v | U = u)."""

    def student(u, v):
        x, y = special.stdtrit(dof, u), special.stdtrit(dof, v)
        return special.stdtr(dof + 1, (y - theta * x) / np.sqrt((dof + x * x) * (1 - theta**2) / (dof + 1)))

    def gumbel(u, v):
        radius = ((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)
        return np.exp(-radius) / u * (-np.log(u) / radius) ** (theta - 1)

    return {
        "fgm": lambda u, v: v + theta * (1 - 2 * u) * v * (1 - v),
        "gaussian": lambda u, v: special.ndtr((special.ndtri(v) - theta * special.ndtri(u)) / np.sqrt(1 - theta**2)),
        "student_t": student,
        "gumbel": gumbel,
    }[name]


def _conditional_tail(name, theta, dof, u, level):
    """1 - V at a quantile `level` of V given U."""
    if name == "gaussian":
        return special.ndtr(-theta * special.ndtri(u) - np.sqrt(1 - theta**2) * special.ndtri(level))
    if name == "student_t":
        x = stats.t.ppf(u, dof)
        scale = np.sqrt((dof + x * x) * (1 - theta**2) / (dof + 1))
        return stats.t.sf(theta * x + scale * stats.t.ppf(level, dof + 1), dof)
    low, high = np.full((u.size, level.size), -36.0), np.full((u.size, level.size), 36.0)
    for _ in range(56):
        middle = (low + high) / 2
        below = conditional_cdf(name, theta)(u, special.expit(middle)) < level
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return special.expit(-low)


@functools.cache
def laplace(name, theta, dof=3.0, step=0.04):
    """A function giving E[exp(-z1 Y1 - z2 Y2)] and its slope in z1, by tanh-sinh quadrature."""
    steps = np.arange(-3.04, 3.05, step)
    nodes, tails = special.expit(np.pi * np.sinh(steps)), special.expit(-np.pi * np.sinh(steps))
    weights = step * np.pi * np.cosh(steps) * nodes * tails
    first = -np.log(tails)
    second = -np.log(np.maximum(_conditional_tail(name, theta, dof, nodes[:, None], nodes), 1e-300))

    def transform(z1, z2):
        # The marginals are known, which leaves only a bounded cross term to integrate.
        z1, z2 = np.asarray(z1), np.asarray(z2)
        inner = np.expm1(-z2[..., None, None] * second) @ weights * weights
        decay = -z1[..., None] * first
        value = 1 / (1 + z1) - z2 / (1 + z2) + np.sum(np.expm1(decay) * inner, axis=-1)
        return value, -1 / (1 + z1) ** 2 - np.sum(first * np.exp(decay) * inner, axis=-1)

    return transform


def solve_model(model, times, weights=(1.0, 1.0), terminal=(0.0, 0.0)):
    """Log transform (shifts included), discounted default probability and its first moment, at `times`."""
    x0, k, mean, vol, jump, shift = np.array(
        [[float(getattr(f, n)) for f in (model.intensity, model.short_rate)] for n in _FACTOR_FIELDS]
    )
    transform = laplace(model.copula.name, float(model.copula.dependence), float(getattr(model.copula, "dof", 3.0)))
    rate, g = float(model.jump_rate), np.array(weights)

    def log_value(t, state):
        return -x0 @ state[:2] - state[3] - g @ shift * t

    def slopes(t, state):
        loading, sensitivity = state[:2], state[2]
        value, slope = transform(*(jump * loading))
        density = (shift[0] + x0[0] * sensitivity + state[4]) * np.exp(log_value(t, state))
        return [
            *(g - k * loading - vol**2 * loading**2 / 2),
            -(k[0] + vol[0] ** 2 * loading[0]) * sensitivity,
            k * mean @ loading + rate * (1 - value),
            (k[0] * mean[0] - rate * jump[0] * slope) * sensitivity,
            density,
            t * density,
        ]

    start = [*terminal, 1, 0, 0, 0, 0]
    path = solve_ivp(slopes, (0, times[-1]), start, "DOP853", t_eval=times, rtol=1e-12, atol=1e-13).y
    return log_value(np.asarray(times), path), path[5], path[6]


_FACTOR_FIELDS = ("x0", "mean_reversion", "long_run_mean", "volatility", "jump_mean", "shift")
