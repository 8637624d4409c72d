"""Two claim moments against adaptive SciPy quadrature."""

import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtri

import jaxcredit as jc
from benchmarks.harness import Result, speedup, timed

RATE, MEAN, INTEREST, HORIZON = 1.0, 100.0, 0.04, 5.0
ACCURACY = 1e-9

# From a power j and a wait: the integrand of `E[X^j | W]`, and its limits.
Conditional = Callable[[int, float], tuple[Callable[[float], float], float, float]]


def gaussian(rho: float) -> Conditional:
    def given(power: int, wait: float) -> tuple[Callable[[float], float], float, float]:
        centre, rest = -rho * ndtri(math.exp(-RATE * wait)), math.sqrt(1 - rho**2)
        height = MEAN**power / math.sqrt(2 * math.pi)
        return lambda e: height * (-log_ndtr(-centre - rest * e)) ** power * math.exp(-e * e / 2), -9, 9

    return given


def scipy_moments(given: Conditional, tolerance: float) -> np.ndarray:
    """The peer gets every integral that has a closed form for free, which leaves three nested ones."""
    b, d = RATE, INTEREST

    def integral(function: Callable[[float], float], low: float, high: float) -> float:
        return quad(function, low, high, epsabs=0, epsrel=tolerance, limit=200, full_output=True)[0]

    def kernel(power: int, order: int, wait: float) -> float:
        return b * math.exp(-(b + order * d) * wait) * integral(*given(power, wait))

    def renewals(order: int, left: float) -> float:
        return 1 - b * math.expm1(-order * d * left) / (order * d)

    def twice_renewed(left: float) -> float:
        decay = math.exp(-d * left)
        return renewals(1, left) + b / d * ((1 + b / d) * (1 - decay**2) / 2 - b / d * (decay - decay**2))

    def pairs(left: float) -> float:
        return integral(lambda u: kernel(1, 1, u) * twice_renewed(left - u), 0, left)

    first = integral(lambda s: kernel(1, 1, s) * renewals(1, HORIZON - s), 0, HORIZON)
    squares = integral(lambda s: kernel(2, 2, s) * renewals(2, HORIZON - s), 0, HORIZON)
    return np.array([first, squares + 2 * integral(lambda s: kernel(1, 2, s) * pairs(HORIZON - s), 0, HORIZON)])


def compare(copula: jc.Gaussian, given: Conditional) -> Result:
    claims = jc.ClaimProcess(RATE, jc.Exponential(MEAN), copula, INTEREST)
    ours = timed(lambda: jc.claim_moments(claims, HORIZON, 2), repeats=50)
    moments = np.asarray(jc.claim_moments(claims, HORIZON, 2))
    # SciPy is timed at the loosest tolerance at which it agrees with us.
    for tolerance in 10.0 ** -np.arange(5, 12):
        start = time.perf_counter()
        gap = np.abs(scipy_moments(given, tolerance) / moments - 1).max()
        seconds = time.perf_counter() - start
        if gap < ACCURACY:
            note = f"they agree to {gap:.0e} at SciPy's tolerance {tolerance:.0e}"
            return speedup(f"Two claim moments, {copula.name} copula", ours, "SciPy quad", seconds, 100, note)
    raise RuntimeError(f"SciPy and jaxcredit differ by {gap:.1e}")


def run(data: Path) -> list[Result]:
    return [compare(jc.Gaussian(0.5), gaussian(0.5))]
