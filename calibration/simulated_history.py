"""Histories from a simulator that shares nothing with the likelihood: exact steps between jumps at their own times."""

import datetime

import jax
import numpy as np
from scipy import stats

import jaxcredit as jc
from jaxcredit.fitting.padding import padded_periods
from jaxcredit.pricing.legs import cds_legs

TENORS, PILLARS = [1, 3, 5, 7, 10], np.array([0.25, 1, 2, 3, 5, 7, 10, 20])
TRUTH = {
    "intensity.mean_reversion": 0.5,
    "intensity.drift": 0.004,
    "intensity.volatility": 0.08,
    "intensity.jump_mean": 0.003,
    "intensity.shift": 0.001,
    "short_rate.mean_reversion": 0.4,
    "short_rate.drift": 0.006,
    "short_rate.volatility": 0.04,
    "short_rate.jump_mean": 0.002,
    "short_rate.shift": -0.005,
    "jump_rate": 6.0,
    "dependence": 0.7,
    "recovery": 0.4,
}
# Under the real-world measure, each factor's drift and mean reversion.
REAL_WORLD = np.array([0.01, 0.015]), np.array([1.2, 0.8])


def states(dates, truth, random):
    """Both factors on each date, and the number of jumps since the one before."""
    drift, reversion = REAL_WORLD
    volatility, size = (
        np.array([truth[f"{f}.{name}"] for f in ("intensity", "short_rate")]) for name in ("volatility", "jump_mean")
    )
    correlation = [[1, truth["dependence"]], [truth["dependence"], 1]]
    path, counts = [(drift + truth["jump_rate"] * size) / reversion], [0]
    for years in np.diff(dates).astype(float) / 365:
        x, count = path[-1], random.poisson(truth["jump_rate"] * years)
        for piece, length in enumerate(np.diff(np.r_[0, np.sort(random.uniform(size=count)), 1]) * years):
            if piece:
                x = x - size * stats.norm.logsf(random.multivariate_normal([0, 0], correlation))
            scale = -(volatility**2) * np.expm1(-reversion * length) / (4 * reversion)
            x = scale * random.noncentral_chisquare(4 * drift / volatility**2, x * np.exp(-reversion * length) / scale)
        path.append(x)
        counts.append(count)
    return np.array(path), np.array(counts)


def _model(truth, state, curve=None):
    return jc.JumpDiffusion.from_parameters(
        {**truth, "intensity.x0": state[0], "short_rate.x0": state[1]}, "gaussian", curve
    )


@jax.jit
def _quoted(truth, path, periods):
    def day(row):
        rates = jc.zero_rate(_model(truth, row[0]), PILLARS)
        return cds_legs(_model(truth, row[0], jc.DiscountCurve(PILLARS, rates)), row[1]).par_spread, rates

    return jax.lax.map(day, (path, periods))


def contracts(count, every=1):
    """The standard swaps of `count` dates, which are `every` so many weekdays apart, and their periods as one array."""
    dates = np.busday_offset("2015-01-05", every * np.arange(count)).astype(datetime.date)
    ids = [f"{tenor}Y" for tenor in TENORS]
    blank = [jc.CDSQuotes(jc.CDS.from_dates(date, tenor=TENORS), [0] * 5, 0.4, ids=ids, issuer="SIM") for date in dates]
    return blank, jax.tree.map(lambda *leaves: np.stack(leaves), *(padded_periods(day.swaps.periods) for day in blank))


def history(swaps, seed, noise_bp=1.0, persistence=0.0, **changes):
    """Quotes and curves on the dates of `swaps`, then the true states and jump counts."""
    random, truth, dates = np.random.default_rng(seed), TRUTH | changes, [day.quote_date for day in swaps[0]]
    path, counts = states(np.array(dates, "datetime64[D]"), truth, random)
    quotes, curves, noise = [], {}, random.normal(size=len(TENORS) + len(PILLARS))
    for day, spreads, rates in zip(swaps[0], *jax.device_get(_quoted(truth, path, swaps[1])), strict=True):
        noise = persistence * noise + np.sqrt(1 - persistence**2) * random.normal(size=noise.size)
        on_swaps, on_curve = np.split(1e-4 * noise_bp * noise, [len(TENORS)])
        curves[day.quote_date] = jc.DiscountCurve(PILLARS, rates + on_curve, date=day.quote_date)
        quotes.append(day.with_values(spreads[: len(TENORS)] + on_swaps))
    return quotes, curves, path, counts
