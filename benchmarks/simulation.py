"""Monte Carlo: a basket against FinancePy, and time and memory for ten million scenarios of an index."""

import datetime
import time
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.harness import Result, in_financepy, in_fresh_process, peak_memory_gb, speedup, timed

NEEDS_DATA = False
TODAY, MATURITY = datetime.date(2007, 3, 1), datetime.date(2011, 12, 20)
# FinancePy draws an antithetic pair for each trial.
TRIALS, PATHS = 50_000, 100_000


def basket_speed() -> Result:
    terms = {"today": str(TODAY), "maturity": str(MATURITY), "rate": 0.05, "recovery": 0.4, "correlation": 0.3}
    terms |= {"spreads": [0.006, 0.008, 0.01, 0.012, 0.014], "trials": TRIALS, "repeats": 3}
    peer = in_financepy(Path(__file__).with_name("financepy_basket_paths.py"), terms)
    pool = jc.Pool(jc.HazardCurve.flat(-np.log(peer["survival"]) / ((MATURITY - TODAY).days / 365)), 0.4)
    model = jc.CopulaModel(pool, jc.Gaussian(0.3 + 0.7 * np.eye(5)), jc.DiscountCurve.flat(0.05))
    basket, method = jc.Basket.from_dates(1, TODAY, MATURITY), jc.MonteCarlo(jax.random.key(0), PATHS)
    ours = timed(lambda: jc.estimate_par_spread(model, basket, method))
    found = jc.estimate_par_spread(model, basket, method)
    exact = jc.par_spread(jc.FactorCopula(pool, jc.GaussianFactor(0.3), model.discount), basket)
    note = (
        f"{PATHS / ours.warm / 1e6:.1f} million paths a second; {1e4 * found.value:.1f} +- "
        f"{1e4 * found.standard_error:.1f} bp, exact {1e4 * exact:.1f}, FinancePy {1e4 * np.mean(peer['spreads']):.1f}"
    )
    return speedup(f"First-to-default of 5 names, {PATHS:,} paths", ours, "FinancePy", peer["seconds"], 20, note)


def index_scenarios(count: int) -> dict[str, float]:
    """The distribution of a mezzanine tranche's value on 125 names, and what it cost."""
    pool = jc.Pool(jc.HazardCurve.flat(np.linspace(0.002, 0.03, 125)), 0.4)
    model = jc.FactorCopula(pool, jc.GaussianFactor(0.3), jc.DiscountCurve.flat(0.05))
    tranche, method = jc.Tranche.from_years(0.03, 0.07, 5), jc.MonteCarlo(jax.random.key(0), count)
    jc.simulate(model, tranche, jc.MonteCarlo(method.key, 100_000))
    start, processor = time.perf_counter(), time.process_time()
    found = jc.simulate(model, tranche, method)
    mean = found.mean()
    found.value_at_risk(0.999)
    cost = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - processor, "gb": peak_memory_gb()}
    return cost | {"errors": float((mean.value - jc.price(model, tranche)) / mean.standard_error)}


def run(data: Path) -> list[Result]:
    small, large = (in_fresh_process("benchmarks.simulation", "index_scenarios", count) for count in (10**6, 10**7))
    memory = (
        f"{small['gb']:.2f} GB for one million; the mean is {large['errors']:+.1f} standard errors from the exact price"
    )
    times = (
        f"{large['seconds']:.1f} s against {small['seconds']:.1f} s; processor time {large['cpu'] / small['cpu']:.1f} x"
    )
    return [
        basket_speed(),
        Result("Ten million scenarios of 125 names: peak memory", large["gb"], "GB", 2, memory, at_most=True),
        Result("The same: time over one million's", large["seconds"] / small["seconds"], "x", 11, times, at_most=True),
    ]
