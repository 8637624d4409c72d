"""Generates the synthetic quotes and curve of the packaged example."""

import datetime
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcredit as jc

sys.path.insert(0, str(Path(__file__).parent.parent / "calibration"))
import simulated_history

FOLDER = Path(jc.__file__).parent / "example"
TODAY, SETTLEMENT = datetime.date(2025, 6, 16), datetime.date(2025, 6, 17)
TENORS = {"3M": 0.25, "6M": 0.5, "1Y": 1, "2Y": 2, "3Y": 3, "5Y": 5, "7Y": 7, "10Y": 10, "20Y": 20, "30Y": 30}
NOISE_BP, BASIS_BP = 2.0, 5.0


def main():
    jc.enable_float64()
    random = np.random.default_rng(7)
    years = np.array(list(TENORS.values()))
    par_pct = np.round(4.6 - 1.5 * -np.expm1(-years / 4) / (years / 4), 2)
    curve_table = {"date": TODAY, "tenor": list(TENORS), "par_pct": par_pct, "frequency": 2, "day_count": "ACT/ACT"}
    pd.DataFrame(curve_table).to_csv(FOLDER / "synthetic_curve.csv", index=False)

    model = jc.JumpDiffusion(
        intensity=jc.CIRFactor(0.006, 0.2, 0.025, 0.1, 0.02, 0.001),
        short_rate=jc.CIRFactor(0.04, 0.3, 0.05, 0.05, 0.005, -0.01),
        jump_rate=0.3,
        copula=jc.StudentT(0.3, 5),
        recovery=0.4,
        discount=jc.read_curve(FOLDER / "synthetic_curve.csv"),
    )
    lives = [1, 2, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10, 12, 14, 16, 19, 22, 25, 28, 30]
    maturities = [datetime.date(TODAY.year + life, int(random.integers(1, 13)), 15) for life in lives]
    coupons = random.integers(20, 56, len(lives)) / 8
    bonds = jc.Bond.from_dates(TODAY, maturities, coupons / 100, settlement_date=SETTLEMENT)
    clean = jc.clean_price(model, bonds)
    table = {
        "issuer": "SYNTHETIC",
        "id": [f"SYN {coupon:g} {maturity:%m/%y}" for coupon, maturity in zip(coupons, maturities, strict=True)],
        "quote_date": TODAY,
        "settlement_date": SETTLEMENT,
        "maturity": maturities,
        "coupon_pct": coupons,
        "frequency": 2,
        "day_count": "30/360",
        "clean_price": np.round(
            np.asarray(clean + NOISE_BP * random.normal(size=len(lives)) * jc.dv01(bonds, clean)), 3
        ),
    }
    pd.DataFrame(table).sort_values("maturity").to_csv(FOLDER / "synthetic_bonds.csv", index=False)

    tenors = ["1Y", "3Y", "5Y", "7Y", "10Y"]
    spreads = np.asarray(jc.par_spread(model, jc.CDS.from_dates(TODAY, tenor=tenors)))
    swaps = {
        "issuer": "SYNTHETIC",
        "quote_date": TODAY,
        "tenor": tenors,
        "spread_bp": np.round(1e4 * spreads - BASIS_BP),
    }
    pd.DataFrame({**swaps, "recovery": 0.4}).to_csv(FOLDER / "synthetic_cds.csv", index=False)

    levels = np.round(np.exp(random.normal(np.log(70), 0.5, 25)))
    pool = {
        "name": [f"SYN{number:02}" for number in range(25)],
        "quote_date": TODAY,
        "spread_3y_bp": np.round(0.75 * levels),
    }
    pd.DataFrame({**pool, "spread_5y_bp": levels, "recovery": 0.4, "notional": 1}).to_csv(
        FOLDER / "synthetic_pool.csv", index=False
    )

    index = jc.Pool(jc.HazardCurve.flat(0.01), notional=np.ones(125))
    skewed = jc.FactorCopula(index, jc.DoubleTFactor(0.3, 4.0, 4.0), jc.DiscountCurve.flat(0.03))
    attach, detach = np.array([0, 3, 6, 9, 12]), np.array([3, 6, 9, 12, 22])
    running = np.asarray(
        jc.par_spread(skewed, jc.Tranche.from_years(attach=attach / 100, detach=detach / 100, maturity=5))
    )
    tranches = {"quote_date": TODAY, "tenor_years": 5, "attach_pct": attach, "detach_pct": detach, "upfront_pct": 0}
    tranches |= {"running_bp": np.round(1e4 * running, 2), "index_bp": 60.2}
    pd.DataFrame(tranches).to_csv(FOLDER / "synthetic_tranches.csv", index=False)
    bank = {"issuer": "BANK", "quote_date": TODAY, "tenor": tenors, "spread_bp": [35, 52, 68, 80, 92], "recovery": 0.4}
    pd.DataFrame(bank).to_csv(FOLDER / "synthetic_bank_cds.csv", index=False)
    write_options(model)
    write_history()


def write_options(model):
    expiries, strikes = np.repeat(["2025-09-17", "2025-12-17"], 4).tolist(), np.tile([120, 140, 170, 220], 2)
    sides = np.where(strikes < 140, "receiver", "payer")
    options = jc.CDSOption.from_dates(TODAY, expiries, "2030-06-20", strike=strikes / 1e4, side=sides)
    volatilities = np.asarray(jc.implied_volatility(model, options, jc.price(model, options)))
    table = {"issuer": "SYNTHETIC", "quote_date": TODAY, "underlying": "single", "expiry": expiries}
    table |= {"maturity": "2030-06-20", "side": sides, "strike_bp": strikes, "vol_pct": np.round(100 * volatilities, 1)}
    pd.DataFrame(table).to_csv(FOLDER / "synthetic_options.csv", index=False)


def write_history():
    quotes, curves, *_ = simulated_history.history(simulated_history.contracts(250), 1, 0.5, jump_rate=15.0)
    headers = ["quote_date", *(f"spread_{years}y_bp" for years in simulated_history.TENORS)]
    swaps = pd.DataFrame([(day.quote_date, *np.round(1e4 * day.spreads, 1)) for day in quotes], columns=headers)
    swaps.assign(issuer="SYNTHETIC", recovery=0.4).to_csv(FOLDER / "synthetic_cds_history.csv", index=False)
    rates = [
        (date, f"{years:g}", round(100 * rate, 3))
        for date, curve in curves.items()
        for years, rate in zip(simulated_history.PILLARS, np.asarray(curve.zero_rates), strict=True)
    ]
    table = pd.DataFrame(rates, columns=["date", "tenor_years", "zero_pct"])
    table.to_csv(FOLDER / "synthetic_curve_history.csv", index=False)


if __name__ == "__main__":
    main()
