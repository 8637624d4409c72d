"""The Monte Carlo kernels, at realistic sizes."""

import jax
import numpy as np

import jaxcredit as jc


def kernels():
    rates, key = jc.DiscountCurve.flat(0.05), jax.random.key(0)
    many, few = jc.MonteCarlo(key, 8_000), jc.MonteCarlo(key, 1_000, steps=50, max_jumps=24)
    index = jc.Pool(jc.HazardCurve.flat(np.linspace(0.002, 0.03, 125)), 0.4)
    five = jc.Pool(jc.HazardCurve.flat(np.linspace(0.01, 0.03, 5)), 0.4)
    holdings = np.random.default_rng(0).random((6, 125)) < 0.4
    squared = jc.CDOSquared(jc.Tranche.from_years(0.1, 0.3, 5), holdings, 0.04, 0.08)
    intensity, rate = jc.CIRFactor(0.02, 0.4, 0.03, 0.1, 0.08, 0.002), jc.CIRFactor(0.02, 0.3, 0.04, 0.08, 0.03)
    issuer = jc.JumpDiffusion(intensity, rate, 0.5, jc.Gaussian(0.5))

    def value(model, instrument, method):
        return jc.estimate(model, instrument, method).value

    def deltas(model, instrument, method):
        return jc.estimate_greeks(model, instrument, method, wrt=lambda m: m.pool.curves.hazards).value

    def spread(model, swap, method):
        return jc.estimate_par_spread(model, swap, method).value

    basket = jc.CopulaModel(five, jc.StudentT(0.3 + 0.7 * np.eye(5), 4), rates), jc.Basket.from_years([1, 2], 5), many
    gumbel = jc.CopulaModel(index, jc.Gumbel(1.3), rates, joins="survivals"), jc.Tranche.from_years(0.03, 0.07, 5), many
    return {
        "Simulated basket spreads, Student-t": (spread, basket),
        "Simulated CDO-squared, 125 names": (value, (jc.CopulaModel(index, jc.Gaussian(0.3), rates), squared, many)),
        "Simulated tranche deltas, Gumbel (no gradient)": (deltas, gumbel),
        "Simulated jump-diffusion bond, 50 steps": (value, (issuer, jc.Bond.from_years(5, 0.06), few)),
    }
