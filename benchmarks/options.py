"""Index options with their Greeks, against ORE's prices alone."""

from pathlib import Path

import numpy as np

import jaxcredit as jc
from benchmarks.harness import in_ore, speedup, timed

NEEDS_DATA = False
MARKET = {"today": "2021-04-22", "maturity": "2026-06-20", "coupon": 0.01, "rate": 0.01}
MARKET |= {"hazard": 0.01, "recovery": 0.4, "volatility": 0.5}
EXPIRIES = ["2021-05-19", "2021-06-16", "2021-07-21", "2021-08-18", "2021-09-15", "2021-10-20", "2022-01-19"]


def run(_, count=10_000):
    random = np.random.default_rng(0)
    expiries, strikes = random.choice(EXPIRIES, count).tolist(), random.uniform(0.004, 0.012, count)
    payers = random.random(count) < 0.5
    terms = {"strike": strikes, "side": np.where(payers, "payer", "receiver"), "coupon": MARKET["coupon"]}
    book = jc.CDSOption.from_dates(MARKET["today"], expiries, MARKET["maturity"], underlying="index", **terms)
    curves = jc.HazardCurve.flat(MARKET["hazard"]), jc.DiscountCurve.flat(MARKET["rate"])
    model = jc.HazardModel(*curves, MARKET["recovery"])
    ours = timed(lambda: jc.option_greeks(model, book, MARKET["volatility"]))
    premiums = np.asarray(jc.option_greeks(model, book, MARKET["volatility"]).premium)
    request = MARKET | {"options": list(zip(expiries, strikes.tolist(), payers.tolist(), strict=True))}
    peer, results = in_ore(Path(__file__).with_name("ore_options.py"), request), []
    for engine, label in (("integration", "the same model"), ("black", "its Black approximation")):
        values, seconds = peer[engine]
        gap = f"premiums differ by {1e4 * np.sqrt(np.mean((premiums - values) ** 2)):.2f} bp, root mean square"
        results.append(
            speedup(f"{count:,} index options with Greeks, against {label}", ours, "ORE's prices", seconds, 2, gap)
        )
    return results
