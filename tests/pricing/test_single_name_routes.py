"""Batch and single, `jit` and eager, on awkward single-name inputs. Seeds share their shapes."""

import datetime

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.market import CURVE, DAY, TRUTH, bond_quotes, cds_quotes

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")
LEVELS = {"safe": 1e-5, "usual": 0.02, "distressed": 4.0}


def awkward_model(random, level):
    intensity = jc.CIRFactor.from_drift(level, random.uniform(-0.3, 3), random.uniform(0, 0.02), 0.3, 0.05)
    return jc.JumpDiffusion(intensity, TRUTH.short_rate, 0.3, jc.FGM(-1.0), random.uniform(0, 0.9), CURVE)


@pytest.mark.parametrize("level", LEVELS)
def test_a_book_agrees_with_its_positions_alone_and_under_jit(level):
    random = np.random.default_rng(len(level))
    model, coupons = awkward_model(random, LEVELS[level]), random.uniform(0, 0.15, 2)
    ends = [DAY + datetime.timedelta(days) for days in (2, 18_000)]
    bonds = [jc.Bond.from_dates(DAY, end, coupon) for end, coupon in zip(ends, coupons, strict=True)]
    swaps = [
        jc.CDS.from_dates(traded, end, coupon=0.05, upfront=0.3, notional=size, valuation_date=DAY)
        for traded, end, size in (("2019-06-21", "2024-03-20", -1e7), (DAY, "2034-06-20", 1e3))
    ]
    book = jc.Book(jc.Bond.stack(bonds), face=100.0, swaps=jc.CDS.stack(swaps))
    alone = [jc.price(model, position) for position in (*bonds, *swaps)]
    np.testing.assert_allclose(jc.price(model, book), alone, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jc.price)(model, book), jc.price(model, book), rtol=1e-10)


def test_names_bootstrap_together_as_they_do_alone():
    spreads = (0.5, 0.6, 0.8, 1), (70, 105, 128, 150), (9000, 7000, 6500, 6300)
    quotes = [cds_quotes(each, recovery=0.1 + 0.3 * (row == 1), issuer=f"N{row}") for row, each in enumerate(spreads)]
    together = jc.survival(jc.bootstrap(quotes, CURVE).model, 4.0)
    np.testing.assert_allclose(together, [jc.survival(jc.bootstrap(q, CURVE).model, 4.0) for q in quotes], rtol=1e-9)


def test_issuers_calibrate_together_as_they_do_alone():
    random = np.random.default_rng(0)
    quotes = [bond_quotes(5, 0, awkward_model(random, min(x, 0.5)), name) for name, x in sorted(LEVELS.items())]
    for fit, own in zip(jc.calibrate_all(quotes, CURVE, "fgm"), quotes, strict=True):
        np.testing.assert_allclose(fit.error_bp, jc.calibrate(own, CURVE, "fgm").error_bp, atol=0.01)
