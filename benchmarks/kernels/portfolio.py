"""Tranches, baskets and tail measures."""

import numpy as np

import jaxcredit as jc


def kernels():
    hazards = np.exp(np.random.default_rng(0).normal(np.log(0.01), 0.7, (125, 1))) * [0.7, 1.0, 1.2]
    discount, gaussian = jc.DiscountCurve.flat(0.05), jc.GaussianFactor(0.3)
    index = jc.Pool(jc.HazardCurve([3, 5, 7], hazards))
    small = jc.Pool(jc.HazardCurve([3, 5, 7], 3 * hazards[:10]), [0.4, 0.2] * 5)
    model, few = jc.FactorCopula(index, gaussian, discount), jc.FactorCopula(small, gaussian, discount)
    structure = jc.Tranche.from_years([0, 0.03, 0.07, 0.1, 0.15], [0.03, 0.07, 0.1, 0.15, 0.3], 5)
    heavy = jc.FactorCopula(small, jc.DoubleTFactor(0.3), discount)
    random = jc.FactorCopula(index, gaussian, discount, recovery_floor=0.1)
    return {
        "five tranches on 125 names": (jc.par_spread, (model, structure)),
        "five tranches with stochastic recovery": (jc.par_spread, (random, structure)),
        "double-t tranches on 10 names (no gradient)": (jc.par_spread, (heavy, structure)),
        "five ranks of a basket of 10": (jc.par_spread, (few, jc.Basket.from_years([1, 2, 3, 4, 5], 5))),
        "shortfall contributions of 10 names (no gradient)": (
            lambda model: jc.tail_risk(model, 5.0).shortfall_contributions,
            (few,),
        ),
    }
