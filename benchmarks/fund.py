"""What a prior from the market adds to the time and memory of fitting a whole fund."""

import time
import warnings
from pathlib import Path

import jaxcredit as jc
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb


def measure(data):
    warnings.simplefilter("ignore", jc.InputNotice)
    quotes = jc.read_quotes(Path(data) / "bonds_lqd_2023-05-19.csv")
    curve = jc.read_curve(Path(data) / "curve_us_treasury_par.csv", date=quotes[0].quote_date)
    seconds = []
    for market_prior in (False, False, True):
        start = time.perf_counter()
        jc.calibrate_all(quotes, curve, market_prior=market_prior)
        seconds.append(time.perf_counter() - start)
    return len(quotes), *seconds, peak_memory_gb()


def run(data):
    issuers, first, plain, learned, memory = in_fresh_process(__name__, "measure", str(data))
    detail = f"{learned:.3g} s against {plain:.3g} s (compile {first - plain:.1f} s), Student-t"
    name = f"A fund's {issuers} curves with the market prior, over without"
    return [
        Result(name, learned / plain, "x the time", 3, detail, True),
        Result("Its peak memory", memory, "GB", 2, "the whole process", True),
    ]
