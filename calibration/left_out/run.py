"""Errors on the bonds that a fit has not seen, in an investment-grade fund, beside Nelson-Siegel."""

import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import jaxcredit as jc
from jaxcredit.fitting.engine.uncertainty import BAND
from jaxcredit.reports.parts import Report, Table, Text

sys.path.insert(0, str(Path(__file__).parent.parent))
import study

FEWEST_BONDS = 8
# Nelson-Siegel's level, slope, hump and log decay: where a ridge pulls them, and their deviations there.
CENTRE, DEVIATIONS, NOISE_BP = np.array([0.015, -0.01, 0.0, np.log(0.2)]), np.array([0.02, 0.005, 0.005, 0.5]), 10.0


def ranks(quotes):
    return np.argsort(np.argsort(quotes.maturities, kind="stable"))


def nelson_siegel(quotes, curve):
    """Each bond's error in bp, when a Nelson-Siegel spread over the curve is fitted to those with a weight."""
    bonds, dv01 = jax.device_get((quotes.bonds, jc.dv01(quotes.bonds, quotes.clean_prices)))
    times, settlement = bonds.times[bonds.flow_index], bonds.settlement[:, None]
    knots, exponents = np.r_[0, curve.times, 1e3], np.r_[0, curve.times * curve.zero_rates]
    exponents = np.r_[exponents, exponents[-1] + curve.forwards[-1] * (1e3 - knots[-2])]
    riskless = bonds.amounts * np.exp(np.interp(settlement, knots, exponents) - np.interp(times, knots, exponents))

    def errors(x):
        scaled = np.exp(x[3]) * times
        spread = x[0] - (x[1] + x[2]) * np.expm1(-scaled) / scaled - x[2] * np.exp(-scaled)
        return (np.sum(riskless * np.exp(-spread * times), axis=1) - bonds.accrued - quotes.clean_prices) / dv01

    return errors(
        least_squares(lambda x: np.r_[quotes.weights * errors(x) / NOISE_BP, (x - CENTRE) / DEVIATIONS], CENTRE).x
    )


def scores(known, method, rounds, curve, copula, **options):
    """Each round is a list of quotes. Those of weight 0 are scored."""
    errors, inside = [], []
    for quotes in rounds:
        if method == "Nelson-Siegel":
            errors += [nelson_siegel(part, curve)[part.weights == 0] for part in quotes]
            continue
        for fit in jc.calibrate_all(quotes, curve, copula, progress=True, **options):
            unseen = fit.task.bonds.weights == 0
            errors.append(fit.error_bp[unseen])
            inside.append((np.abs(fit.error_bp) < BAND * fit.error_sd_bp)[unseen])
    errors = np.concatenate(errors)
    covered = 100 * np.concatenate(inside).mean() if inside and "prior_weight" not in options else np.nan
    figures = {"bonds": errors.size, "rmse_bp": np.sqrt(np.mean(errors**2)), "inside_90_band_pct": covered}
    return {"known": known, "method": method, **figures}


def report(options):
    copula, path = (options.copula or ["student_t"])[0], options.data / "bonds_lqd_2023-05-19.csv"
    fund = jc.read_quotes(path)
    curve = jc.read_curve(options.data / "curve_us_treasury_par.csv", date=fund[0].quote_date)
    senior = jc.read_quotes(pd.read_csv(path).query("rank == 'Sr Unsecured'"))
    large = [part for part in senior if len(part) >= FEWEST_BONDS]
    shortest = [part.with_weights(ranks(part) < 2) for part in large]
    designs = {
        "three of every four": [[part.with_weights(ranks(part) % 4 != k) for part in large] for k in range(4)],
        "the two shortest": [shortest],
    }
    methods = {"default": {}, "ridge of 0.5 bp": {"prior_weight": 0.5}, "Nelson-Siegel": {}}
    rows = [
        scores(known, method, rounds, curve, copula, **chosen)
        for known, rounds in designs.items()
        for method, chosen in methods.items()
    ]
    thirds = [[(shortest if row % 3 == k else large)[row] for row in range(len(large))] for k in range(3)]
    rows.append(scores("the two shortest", "market prior", thirds, curve, copula, market_prior=True))
    table = Table("Errors on the bonds left out", {name: [row[name] for row in rows] for name in rows[0]}, "errors")
    parts = [Text(f"{len(large)} issuers with {FEWEST_BONDS} or more senior unsecured bonds; {copula} copula."), table]
    for name, learned in (("built-in", False), ("market", True)):
        fits = jc.calibrate_all(fund, curve, copula, market_prior=learned, progress=True)
        wild = sum(bool({"short end", "recovery"} & set(fit.doubts)) for fit in fits)
        parts.append(
            Text(f"Under the {name} prior, {wild} of the fund's {len(fits)} curves have a wild short end or recovery.")
        )
    return Report("left-out", __doc__, parts, {})


if __name__ == "__main__":
    study.main("left_out", __doc__, report, needs_data=True)
