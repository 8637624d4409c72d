"""The kernels of the bond analytics, on one batch that has every kind of term."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.precision import float_type
from jaxcredit.pricing.desk.batches import BATCH, bullet_batches, option_batches
from jaxcredit.pricing.desk.hull_white import HullWhite
from jaxcredit.pricing.desk.oas import option_figures, option_rate_risk
from jaxcredit.pricing.desk.spreads import bullet_figures


def kernels():
    curve, years = jc.DiscountCurve([1, 5, 30], [0.04, 0.035, 0.038]), np.linspace(6, 20, BATCH).round()
    rights = [jc.Call(0, make_whole_spread=0.002), jc.Call(5), jc.Put(3, 95)]
    book = jc.Bond.from_years(years, 0.05, exercise=rights, floating=jc.Floating(0.02, 5), sinking={4: 20})
    host, prices = jax.device_get(book), np.full(BATCH, 98.0)
    _, (batch,) = option_batches(host, prices)
    grid, rates = HullWhite(0.01, 0.03).grid(20, lasting=True), (curve.times, curve.zero_rates)
    setting = jax.device_put((HullWhite(*np.array([0.01, 0.03], float_type())), *rates, *batch))
    spreads = jax.device_put(np.full(BATCH, 0.015, float_type()))
    return {
        "yields and Z-spreads (no gradient)": (
            bullet_figures,
            jax.device_put((*rates, *bullet_batches(host, prices)[0])),
        ),
        "OAS and durations (no gradient)": (lambda *parts: option_figures(grid, *parts), setting),
        "key-rate DV01s (no gradient)": (lambda *parts: option_rate_risk(grid, *parts), (*setting, spreads, spreads)),
    }
