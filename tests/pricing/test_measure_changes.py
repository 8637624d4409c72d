import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from tests.support import assert_gradient_matches

norm = stats.norm
HAZARDS, PRICES = np.array([0.01, 0.03, 0.002, 0.05]), np.array([0.3, 0.1, 0.4, 0.0])


def scores(times, names=4):
    return norm.ppf(-np.expm1(-HAZARDS[:names] * times)) + PRICES[:names] * np.sqrt(times)


def test_wang_maps_real_world_merton_onto_risk_neutral():
    times, debt = np.array([[0.1], [1.0], [30.0]]), np.array([30.0, 80.0, 130.0])
    firm = jc.Merton(100.0, debt, 0.25, 0.09)
    real = firm.default_probability(times)
    np.testing.assert_allclose(
        real, stats.lognorm.cdf(debt, 0.25 * np.sqrt(times), scale=100 * np.exp(0.05875 * times))
    )
    neutral = jc.Merton(100.0, debt, 0.25, 0.03).default_probability(times)
    np.testing.assert_allclose(jc.wang_transform(real, firm.price_of_risk(0.03), times), neutral, rtol=1e-12)
    np.testing.assert_array_equal(jc.wang_transform([0.0, 1.0], 0.3, 2.0), [0, 1])


def test_assets_from_equity():
    debt, volatility = np.meshgrid([1.0, 60.0, 100.0, 140.0], [0.05, 0.3, 1.5])
    d1 = (np.log(100 / debt) + (0.04 + volatility**2 / 2) * 2) / (volatility * np.sqrt(2))
    equity = 100 * norm.cdf(d1) - debt * np.exp(-0.08) * norm.cdf(d1 - volatility * np.sqrt(2))
    firm = jc.Merton.from_equity(equity, norm.cdf(d1) * volatility * 100 / equity, debt, rate=0.04, time=2, drift=0.1)
    np.testing.assert_allclose(firm.assets, 100, rtol=1e-9)
    np.testing.assert_allclose(firm.volatility, volatility, rtol=1e-9)


def test_gradient_from_equity_to_default_probability():
    def probability(x):
        return jc.Merton.from_equity(x[0], x[1], x[2], rate=x[3], time=x[4], drift=x[5]).default_probability(x[4])

    assert_gradient_matches(jax.jit(probability), np.array([3.0, 0.8, 10.0, 0.05, 1.0, 0.08]))


def test_a_real_world_pool_becomes_one_that_tranches_price_on():
    real = jc.Pool(jc.HazardCurve.flat(HAZARDS), 0.4, names=list("abcd"))
    pool = jc.wang_transform(real, PRICES)
    assert pool.names == real.names
    model = jc.FactorCopula(pool, jc.GaussianFactor(0.3), jc.DiscountCurve.flat(0.0))
    protection = jc.legs(model, jc.Tranche.from_years(attach=0.0, detach=1.0, maturity=5)).protection
    assert protection == pytest.approx(0.6 * norm.cdf(scores(5.0)).mean(), rel=1e-10)
    assert_gradient_matches(
        jax.jit(lambda x: jc.survival(jc.wang_transform(*x), 4.9).sum()), (real.curves, PRICES), step=1e-6
    )


def test_extreme_curves():
    curve = jc.wang_transform(jc.HazardCurve([1.0], [[0.0], [1e-9], [20.0], [0.02]]), np.array([0.3, 0.3, 0.0, 0.0]))
    np.testing.assert_allclose(
        np.array(curve.hazards)[[0, 2, 3]].T, np.tile([0, 20, 0.02], (curve.times.size, 1)), rtol=1e-9
    )
    with pytest.raises(jc.InputError, match="of name 1 fall before"):
        jc.wang_transform(jc.HazardCurve.flat(HAZARDS), np.array([0.3, -0.5, 0.0, 0.0]))


@pytest.mark.parametrize("form", ["copula", "process"])
def test_joint_law_of_two_names(form):
    times, rho = np.array([1.0, 4.0]), 0.6 if form == "copula" else 0.3
    x, y = scores(times, 2)
    expected = integrate.quad(lambda z: norm.pdf(z) * norm.cdf((y - rho * z) / np.sqrt(1 - rho**2)), -12, x)[0]
    found = jc.risk_neutral_joint_default(jc.HazardCurve.flat(HAZARDS[:2]), [times, [0, 4]], 0.6, PRICES[:2], form)
    np.testing.assert_allclose(found, [expected, 0], rtol=1e-9)


def test_joint_law_of_ten_names():
    loadings, hazards, times = np.linspace(0.2, 0.9, 10), np.linspace(0.05, 0.005, 10), np.linspace(1, 10, 10)
    limits = norm.ppf(-np.expm1(-hazards * times)) + 0.2 * np.sqrt(times)
    own = np.sqrt(1 - loadings**2)
    expected = integrate.quad(lambda z: norm.pdf(z) * norm.cdf((limits - loadings * z) / own).prod(), -9, 9)[0]
    matrix = np.outer(loadings, loadings) + np.diag(own**2)
    assert jc.risk_neutral_joint_default(jc.HazardCurve.flat(hazards), times, matrix, 0.2) == pytest.approx(
        expected, rel=1e-3
    )


def test_gradient_of_the_joint_law():
    inputs = jc.HazardCurve.flat(HAZARDS), np.array([5.0, 2.0, 9.0, 7.0]), np.array(0.5), PRICES
    function = jax.jit(lambda x: jc.risk_neutral_joint_default(*x, form="process"))
    assert_gradient_matches(function, inputs, step=1e-6, atol=1e-10)


def test_esscher_and_buhlmann_tilt_a_binomial_loss():
    pool = jc.Pool(jc.HazardCurve.flat(0.02), 0.4, np.ones(20))
    losses = jc.loss_distribution(jc.FactorCopula(pool, jc.GaussianFactor(0.0), jc.DiscountCurve.flat(0.0)), 5.0)
    odds = np.expm1(0.1) * np.exp(10 * 0.03)
    tilted = odds / (1 + odds)
    assert jc.esscher_price(losses, 10.0) == pytest.approx(0.6 * tilted, rel=1e-10)
    digital = jc.buhlmann_price(losses, [0.04, 0.06], lambda loss: loss > 0.1)
    assert digital == pytest.approx(stats.binom.sf(3, 20, tilted), rel=1e-10)
    with pytest.raises(jc.InputError, match="tilt is too large"):
        jc.esscher_price(losses, 200.0)


def test_esscher_on_scenarios():
    outcomes = np.array([0.0, 1e3, 2e3, 9e3]), np.array([0.5, 0.3, 0.2, 0.0])
    assert jc.esscher_price(outcomes, 1.0, [0.0, 1.0, 7.0, 9.0]) == 7
    function = jax.jit(lambda x: jc.buhlmann_price((x[0], x[1]), x[2]))
    assert_gradient_matches(function, (outcomes[0] / 1e3, np.full(4, 0.25), np.array([2.0, 3.0])))


def test_esscher_tilt_makes_assets_earn_the_rate():
    drift, volatility = np.array([0.08, 0.12]), np.array([0.2, 0.35])
    tilt = np.array(jc.esscher_tilt(drift, volatility, -0.4, 0.03))
    np.testing.assert_allclose(drift + (np.outer(volatility, volatility) * [[1, -0.4], [-0.4, 1]]) @ tilt, 0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Merton(100.0, 0.0, 0.2, 0.05), "debt must be above 0"),
        (lambda: jc.wang_transform(0.1, 0.3), "need their time"),
        (lambda: jc.wang_transform(jc.HazardCurve.flat(HAZARDS), [0.1, 0.2]), "do not match"),
        (lambda: jc.esscher_price(([0, 1], [0.5, 0.4]), 1.0), "sum to 1"),
        (lambda: jc.buhlmann_price(([0, 1], [0.5, 0.5]), [1.0, 0.0]), r"risk_tolerances\[1\]"),
        (
            lambda: jc.risk_neutral_joint_default(jc.HazardCurve.flat(HAZARDS), 1, 2 * np.eye(4) - 1, 0),
            "positive definite",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()
