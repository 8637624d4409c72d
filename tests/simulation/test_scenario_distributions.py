"""Scenario distributions against closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc
from jaxcredit.simulation.distribution import Distribution
from tests.simulation.agreement import assert_agrees, method
from tests.support import assert_gradient_matches

HAZARD, RATE = 0.06, 0.03


def test_one_name_s_zero_and_cds():
    model = jc.HazardModel(jc.HazardCurve.flat(HAZARD), jc.DiscountCurve.flat(RATE), 0.4)
    zero, cds = jc.Bond.from_years(5), jc.CDS.from_years(5, coupon=0.2)
    dated = jc.CDS.from_dates("2023-04-14", tenor="1Y", upfront=0.01, amortisation=[1, 0.8, 0.6, 0.4, 0.2])

    def payoff(s):
        values = s.value(zero, recovery_at="maturity"), s.value(zero), s.value(cds), s.break_even_spread(cds)
        return jnp.stack([*values, s.value(dated), s.default_times, s.discount(s.default_times)])

    found = jc.simulate(model, payoff, method(100_000), horizon=5.0)
    late, prompt, value, spread, amortising, time, unit = (found[column] for column in range(7))
    free, p = 100 * math.exp(-5 * RATE), -math.expm1(-5 * HAZARD)
    assert_agrees(late.mean(), free * (1 - 0.6 * p), within=0.002)
    assert_agrees(late.deviation(), free * 0.6 * math.sqrt(p * (1 - p)), within=0.002)
    assert_agrees(late.value_at_risk(0.99), free * 0.6 * (1 - p), within=0.002)
    assert jc.implied_default_probability(free * (1 - 0.6 * p), free, 0.4) == pytest.approx(p, rel=1e-12)
    # The worst outcomes are the latest defaults, whose recovery is discounted most.
    assert_agrees(prompt.quantile(0.1), 40 * (1 - p + 0.1) ** (RATE / HAZARD), within=0.002)
    assert_agrees(amortising.mean(), jc.price(model, dated), within=0.05)
    assert_agrees(unit.mean(), HAZARD / (HAZARD + RATE) * -math.expm1(-5 * (HAZARD + RATE)), within=0.01)

    # A buyer loses exactly when the break-even spread is below the coupon, which here is a default after 2.87 years.
    np.testing.assert_array_equal(value.values < 0, spread.values < 0.2)
    times = np.linspace(2, 4, 20_001)
    coupons = np.array([np.exp(-RATE * np.arange(1, n + 1) / 4).sum() / 4 for n in range(21)])[(4 * times).astype(int)]
    loses = 0.2 * (coupons + times % 0.25 * np.exp(-RATE * times)) > 0.6 * np.exp(-RATE * times)
    assert_agrees(value.probability(below=0), math.exp(-HAZARD * times[loses.argmax()]), within=0.002)
    assert spread.mean().value > 3 * HAZARD * 0.6

    assert_agrees(time.probability(below=math.inf), p, within=0.01)
    assert time.quantile(0.5).value == math.inf
    assert "probability by the horizon" in repr(time)
    with pytest.raises(jc.InputError, match="the mean does not exist"):
        time.mean()
    with pytest.raises(jc.InputError, match="needs 5,000,000 scenarios"):
        time.quantile(1e-6)


def test_statistics_and_their_standard_errors_over_many_antithetic_samples():
    normals = np.random.default_rng(5).standard_normal((2000, 1, 600))
    samples = np.exp(0.5 * np.concatenate([normals, -normals], axis=1)).reshape(4000, -1)
    found, law = Distribution(samples, np.arange(0, 4000, 2), 4000), stats.lognorm(0.5)
    for estimate, exact in (
        (found.mean(), law.mean()),
        (found.deviation(), law.std()),
        (found.probability(above=0.8, below=2), law.cdf(2) - law.cdf(0.8)),
        (found.quantile(0.9), law.ppf(0.9)),
        (found.value_at_risk(0.95), law.mean() - law.ppf(0.05)),
        (found.expected_shortfall(0.95), law.mean() - law.expect(ub=law.ppf(0.05)) / 0.05),
    ):
        assert abs(estimate.value.mean() - exact) < estimate.value.std() / 4
        assert estimate.standard_error.mean() == pytest.approx(estimate.value.std(), rel=0.12)
    assert found.quantile([0.1, 0.9]).value.shape == (2, 600)


def test_order_statistics_and_the_life_of_a_tranche():
    # Ten independent names that each lose 6%: the 12-24% tranche is hit by the third and gone at the fourth.
    model = jc.CopulaModel(jc.Pool(jc.HazardCurve.flat(0.1), 0.4, np.ones(10)), jc.Gaussian(0.0))
    tranche = jc.Tranche.from_years(0.12, 0.24, 5)

    def payoff(s):
        return jnp.concatenate([s.kth_default_time([3, 4]), s.tranche_times(tranche), s.default_count([2.0])])

    found = jc.simulate(model, payoff, method(), horizon=100.0)
    np.testing.assert_array_equal(found.values[:, :2], found.values[:, 2:4])
    assert_agrees(found[0].mean(), 1 + 1 / 0.9 + 1 / 0.8, within=0.005)
    assert_agrees(found[1].quantile([0.1, 0.5]), -10 * np.log1p(-stats.beta(4, 7).ppf([0.1, 0.5])), within=0.005)
    assert_agrees(found[4].mean(), -10 * math.expm1(-0.2), within=0.005)


def portfolio(hazards=(0.05, 0.1, 0.04)):
    pool = jc.Pool(jc.HazardCurve.flat(hazards), [0.4, 0.3, 0.5], names=["A", "B", "C"])
    model = jc.CopulaModel(pool, jc.Gumbel(2.0), jc.DiscountCurve.flat(0.0))
    return model, jc.Book(jc.Bond.from_years([5, 5, 5]), face=[100, 200, 300])


def test_a_bond_portfolio_given_named_defaults_and_survivals():
    model, book = portfolio()

    def exact(hazards):
        u = -np.expm1(-5 * np.asarray(hazards))

        def cdf(*rows):
            return math.exp(-math.hypot(*np.log(u[list(rows)])))

        return 40 + 200 + 300 * (1 - 0.5 * (cdf(0, 2) - cdf(0, 1, 2)) / (cdf(0) - cdf(0, 1)))

    options = {"names": [0, 1, 2], "given_defaults": {"A": 5.0}, "given_survivals": {1: 5.0}}
    hazards = np.array([0.05, 0.1, 0.04])
    found = jc.simulate(model, book, method(200_000), **options)
    assert set(np.round(found.values, 9)) == {390, 540}
    assert "meet the condition" in found.headline()
    assert_agrees(found.mean(), exact(hazards), within=0.002)
    mean = jc.estimate(model, book, method(200_000), **options)
    np.testing.assert_allclose(mean.value, found.mean().value, rtol=1e-12)
    np.testing.assert_allclose(mean.standard_error, found.mean().standard_error, rtol=1e-3)
    slopes = np.array([[(exact(hazards + bump) - exact(hazards - bump)) / 2e-6] for bump in 1e-6 * np.eye(3)])
    greeks = jc.estimate_greeks(model, book, method(200_000), wrt=lambda m: m.pool.curves.hazards, **options)
    assert_agrees(greeks, slopes, within=0.1)

    for verb in (jc.simulate, jc.estimate):
        with pytest.raises(jc.InputError, match="probability 0: 'A' has no chance of default from 0 to 5 years"):
            verb(*portfolio((0.0, 0.1, 0.04)), method(200_000), **options)
        with pytest.raises(jc.InputError, match="too small for this count"):
            verb(*portfolio((1e-7, 0.1, 0.04)), method(200_000), **options)


@pytest.mark.parametrize(
    ("message", "given"),
    [
        ("probability 0: 'A' cannot default within 2 years and also survive 3", ({"A": 2}, {0: 3})),
        ("probability 0: 'B' cannot default within 0 years", ({"B": 0}, None)),
        ("'D' is not one of the pool's names", ({"D": 2}, None)),
        ("a map from names to years", (["A"], None)),
    ],
)
def test_impossible_conditions(message, given):
    with pytest.raises(jc.InputError, match=message):
        jc.simulate(*portfolio(), method(), names=[0, 1, 2], given_defaults=given[0], given_survivals=given[1])


def test_a_payoff_that_outlives_the_horizon_is_refused():
    model = jc.HazardModel(jc.HazardCurve.flat(HAZARD), jc.DiscountCurve.flat(RATE))
    bond = jc.Bond.from_years(10)
    for payoff in (lambda s: s.value(bond), lambda s: s.value(bond) < 50):
        with pytest.raises(jc.InputError, match="beyond the horizon of 5 years"):
            jc.estimate(model, payoff, method(100), horizon=5.0)


def test_implied_default_probability():
    assert_gradient_matches(lambda x: jc.implied_default_probability(*x), jax.device_put((80.0, 90.0, 0.4)))
    for price in (91.0, 35.0):
        with pytest.raises(jc.InputError, match="between the recovery's value, 36, and the default-free price, 90"):
            jc.implied_default_probability([80.0, price], 90.0, 0.4)
