"""A small synthetic market. Its quotes share one padded size, so the tests share compiled fits."""

import datetime

import numpy as np

import jaxcredit as jc

DAY = datetime.date(2024, 3, 15)
PILLARS, PAR_YIELDS = np.array([0.5, 2, 5, 10, 30]), np.array([0.03, 0.033, 0.037, 0.04, 0.042])
CURVE = jc.DiscountCurve.from_par_yields(PILLARS, PAR_YIELDS, date=DAY)
TRUTH = jc.JumpDiffusion(
    intensity=jc.CIRFactor(0.008, 0.3, 0.025, 0.1, 0.03, 0.002),
    short_rate=jc.CIRFactor(0.03, 0.3, 0.045, 0.05, 0.005, 0.0),
    jump_rate=0.3,
    copula=jc.FGM(0.4),
    recovery=0.4,
    discount=CURVE,
)
BONDS = jc.Bond.from_years([1, 2, 3, 4.5, 6, 8, 10, 14, 20, 28], np.array([3, 5, 2, 6, 4, 7, 3, 5, 6, 4]) / 100)


def bond_quotes(noise_bp=1.5, seed=0, model=TRUTH, issuer="ACME"):
    clean = np.asarray(jc.clean_price(model, BONDS))
    noise = noise_bp * np.random.default_rng(seed).normal(size=len(clean)) * np.asarray(jc.dv01(BONDS, clean))
    return jc.BondQuotes(BONDS, clean + noise, issuer=issuer, quote_date=DAY)


def cds_quotes(spreads_bp=(70, 105, 128, 150), recovery=0.4, issuer="ACME", tenors=(1, 3, 5, 10)):
    return jc.CDSQuotes.from_tenors(DAY, tenors, np.array(spreads_bp) / 1e4, recovery, issuer=issuer)
