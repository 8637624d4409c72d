"""The cost of a CVA's Greeks, and its memory as the paths grow."""

import jax

import jaxcredit as jc
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb, timed

NEEDS_DATA = False


def adjustments(count, greeks):
    intensity = jc.CIRFactor([0.02, 0.015, 0.01], [0.4, 0.3, 0.5], 0.02, [0.12, 0.1, 0.08], [0.05, 0.04, 0.02])
    curve = jc.DiscountCurve([1, 2, 3, 5, 7, 10], [0.03, 0.031, 0.033, 0.035, 0.037, 0.04])
    model, swaps = (
        jc.JointIntensities(intensity, 0.5, jc.Gaussian(0.6), 0.4, curve),
        jc.CDS.from_years([3, 5, 7], coupon=0.03, notional=[1e7, -5e6, 1e7]),
    )
    method = jc.MonteCarlo(jax.random.key(0), count)
    return lambda: jc.value_adjustments(model, swaps, method, counterparty=1, own=2, names=[0] * 3, greeks=greeks)


def memory():
    jax.block_until_ready(adjustments(100_000, True)())
    few = peak_memory_gb()
    jax.block_until_ready(adjustments(1_000_000, True)())
    return few, peak_memory_gb()


def run(_):
    value, greeks = timed(adjustments(100_000, False), 2), timed(adjustments(100_000, True), 2)
    few, many = in_fresh_process(__name__, "memory")
    detail = (
        f"{greeks.warm:.3g} s (compile {greeks.compile:.1f} s); the value {value.warm:.3g} s ({value.compile:.1f} s)"
    )
    return [
        Result("All Greeks of a CVA, 100,000 paths", greeks.warm / value.warm, "values", 5, detail, True),
        Result("Peak memory with a million paths", many, "GB", None, f"{few:.2f} GB before them, after 100,000"),
    ]
