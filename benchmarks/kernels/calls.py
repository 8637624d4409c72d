"""The kernels of bonds with calls and puts."""

import numpy as np

import jaxcredit as jc


def kernels():
    curve, years = jc.DiscountCurve([1.0, 5, 30], [0.04, 0.039, 0.046]), np.linspace(4, 12, 10)
    calls = [[jc.Call(0, make_whole_spread=0.005), jc.Call(last - 3, 103), jc.Call(last - 1)] for last in years]
    bonds = jc.Bond.from_years(years, 0.07, exercise=calls)
    factors = jc.CIRFactor(0.02, 0.2, 0.04, 0.12, 0.02), jc.CIRFactor(0.05, 0.1, 0.05, 0.05, 0.005)
    return {
        "10 callables, Gaussian": (jc.price, (jc.JumpDiffusion(*factors, 0.3, jc.Gaussian(0.5), 0.4, curve), bonds))
    }
