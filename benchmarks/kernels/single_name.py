"""The kernels of bonds, CDS, calibration and quote risk, at realistic sizes."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.cli.calibrate import EXAMPLE
from jaxcredit.fitting.engine.solver import solve
from jaxcredit.fitting.projection import project
from jaxcredit.fitting.task import Settings, Task
from jaxcredit.precision import float_type
from jaxcredit.risk.greeks import first_order
from jaxcredit.risk.through_calibration import cost_curvature


def kernels():
    curve, quotes = jc.read_curve(EXAMPLE / "synthetic_curve.csv"), jc.read_bonds(EXAMPLE / "synthetic_bonds.csv")
    random = np.random.default_rng(0)
    bonds = jc.Bond.from_years(random.integers(4, 360, 1000) / 12, random.uniform(0, 0.08, 1000))
    tenors = jc.CDS.from_dates(quotes.quote_date, tenor=[3, 5, 7, 10])
    swaps = jc.CDS.from_dates(quotes.quote_date, tenor=list(random.integers(1, 11, 1000)), coupon=0.05)
    spreads = (random.uniform(0.002, 0.03, (125, 1)) * [0.7, 1, 1.15, 1.25]).astype(float_type())
    names = jax.device_put(random.integers(0, 125, 1000, np.int32))

    def model(copula):
        intensity, rate = jc.CIRFactor(0.01, 0.4, 0.03, 0.15, 0.08, 0.002), jc.CIRFactor(0.02, 0.3, 0.04, 0.08, 0.03)
        return jc.JumpDiffusion(intensity, rate, 0.5, copula, 0.4, curve)

    def problem(copula, projected=False):
        task = Task.of(quotes, curve, Settings(copula))
        rows = jax.device_get(project(jax.device_put(task.rows()[0]))) if projected else task.rows()[0]
        return jax.device_put((task.space().centre, task.objective(rows), task.space(), np.int32(1000)))

    @jax.jit
    def book_on_quotes(spreads, tenors, curve, swaps, names):
        return jc.price(jc.HazardModel(jc.implied_hazards(tenors, spreads, curve), curve), swaps, names=names)

    def fitted_errors(start, problem, space, steps):
        return solve(problem, space, start, steps).point.details.error_bp

    return {
        "1,000 bonds, Student-t": (jc.price, (model(jc.StudentT(0.5, 4)), bonds)),
        "1,000 bonds, Gaussian": (jc.price, (model(jc.Gaussian(0.5)), bonds)),
        "1,000 CDS spreads, Gumbel": (jc.par_spread, (model(jc.Gumbel(2)), swaps)),
        "bond yields": (
            lambda prices, bonds: jc.bond_yield(bonds, prices),
            jax.device_put((quotes.clean_prices.astype(float_type()), quotes.bonds)),
        ),
        "bootstrap of 125 names and 1,000 CDS": (
            book_on_quotes,
            (jax.device_put(spreads), tenors, curve, swaps, names),
        ),
        "Greeks of 1,000 bonds (no gradient)": (lambda *parts: first_order(*parts)[1], (model(jc.FGM(0.5)), bonds)),
        "calibration to 20 bonds (no gradient)": (fitted_errors, problem("gaussian", projected=True)),
        "projection of 20 bonds (no gradient)": (lambda fit: project(fit.quotes).above, problem("fgm")[1:2]),
        "quote risk of a calibration (no gradient)": (lambda *parts: cost_curvature(*parts[:3])[0], problem("fgm")),
    }
