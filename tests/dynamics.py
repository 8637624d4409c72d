"""Paths and future values again in NumPy, by other methods: exact transitions, and an ODE for the curves."""

import numpy as np
from scipy import special
from scipy.integrate import cumulative_simpson, solve_ivp

from tests.models.riccati import fgm_laplace

FIELDS = ("x0", "mean_reversion", "long_run_mean", "volatility", "jump_mean", "shift")


def rows_of(*factors):
    """The fields of some factors, each as an array over all their names."""
    return np.array([np.concatenate([np.ravel(getattr(f, name)) for f in factors]) for name in FIELDS], float)


def fgm_sizes(dependence):
    def draw(random, count):
        u, w = random.random((2, count))
        a = dependence * (1 - 2 * u)
        return -np.log1p(-np.stack([u, 2 * w / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * w))], axis=1))

    return draw


def gaussian_sizes(correlation, names):
    def draw(random, count):
        normals = random.normal(size=(count, names + 1))
        return -special.log_ndtr(np.sqrt(correlation) * normals[:, :1] + np.sqrt(1 - correlation) * normals[:, 1:])

    return draw


def paths(rows, jump_rate, sizes, horizon, steps, count, seed=0):
    """Yields each date with the states and the integrals of their rates. Jumps come in the middle of a step."""
    (x0, k, mean, volatility, jump_mean, shift), random, half = rows, np.random.default_rng(seed), horizon / steps / 2
    scale = volatility**2 * -np.expm1(-k * half) / (4 * k)
    state, integral = np.tile(x0, (count, 1)), np.zeros((count, len(x0)))
    yield 0.0, state, integral
    for step in range(2 * steps):
        moved = scale * random.noncentral_chisquare(4 * k * mean / volatility**2, state * np.exp(-k * half) / scale)
        state, integral = moved, integral + half * ((state + moved) / 2 + shift)
        if step % 2:
            yield (step + 1) * half, state, integral
        else:
            hit = np.repeat(np.arange(count), random.poisson(2 * half * jump_rate, count))
            np.add.at(state, hit, jump_mean * sizes(random, len(hit)))


class Curves:
    """One intensity, or an intensity and a short rate under the FGM copula, seen from any states."""

    def __init__(self, rows, jump_rate, dependence=0.0, rate=0.0):
        (_, k, mean, volatility, jump_mean, shift), self.size = rows, rows.shape[1]
        laplace = fgm_laplace(dependence * (self.size == 2))

        def slopes(_, y):
            b, nudge = y[: self.size], np.eye(self.size)[0] * 1e-30j
            sensitivity, slope = y[-3], laplace(jump_mean * (b + nudge)).imag / 1e-30
            return [
                *(1 - k * b - (volatility * b) ** 2 / 2),
                -(k[0] + volatility[0] ** 2 * b[0]) * sensitivity,
                (k * mean) @ b + jump_rate * (1 - laplace(jump_mean * b)) + shift.sum() + rate,
                (k[0] * mean[0] - jump_rate * slope) * sensitivity,
            ]

        start = [*np.zeros(self.size), 1, 0, shift[0]]
        self.solution = solve_ivp(slopes, (0, 31), start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-13).sol

    def claims(self, states, waits):
        """The defaultable zero and the discounted default density."""
        y = self.solution(waits)
        zeros = np.exp(-states @ y[: self.size] - y[-2])
        return zeros, zeros * (y[-1] + states[:, :1] * y[-3])

    def legs(self, states, time, maturity, recovery=0.4):
        """Protection, and the annuity with its accrued part, of a quarterly swap at `time`."""
        protection = annuity = np.zeros(len(states))
        for end in np.arange(maturity, time + 1e-9, -0.25):
            dates = np.linspace(max(end - 0.25, time), end, 3)
            zeros, densities = self.claims(states, dates - time)
            weights = cumulative_simpson(np.eye(3), x=dates)[:, -1]
            protection = protection + (1 - recovery) * densities @ weights
            annuity = annuity + zeros[:, -1] / 4 + densities @ (weights * (dates - end + 0.25))
        return protection, annuity
