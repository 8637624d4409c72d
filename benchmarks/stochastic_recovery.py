"""Four tranches on the CDX pool with stochastic recovery, against ORE with its own.

The models differ: ORE's names recover 70, 40 or 10%, and ours anything down to 10%. So each error is measured against
the same library on a far finer rule, and the two are held to each other under fixed recovery.
"""

import warnings
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.harness import Result, in_ore, speedup, timed
from benchmarks.tranches import RATE, constituents, deltas

ATTACH, DETACH = [0, 0.03, 0.07, 0.15], [0.03, 0.07, 0.15, 1.0]
FLOOR, FLAT, SKEW = 0.1, 0.3, [0.2, 0.35, 0.55, 0.55]


def peer_figures(pool):
    request = {
        "today": "2007-03-01",
        "maturity": "2012-03-01",
        "rate": RATE,
        "tenors": [f"{round(365 * years)}D" for years in pool.curves.times],
        "hazards": pool.curves.hazards.tolist(),
        "recoveries": pool.recovery.tolist(),
        "strikes": list(zip(ATTACH, DETACH, strict=True)),
        "correlations": {"flat": [FLAT] * 4, "skew": SKEW},
    }
    return in_ore(Path(__file__).with_name("ore_tranches.py"), request)


def run(data: Path) -> list[Result]:
    warnings.simplefilter("ignore", jc.ArbitrageWarning)
    discount, structure = jc.DiscountCurve.flat(RATE), jc.Tranche.from_years(ATTACH, DETACH, 5)
    pool = constituents(data).pool(discount)
    peer, fine = peer_figures(jax.device_get(pool)), jc.Pool(pool.curves, pool.recovery, loss_steps=512)

    def copula(correlation, pool=pool, floor=FLOOR, nodes=None):
        return jc.FactorCopula(pool, jc.GaussianFactor(correlation), discount, nodes=nodes, recovery_floor=floor)

    def protection(model):
        return np.asarray(jc.legs(model, structure).protection)

    def against(name, kind, legs, exact, target=None):
        error, theirs = np.abs(np.asarray(legs().protection) - exact).max(), peer[kind]
        assert error <= theirs["error"]
        note = (
            f"protection legs within {error:.0e} of a tranche's width, ORE's {theirs['error']:.0e} on "
            f"{theirs['steps']} steps and {theirs['buckets']} buckets"
        )
        return speedup(name, timings[name], "ORE", theirs["seconds"], target, note)

    model, lean = copula(FLAT), copula(FLAT, nodes=24)
    curve = jc.BaseCorrelation(pool, discount, DETACH, SKEW, recovery_floor=FLOOR)
    calls = {
        "Four tranches on 125 names with stochastic recovery": lambda: jc.legs(model, structure),
        "The same with nodes=24": lambda: jc.legs(lean, structure),
        "The same on a base correlation curve": lambda: jc.legs(curve, structure),
    }
    timings = {name: timed(call, 21) for name, call in calls.items()}
    # ORE's calendar quarters are most of what is left between the two.
    assert np.allclose(protection(copula(FLAT, floor=None)), peer["fixed"], atol=1e-3, rtol=0)
    exact = {rho: protection(copula(rho, fine, nodes=256)) for rho in {FLAT, *SKEW}}
    equity = {rho: np.cumsum(legs * np.subtract(DETACH, ATTACH)) for rho, legs in exact.items()}
    skewed = np.diff([equity[rho][row] for row, rho in enumerate(SKEW)], prepend=0) / np.subtract(DETACH, ATTACH)
    rows = ("flat", exact[FLAT], 15), ("flat", exact[FLAT], None), ("skew", skewed, 15)
    results = [
        against(name, kind, call, *rest) for (name, call), (kind, *rest) in zip(calls.items(), rows, strict=True)
    ]
    one = jc.Tranche.from_years(ATTACH[1], DETACH[1], 5)
    price, gradient = timed(lambda: jc.price(model, one)), timed(lambda: deltas(model, one))
    detail = f"{1e3 * gradient.warm:.3g} ms against {1e3 * price.warm:.3g} ms"
    name = "125 names' deltas with stochastic recovery"
    return [*results, Result(name, gradient.warm / price.warm, "prices", None, detail, True)]
