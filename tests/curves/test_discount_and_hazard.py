import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.support import assert_gradient_matches

TIMES = np.array([0.25, 1, 2, 5, 10, 30])


@pytest.mark.parametrize(
    "yields", [[0.05, 0.048, 0.041, 0.036, 0.035, 0.037], [-0.007, -0.006, -0.004, 0, 0.004, 0.01]]
)
def test_par_bonds_price_at_par(yields):
    curve = jc.DiscountCurve.from_par_yields(TIMES, yields)
    logs = np.r_[0, -np.asarray(curve.zero_rates) * TIMES]
    for maturity, coupon in zip(TIMES, yields, strict=True):
        dates = np.arange(maturity, 0, -0.5)[::-1]
        factors = np.exp(np.interp(dates, np.r_[0, TIMES], logs))
        assert coupon * np.diff(dates, prepend=0) @ factors + factors[-1] == pytest.approx(1, abs=1e-13)


def test_a_par_curve_is_differentiable_in_its_yields():
    factor = jax.jit(lambda yields: jc.discount_factor(jc.DiscountCurve.from_par_yields(TIMES, yields), 7.3))
    yields = jnp.linspace(0.02, 0.04, 6)
    assert_gradient_matches(factor, yields)
    assert factor(yields) == pytest.approx(float(factor.__wrapped__(yields)), rel=1e-12)


def test_interpolation_is_log_linear_and_the_last_forward_continues():
    curve = jc.DiscountCurve.from_discount_factors([1, 3], [1.01, 0.9])
    expected = [1, 1.01**0.5, (1.01 * 0.9) ** 0.5, 0.9, 0.9 * 0.9 / 1.01]
    np.testing.assert_allclose(jc.discount_factor(curve, [0, 0.5, 2, 3, 5]), expected, rtol=1e-14)
    assert jc.zero_rate(curve, 0.0) == pytest.approx(-np.log(1.01))


def test_compounded_zero_rates_and_the_date():
    curve = jc.DiscountCurve.from_zero_rates([2.0], [0.06], frequency=2, date=datetime.date(2023, 4, 14))
    assert jc.discount_factor(curve, 2.0) == pytest.approx(1.03**-4, rel=1e-14)
    assert curve.date == datetime.date(2023, 4, 14)


def test_stacking_hazard_curves_changes_none_of_them():
    stacked = jc.HazardCurve.stack([jc.HazardCurve([1, 3], [0.01, 0.03]), jc.HazardCurve([2, 5], [0.2, 0.1])])
    np.testing.assert_allclose(jc.survival(stacked, [2.5, 8]), np.exp(-np.array([[0.055, 0.22], [0.45, 1.0]])))


def test_the_slope_of_survival_at_time_0_is_the_whole_hazard():
    assert jax.grad(jc.survival, argnums=1)(jc.HazardCurve.flat(0.03), 0.0) == pytest.approx(-0.03)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.DiscountCurve([2, 1], [0.01, 0.02]), "strictly increasing"),
        (lambda: jc.DiscountCurve([1, 2], [0.01]), "one value for each"),
        (lambda: jc.DiscountCurve.from_discount_factors([1], [0.0]), r"factors\[0\] must be above 0"),
        (lambda: jc.DiscountCurve.from_par_yields(TIMES, [0.01] * 5 + [0.9]), "no positive discount factors"),
        (lambda: jc.HazardCurve.flat([0.1, -0.1]), r"hazard\[1\] must be at least 0"),
        (lambda: jc.survival(jc.HazardCurve.flat(0.1), -1), "time must be at least 0"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()
