"""A history against fits of its dates one by one, and how its cost grows with the dates."""

import warnings
from pathlib import Path

import jaxcredit as jc
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb, timed


def measure(data):
    warnings.simplefilter("ignore", jc.InputNotice)
    quotes = jc.read_quotes(Path(data) / "cds_history.csv", issuer="DANBNK")
    curve = jc.DiscountCurve.flat(0.02)
    whole = timed(lambda: jc.calibrate_history(quotes, curve), 2)
    memory = peak_memory_gb()
    tenth = timed(lambda: jc.calibrate_history(quotes[: len(quotes) // 10], curve), 3)
    # A flat rate shows no copula, so the single fits take the cheapest. Every tenth date stands for the rest.
    sample = quotes[::10]
    singly = timed(lambda: [jc.calibrate(day, curve, "fgm").status for day in sample], 1).warm / len(sample)
    return len(quotes), whole.warm, whole.compile, tenth.warm, singly * len(quotes), memory


def run(data):
    dates, whole, compiling, tenth, singly, memory = in_fresh_process(__name__, "measure", str(data))
    detail = f"{whole:.3g} s (compile {compiling:.1f} s); one by one {singly:.3g} s"
    return [
        Result(f"A history of {dates:,} dates, over fitting each", whole / singly, "x the time", 1, detail, True),
        Result("Its peak memory", memory, "GB", 2, "the whole process", True),
        Result("Its time over that of a tenth of the dates", whole / tenth, "x", 12, f"{tenth:.3g} s", True),
    ]
