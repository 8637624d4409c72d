"""Callables under the jump diffusion: grid error, Greeks, calibration and scaling."""

import dataclasses
import time

import jax
import numpy as np
import QuantLib as ql

import jaxcredit as jc
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb, timed
from jaxcredit.pricing.bonds import bullet_value
from jaxcredit.pricing.options import USUAL_MESH, Mesh, option_values

NEEDS_DATA = False
TIMES, RATES = [1.0, 2, 5, 10, 30], [0.04, 0.038, 0.039, 0.042, 0.046]


def issuer():
    factors = jc.CIRFactor(0.025, 0.2, 0.045, 0.12, 0.015, 0.002), jc.CIRFactor(0.25, 0.03, 0.25, 0.02, 0.0, -0.21)
    return jc.JumpDiffusion(*factors, 0.3, jc.StudentT(0.0, 5), 0.4, jc.DiscountCurve(TIMES, RATES))


def step_down_terms(count):
    """Maturity, coupon and calls: three years before maturity at half a coupon over par, falling to par."""
    for years, coupon in zip(np.linspace(3.2, 10, count), np.resize([0.085, 0.055, 0.07], count), strict=True):
        yield years, coupon, [jc.Call(years - 3 + step, 100 + 50 * coupon * (1 - step / 2)) for step in range(3)]


def step_downs(count):
    years, coupons, calls = map(list, zip(*step_down_terms(count), strict=True))
    return jc.Bond.from_years(years, coupons, exercise=calls)


def peer_seconds(prices):
    """QuantLib's OAS of the same bonds on a Hull-White tree of 400 steps, callable monthly."""
    ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2026)
    days, basis = ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
    dates = [today + round(365 * years) for years in (0, *TIMES)]
    curve = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *np.exp(-np.multiply(TIMES, RATES))], days))
    rules, seconds = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False), 0.0
    for (years, coupon, calls), price in zip(step_down_terms(len(prices)), prices, strict=True):
        maturity = today + round(365 * years)
        schedule = ql.Schedule(maturity - ql.Period(11, ql.Years), maturity, ql.Period(ql.Semiannual), *rules)
        rights = [
            ql.Callability(
                ql.BondPrice(calls[month // 12].price, ql.BondPrice.Clean),
                ql.Callability.Call,
                maturity - ql.Period(36 - month, ql.Months),
            )
            for month in range(36)
        ]
        bond = ql.CallableFixedRateBond(0, 100, schedule, [coupon], basis, ql.Unadjusted, 100, schedule[0], rights)
        bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, 0.03, 0.01), 400))
        start = time.perf_counter()
        bond.OAS(float(price), curve, days, ql.Continuous, ql.Annual)
        seconds += time.perf_counter() - start
    return seconds


def calibration():
    model, bonds = issuer(), step_downs(10)
    prices, tenors = np.asarray(jc.clean_price(model, bonds)), [3, 5, 7, 10]
    quotes = jc.BondQuotes(bonds, prices)
    ours, peer = timed(lambda: jc.calibrate(quotes, model.discount).error_bp, 3), peer_seconds(prices)
    detail = f"{ours.warm:.2f} s (compile {ours.compile:.0f} s); QuantLib's ten OAS at 400 steps {peer:.2f} s"
    yield Result("Calibrate 10 callables", ours.warm / peer, "x QuantLib's time", 1, detail, at_most=True)
    for name, held, target in (("callables", bonds, 2), ("bullets", dataclasses.replace(bonds, exercise=None), None)):
        fit = jc.calibrate(jc.BondQuotes(held, prices), model.discount)
        gap = 1e4 * np.abs(jc.credit_spread(fit.model, tenors) - jc.credit_spread(model, tenors)).max()
        detail = f"RMSE {fit.rmse_bp:.2f} bp; spreads at 3 to 10 years are off by up to {gap:.1f} bp"
        yield Result(f"Worst error, fitted as {name}", np.abs(fit.error_bp).max(), "bp", target, detail, at_most=True)


def greeks():
    model, bond = issuer(), jc.Bond.stack([jc.Bond.from_years(8, 0.07, exercise=[jc.Call(3, 103.5), jc.Call(5)])])
    gradient = jax.jit(lambda model, bond: jax.grad(lambda moved: jc.price(moved, bond).sum())(model).parameters)
    price, slopes = timed(lambda: jc.price(model, bond), 50), timed(lambda: gradient(model, bond), 50)
    detail = f"{1e3 * slopes.warm:.1f} ms (compile {slopes.compile:.0f} s); a price {1e3 * price.warm:.1f} ms"
    yield Result("16 Greeks of a callable, by jax.grad", slopes.warm / price.warm, "prices", 5, detail, at_most=True)
    table = timed(lambda: jc.greeks(model, bond).first, 50)
    detail = f"{1e3 * table.warm:.1f} ms (compile {table.compile:.0f} s)"
    yield Result("The same by greeks, with rate DV01s", table.warm / price.warm, "prices", 5, detail, at_most=True)


def book_seconds(count):
    model, bonds = issuer(), step_downs(count)
    return timed(lambda: jc.price(model, bonds), 3).warm, peak_memory_gb()


def scaling():
    (small, _), (large, memory) = (in_fresh_process(__name__, "book_seconds", count) for count in (100, 1000))
    yield Result("1,000 callables against 100", large / small, "x the time", 11, f"{large:.2f} s", at_most=True)
    yield Result("Memory for 1,000 callables", memory, "GB", 2, "peak of the process", at_most=True)


@jax.jit(static_argnums=2)
def on_mesh(model, bonds, mesh):
    structure = model.term_structure(bonds.times)
    return option_values(model, structure, bonds, bullet_value(structure, model.recovery, bonds), mesh=mesh)


def grid_error():
    long = jc.Bond.from_years(30, [0.06, 0.05], exercise=[[jc.Call(5)], [jc.Call(0)]])
    bonds, usual = jc.Bond.stack([step_downs(10), long]), issuer()
    jumps = {"short_rate.mean_reversion": 0.3, "short_rate.jump_mean": 0.03, "intensity.jump_mean": 0.08}
    cases = {
        "usual": {},
        "large joint jumps": jumps | {"dependence": 0.9},
        "mean reversion -0.2": {"intensity.mean_reversion": -0.2, "intensity.drift": 0.001},
        "far from Feller": {"intensity.volatility": 0.4, "short_rate.x0": 0.02, "short_rate.volatility": 0.15},
    }
    for name, changes in cases.items():
        model = usual.replace(changes)
        errors = np.abs(on_mesh(model, bonds, USUAL_MESH) - on_mesh(model, bonds, Mesh(64, 64)))
        detail = f"against 64 states and 128 steps; {errors[10:].max():.3f} at 30 years"
        yield Result(f"Grid error up to 10 years, {name}", errors[:10].max(), "per 100", None, detail)


def run(data):
    return [*greeks(), *calibration(), *scaling(), *grid_error()]
