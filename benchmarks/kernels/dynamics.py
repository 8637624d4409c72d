"""Credit options, future values, CVA and a book at a horizon."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.pricing.future import Holdings
from jaxcredit.risk.exposure_profile import exposures
from jaxcredit.simulation.book_paths import BookTables, Sampler
from jaxcredit.simulation.conditions import Condition
from jaxcredit.simulation.horizon_values import horizon_tables, horizon_values


def kernels():
    curve, rate = jc.DiscountCurve([1, 5, 10], [0.03, 0.035, 0.04]), jc.CIRFactor(0.02, 0.3, 0.04, 0.08, 0.005)
    issuer = jc.JumpDiffusion(jc.CIRFactor(0.01, 0.3, 0.02, 0.1, 0.03), rate, 0.5, jc.FGM(0.5), 0.4, curve)
    index = jc.HazardModel(jc.HazardCurve([1, 3, 5], [0.005, 0.01, 0.02]), curve)
    terms = {"strike": np.linspace(0.006, 0.015, 64), "underlying": "index", "coupon": 0.01}
    options, volatility = jc.CDSOption.from_years(np.repeat([0.25, 0.5], 32), 5, **terms), jax.numpy.full(64, 0.5)
    joint = jc.JointIssuers({"A": issuer, "B": issuer.replace({"jump_rate": 0.3}), "C": index}, jc.Gaussian(0.5))
    book = jc.Book(jc.Bond.from_years([7], 0.05), 100, jc.CDS.from_years([5], notional=100))
    method = jc.MonteCarlo(jax.random.key(0), 1000, steps=20, max_jumps=24)
    holdings = Holdings.of(joint, book, ["A", "C"])
    sampler, chunk = Sampler.of(joint, method, holdings.span, 40), jax.device_put(np.int32(0))

    def greeks(model, options, volatility):
        return jc.option_greeks(model, options, volatility).gamma

    def cva(model, book, method):
        return jc.value_adjustments(model, book, method, counterparty="B", names=["A", "C"]).cva

    @jax.jit
    def paths(model, holdings, sampler, given, chunk):
        later = exposures(model, holdings, sampler, BookTables.of(model, holdings, sampler.grid, False), chunk)
        tables = horizon_tables(model, holdings, sampler.horizon)
        return later, horizon_values(model, holdings, sampler, tables, given, chunk)

    return {
        "Index options": (jc.black_price, (index, options, volatility)),
        "Their Greeks (no gradient)": (greeks, (index, options, volatility)),
        "Their implied volatilities (no gradient)": (
            jc.implied_volatility,
            (index, options, jc.black_price(index, options, volatility)),
        ),
        "Options under the jump diffusion": (jc.price, (issuer, options)),
        "CVA with close-out": (cva, (joint, book, method)),
        "Exposure and horizon values (no gradient)": (
            paths,
            (joint, holdings, sampler, Condition.build(joint, {1: 1.0}, None), chunk),
        ),
    }
