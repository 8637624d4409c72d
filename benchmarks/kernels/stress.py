"""The kernels of a stress test: the solve for shocked par spreads, and prices on its result."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.precision import float_type
from jaxcredit.risk.stress_kernels import Move, Quoted, solve_scenarios, stressed_legs, stressed_prices


@jax.jit
def repriced(quoted, moves, wanted, bonds):
    stressed, _ = solve_scenarios(quoted, moves, wanted)
    return stressed_prices(stressed, wanted, bonds)[0], stressed_legs(stressed, wanted, quoted.periods).protection


def kernels():
    curve, years = jc.DiscountCurve([1.0, 5, 30], [0.04, 0.039, 0.046]), np.array([1.0, 3, 5, 10])
    factors = jc.CIRFactor(0.02, 0.2, 0.04, 0.12, 0.02), jc.CIRFactor(0.05, 0.1, 0.05, 0.05, 0.005)
    models = {
        "hazard curve": jc.HazardModel(jc.HazardCurve(years, [0.01, 0.02, 0.025, 0.03]), curve),
        "jump diffusion": jc.JumpDiffusion(*factors, 0.3, jc.Gaussian(0.5), 0.4, curve),
    }
    bonds = jc.Bond.from_years([4, 7, 10], 0.06, exercise=[[], [], [jc.Call(5)]])
    sizes = np.linspace(0, 0.03, 16)
    numbers = 0.04 - np.outer(sizes, [1, 0.8, 0.5]), 0.4 - sizes, 1 + sizes, sizes[:, None] + 0.01 + 0.001 * years
    moves = Move(*(array.astype(float_type()) for array in numbers), np.full(16, 4, np.int32))
    swaps = jc.CDS.from_years(years).periods, years.astype(float_type()), np.array(10, float_type())
    return {
        f"16 stress scenarios, {name} (no gradient)": (
            repriced,
            jax.device_put((Quoted(model, *swaps), moves, np.ones(16, bool), bonds)),
        )
        for name, model in models.items()
    }
