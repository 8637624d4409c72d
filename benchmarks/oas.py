"""OAS and effective duration of callable bonds against QuantLib's Hull-White tree."""

import datetime
import time

import numpy as np
import QuantLib as ql

import jaxcredit as jc
from benchmarks.bonds import BOND_BASIS, DAY, peer_curve
from benchmarks.harness import Result, in_fresh_process, peak_memory_gb, speedup, timed
from jaxcredit.instruments.dates import add_months, to_quantlib

NEEDS_DATA = False
_STEPS = (25, 50, 75, 100, 150, 200, 300, 400)
_SAMPLE, _CONVERGED = 20, 600


def market():
    return jc.DiscountCurve.from_par_yields(
        [1, 2, 3, 5, 7, 10, 20, 30], np.array([48, 41, 38, 36, 36, 35, 38, 37]) / 1e3
    )


def callables(count, style="coupon_dates"):
    """Bonds of 4 to 30 years that can be called at par from some coupon date on: their terms, and their quotes."""
    random = np.random.default_rng(0)
    ends = zip(random.integers(1, 28, count), random.integers(48, 360, count), strict=True)
    maturities = [add_months(datetime.date(DAY.year, DAY.month, day), int(months)) for day, months in ends]
    firsts = [add_months(end, -6 * int(random.integers(2, (end - DAY).days // 183 - 1))) for end in maturities]
    coupons, rights = random.integers(24, 64, count) / 800, [[jc.Call(first, style=style)] for first in firsts]
    book = jc.Bond.from_dates(DAY, maturities, coupons, exercise=rights)
    prices = np.minimum(jc.price_from_yield(book, random.uniform(0.045, 0.07, count)), random.uniform(97, 102, count))
    return list(zip(maturities, firsts, coupons, prices, strict=True)), jc.BondQuotes(book, prices)


def peer_figures(terms, curve, steps):
    """QuantLib's OAS in basis points and effective duration, for calls on coupon dates."""
    handle, found = peer_curve(curve), []
    engine = ql.TreeCallableFixedRateBondEngine(ql.HullWhite(handle, 0.03, 0.01), steps)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    on_curve = handle, ql.Actual365Fixed(), ql.Compounded, ql.Semiannual
    for maturity, first, coupon, price in terms:
        begun = add_months(maturity, -6 * ((maturity - DAY).days // 182 + 2))
        dates = ql.Schedule(to_quantlib(begun), to_quantlib(maturity), ql.Period(ql.Semiannual), *rules)
        par, open_on = ql.BondPrice(100, ql.BondPrice.Clean), [d for d in dates if d >= to_quantlib(first)][:-1]
        calls = [ql.Callability(par, ql.Callability.Call, date) for date in open_on]
        bond = ql.CallableFixedRateBond(0, 100, dates, [coupon], BOND_BASIS, ql.Unadjusted, 100, dates[0], calls)
        bond.setPricingEngine(engine)
        oas = bond.OAS(float(price), *on_curve, ql.Date(), 1e-6)
        found.append((1e4 * oas, bond.effectiveDuration(oas, *on_curve, 1e-3)))
    return np.array(found)


def our_figures(quotes, curve):
    found = jc.bond_analytics(quotes, curve)
    return np.c_[1e4 * found.oas, found.effective_duration]


def at_scale(count):
    """Seconds for a warm call, and the process's peak memory."""
    quotes, curve = callables(count)[1], market()
    return timed(lambda: our_figures(quotes, curve), 3).warm, peak_memory_gb()


def run(data, count=1000):
    (terms, quotes), curve = callables(count), market()
    ours, converged = timed(lambda: our_figures(quotes, curve), 7), peer_figures(terms[:_SAMPLE], curve, _CONVERGED)
    errors = np.abs(our_figures(quotes, curve)[:_SAMPLE] - converged).max(axis=0)
    # The tree is held only to the promised 0.5 bp and 0.02, and only on nine bonds in ten.
    for steps in _STEPS:
        misses = np.abs(peer_figures(terms[:_SAMPLE], curve, steps) - converged)
        if np.mean((misses < [0.5, 0.02]).all(axis=1)) >= 0.9:
            break
    start = time.perf_counter()
    peer_figures(terms[: count // 10], curve, steps)
    seconds, peer = 10 * (time.perf_counter() - start), f"QuantLib's tree at {steps} steps, from a tenth of them,"
    note = f"within {errors[0]:.2f} bp and {errors[1]:.3f} of {_CONVERGED} steps on {_SAMPLE} bonds"
    yield speedup("OAS and effective duration of 1,000 callables", ours, peer, seconds, 30, note)
    table = timed(lambda: jc.bond_analytics(quotes, curve).columns(), 3)
    yield Result(
        "The same with all figures and key-rate DV01s", table.warm, "s", None, f"compile {table.compile:.1f} s"
    )
    american = callables(count, "american")[1]
    lasting = timed(lambda: our_figures(american, curve), 3)
    yield Result("OAS and duration with American calls", lasting.warm, "s", None, f"compile {lasting.compile:.1f} s")
    (small, _), (large, memory) = (in_fresh_process(__name__, "at_scale", size) for size in (count, 10 * count))
    yield Result("Ten times the callables", large / small, "x the time", 11, f"{large:.2f} against {small:.2f} s", True)
    yield Result("Memory for 10,000 callables", memory, "GB", 2, "peak of a fresh process", True)
