"""Time, compilations and memory of many calibrations, each batch in a process of its own."""

import time
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from benchmarks.bonds import oracle
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb, timed


def issuers(quotes, count):
    """Issuers with 8 to 36 of Oracle's bonds, at its yields moved by a level, a slope and noise."""
    random, flows = np.random.default_rng(0), quotes.bonds.cash_flows()
    yields = np.asarray(jc.bond_yield(quotes.bonds, quotes.clean_prices))
    for number in range(count):
        moves_bp = random.uniform(0, 250) + random.uniform(-1, 2) * quotes.maturities + 2 * random.normal(size=36)
        prices = np.asarray(jc.price_from_yield(quotes.bonds, yields + 1e-4 * moves_bp))
        rows = np.sort(random.choice(36, random.integers(8, 37), replace=False))
        yield jc.BondQuotes(jc.Bond.from_cash_flows([flows[row] for row in rows]), prices[rows], issuer=f"{number:05}")


def measure(data, count):
    warnings.simplefilter("ignore", jc.InputNotice)
    quotes, curve = oracle(Path(data))
    batch, compiles = list(issuers(quotes, 1000)), []

    def note(event, seconds, **_):
        if event.endswith("backend_compile_duration"):
            compiles.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(note)
    jc.calibrate_all(batch[:100], curve, "gaussian")
    # The small batch runs ten times, so that both sizes meet the same issuers and the same machine noise.
    start = time.perf_counter()
    fits = [
        fit
        for first in range(0, 1000, count)
        for fit in jc.calibrate_all(batch[first : first + count], curve, "gaussian")
    ]
    seconds, memory, programs = (time.perf_counter() - start) * count / 1000, peak_memory_gb(), len(compiles)
    alone = timed(lambda: [jc.calibrate(part, curve, "gaussian") for part in batch[:40]], 1).warm / 40
    return {
        "seconds": seconds,
        "memory": memory,
        "programs": programs,
        "alone": alone,
        "oracle": timed(lambda: jc.calibrate(quotes, curve, "gaussian")).warm,
        "converged": sum(fit.status == "converged" for fit in fits),
        "steps": float(np.mean([fit.steps for fit in fits])),
    }


def run(data):
    small, large = (in_fresh_process(__name__, "measure", str(data), count) for count in (100, 1000))
    each = large["seconds"] / 1000
    detail = (
        f"{1e3 * each:.3g} ms each at {large['steps']:.0f} steps, {large['converged']:,} converged; "
        f"one at a time {1e3 * large['alone']:.3g} ms; Oracle alone {1e3 * large['oracle']:.3g} ms"
    )
    return [
        Result("Calibrate 1,000 issuers, Gaussian: cost of each", each / large["alone"], "warm fits", 1, detail, True),
        Result("Programs compiled for them", large["programs"], "", 5, "8 to 36 bonds each", True),
        Result("Their peak memory", large["memory"], "GB", 2, f"in batches of 100: {small['memory']:.3g} GB", True),
        Result("Time of 1,000 issuers over 100", large["seconds"] / small["seconds"], "x", 11, "", True),
    ]
