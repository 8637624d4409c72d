import itertools
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.stats import binom

import jaxcredit as jc
from jaxcredit.portfolio.recovery import RandomExposure, mean_over_losses
from jaxcredit.pricing.tranches import expected_loss_profile
from tests.portfolio import oracles
from tests.portfolio.oracles import HAZARDS, NOTIONAL, RATE, RECOVERY
from tests.support import assert_gradient_matches

FLOOR = 0.1
ATTACH, DETACH = np.array([0, 0.03, 0.15, 0.3, 0.6]), np.array([0.03, 0.15, 0.3, 0.6, 1])
WIDTH, TIMES = DETACH - ATTACH, np.array([1.0, 2.0])
PATTERNS = np.array(list(itertools.product([0, 1], repeat=6)))
PAST = {"realised_loss": 0.15, "realised_recovery": 0.35}


def model(floor=FLOOR, factor=0.4, **options):
    fixed = oracles.model(factor=factor, **options)
    return jc.FactorCopula(fixed.pool, fixed.factor, fixed.discount, recovery_floor=floor)


def structure(notional=1.0):
    return jc.Tranche.from_years(ATTACH, DETACH, 2, frequency=1, notional=notional)


def scenarios(time, correlation, hazards=HAZARDS, recovery=RECOVERY, floor=FLOOR):
    """Weights, default probabilities and losses given default, straight from the definition."""
    marginals = oracles.marginals(hazards, time)
    weights, p = oracles.gaussian_scenarios(marginals, correlation)
    _, q = oracles.gaussian_scenarios(marginals * (1 - recovery) / (1 - floor), correlation)
    return weights, p, np.reshape(1 - floor, (-1, 1)) * q / p


def outcomes(time, correlation, defaulted=None, **options):
    """The probability of each pattern of defaults at each node, and each name's loss in money at each node."""
    weights, p, lost = scenarios(time, correlation, **options)
    if defaulted is not None:
        p[defaulted], lost[defaulted] = 1, 1 - RECOVERY[defaulted]
    return weights * np.where(PATTERNS[..., None], p, 1 - p).prod(axis=1), NOTIONAL[:, None] * lost


def layers(time, correlation, past=(0.0, 0.0), **options):
    """The expected fraction of each tranche that is lost, and that is paid down from the top."""
    (mass, lost), size = outcomes(time, correlation, **options), NOTIONAL.sum() + sum(past)
    loss, recovered = (
        (PATTERNS @ x + old).ravel() / size for x, old in zip((lost, NOTIONAL[:, None] - lost), past, strict=True)
    )
    return np.array(
        [
            oracles.layers(loss, mass.ravel(), ATTACH, DETACH),
            oracles.layers(recovered, mass.ravel(), 1 - DETACH, 1 - ATTACH),
        ]
    )


def legs(start, later):
    """Protection and annuity for two yearly periods, with defaults settled in their middles."""
    lost, paid_down = np.stack([start, *later], axis=-1)
    gone, at_middle = lost + paid_down, np.exp(-RATE * (TIMES - 0.5))
    return np.diff(lost) @ at_middle, (1 - gone[:, 1:]) @ np.exp(-RATE * TIMES) + 0.5 * np.diff(gone) @ at_middle


def start(loss, recovered):
    size = NOTIONAL.sum() + sum(PAST.values())
    return np.clip([loss / size - ATTACH, recovered / size - 1 + DETACH], 0, WIDTH) / WIDTH


@pytest.mark.parametrize(
    "factor",
    [
        jc.GaussianFactor([0.1, 0.3, 0.5, 0.7, 0.9, 0.99]),
        jc.ImpliedFactor([0.002, 0.02, 0.5], [0.6, 0.35, 0.05]),
        pytest.param(jc.DoubleTFactor(0.4), marks=pytest.mark.slow),
    ],
    ids=lambda factor: type(factor).__name__,
)
def test_each_name_keeps_its_expected_loss(factor):
    hazards = np.array([0, 1e-12, 0.02, 0.03, 0.5, 20])
    copula = model(np.array([0, 0.2, 0.1, 0.3, 0.4, 0]), factor, hazards=hazards)
    rule = copula.quadrature(TIMES)

    @jax.jit
    def by_name(copula, times):
        exposure = RandomExposure.of(copula.pool, copula.recovery_floor)

        def mean(both):
            (weights, p), losses = exposure.split(both)
            return (weights * p * losses).sum(axis=-1)

        return mean_over_losses(mean, exposure, copula.factor, copula.marginals(times), times, rule)

    expected = (NOTIONAL * (1 - RECOVERY) / NOTIONAL.sum())[:, None] * oracles.marginals(hazards[:, None], TIMES)
    np.testing.assert_allclose(by_name(copula, TIMES), expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize(("correlation", "floor"), [(0.15, 0.0), (0.4, 0.2), (0.7, FLOOR)])
def test_a_small_pool_matches_brute_force(correlation, floor):
    found = np.asarray(jc.expected_tranche_loss(model(floor, correlation), ATTACH, DETACH, 5.0))
    np.testing.assert_allclose(found, layers(5.0, correlation, floor=floor)[0], atol=5e-6)
    assert found @ WIDTH == pytest.approx(NOTIONAL * (1 - RECOVERY) @ oracles.marginals() / NOTIONAL.sum(), abs=1e-13)


def test_an_index_matches_the_binomial_sum_and_can_lose_more_than_60_percent():
    index = {"hazards": 0.01, "recovery": 0.4}
    weights, p, lost = scenarios(5.0, 0.6, np.array([0.01]), 0.4, 0.0)
    counts = np.arange(126)[:, None]
    exact = oracles.layers((counts * lost / 125).ravel(), (weights * binom.pmf(counts, 125, p)).ravel(), ATTACH, DETACH)
    found = np.asarray(jc.expected_tranche_loss(model(0.0, 0.6, notional=np.ones(125), **index), ATTACH, DETACH, 5.0))
    np.testing.assert_allclose(found, exact, atol=1e-5)
    assert found[-1] == pytest.approx(exact[-1], rel=1e-3) and found[-1] > 1e-4


def test_an_index_is_right_at_every_date_of_a_long_schedule():
    """Eleven dates take two passes, one of them padded."""
    copula = model(0.0, 0.3, hazards=0.01, recovery=0.4, notional=np.ones(125))
    found, counts = expected_loss_profile(copula, jc.Tranche.from_years(ATTACH, DETACH, 2.75)), np.arange(126)[:, None]
    assert found.shape == (5, 12) and not found[:, 0].any()
    for quarter in range(1, 12):
        weights, p, lost = scenarios(quarter / 4, 0.3, np.array([0.01]), 0.4, 0.0)
        mass = weights * binom.pmf(counts, 125, p)
        exact = oracles.layers((counts * lost / 125).ravel(), mass.ravel(), ATTACH, DETACH)
        np.testing.assert_allclose(found[:, quarter], exact, atol=1e-5)


def test_the_legs_of_a_seasoned_pool_with_its_write_down():
    found, past = jc.legs(model(**PAST), structure()), tuple(PAST.values())
    protection, annuity = legs(start(*past), [layers(time, 0.4, past) for time in TIMES])
    np.testing.assert_allclose(found.protection, protection, atol=5e-6)
    np.testing.assert_allclose(found.annuity, annuity, atol=2e-5)
    assert found.par_spread[-1] > 0


def test_every_gradient_matches_finite_differences():
    copula, tranches = model(**PAST), structure(np.array([1.0, -2, 3, 5, 8]))

    def inputs(m):
        amounts = m.pool.recovery, m.pool.notional, m.pool.realised_loss, m.pool.realised_recovery
        return m.pool.curves.hazards, *amounts, m.factor.correlation, m.recovery_floor, m.discount.zero_rates

    def value(leaves):
        return jc.price(eqx.tree_at(inputs, copula, leaves), tranches).sum()

    assert_gradient_matches(value, inputs(copula), rtol=1e-6, step=1e-6, gradient=jax.grad(value)(inputs(copula)))


@pytest.mark.slow
def test_risk_and_jumps_to_default():
    sizes, past = np.array([1.0, -2, 3, 5, 8]), tuple(PAST.values())
    copula, tranches = model(**PAST), structure(sizes)
    risk = jc.pool_risk(copula, tranches)

    def value(start, **options):
        protection, annuity = legs(start, [layers(time, 0.4, past, **options) for time in TIMES])
        return sizes @ (protection - 0.01 * annuity)

    before = start(*past)
    for name in (0, 2, 5):
        after = start(*(past + NOTIONAL[name] * np.array([1 - RECOVERY[name], RECOVERY[name]])))
        jump = value(after, defaulted=name) + sizes @ (after - before)[0] - value(before)
        assert risk.jump_to_default[name] == pytest.approx(jump, abs=1e-4)
    up, down = (float(jc.price(model(factor=0.4 + step, **PAST), tranches).sum()) for step in (1e-6, -1e-6))
    assert risk.correlation_delta == pytest.approx(0.01 * (up - down) / 2e-6, rel=1e-6)


def test_the_loss_distribution_and_its_tail():
    copula = model(loss_steps=1500)
    mass, lost = outcomes(5.0, 0.4)
    law, tail, total = jc.loss_distribution(copula, 5.0), jc.tail_risk(copula, 5.0, 0.95), PATTERNS @ lost
    found = oracles.layers(np.asarray(law.losses), np.asarray(law.probabilities), ATTACH, DETACH)
    np.testing.assert_allclose(found, layers(5.0, 0.4)[0], atol=2e-5)
    assert law.mean * NOTIONAL.sum() == pytest.approx(float(tail.expected_loss), abs=1e-10)
    order = np.argsort(total, axis=None)
    quantile = total.ravel()[order][np.searchsorted(np.cumsum(mass.ravel()[order]), 0.95)]
    worst = mass * (total > quantile)
    assert tail.value_at_risk == pytest.approx(quantile, rel=5e-3)
    np.testing.assert_allclose(
        tail.shortfall_contributions, (PATTERNS.T @ worst * lost).sum(1) / worst.sum(), rtol=0.01
    )


@pytest.mark.slow
def test_a_batch_prices_as_one_pool_does():
    hazards, recovery = np.append(HAZARDS, 0.02), np.append(RECOVERY, 0.05)
    universe = jc.HazardModel(jc.HazardCurve.flat(hazards), jc.DiscountCurve.flat(RATE), recovery)
    tranches = jc.Tranche.from_years([0.6, 0], [1, 0.1], 2, frequency=1)
    pools = [dict(enumerate(NOTIONAL)), [0, 6]]
    batch = jc.price_tranches(universe, pools, tranches, jc.GaussianFactor(0.4), recovery_floor=FLOOR)
    protection, annuity = legs(np.zeros((2, 5)), [layers(time, 0.4) for time in TIMES])
    assert batch.par_spreads[0] == pytest.approx(protection[-1] / annuity[-1], rel=1e-4)
    assert batch.status == ["priced", "bad_input"] and "above the recovery 0.05 of name 6" in batch.messages[1]


def test_what_cannot_honour_it_refuses():
    copula = model()
    refused = {
        "a Basket": lambda: jc.par_spread(copula, jc.Basket.from_years(1, 5)),
        "a Basket ": lambda: jc.pool_risk(copula, jc.Basket.from_years(1, 5)),
        "diversity_score": lambda: jc.diversity_score(copula, 5.0),
        "simulation": lambda: jc.estimate_par_spread(copula, structure(), jc.MonteCarlo(jax.random.key(0), 1000)),
    }
    for subject, call in refused.items():
        with pytest.raises(jc.InputError, match=f"{subject.strip()} does not support stochastic recovery"):
            call()
    for floor, message in (
        (0.3, "0.3 is above the recovery 0.2 of name 1"),
        (-0.1, "recovery_floor"),
        ([0, 0], "each of 6"),
    ):
        with pytest.raises(jc.InputError, match=message):
            model(floor)
    above = eqx.tree_at(lambda m: m.recovery_floor, copula, jax.device_put(np.float64(0.3)))
    assert np.isnan(jc.expected_tranche_loss(above, ATTACH, DETACH, 5.0)).all()


def test_a_curve_keeps_its_floor_and_older_pickles_have_none():
    pool, discount = model().pool, jc.DiscountCurve.flat(RATE)
    curve = jc.BaseCorrelation(pool, discount, [0.03, 0.3], [0.2, 0.5], recovery_floor=FLOOR)
    assert curve.for_pool(oracles.model(2 * HAZARDS).pool, 5).copula(0.1).recovery_floor == FLOOR
    older = jax.device_get(oracles.model())
    del older.__dict__["recovery_floor"]
    loaded = pickle.loads(pickle.dumps(older))
    assert jax.device_put(loaded).recovery_floor is None and loaded.plan().series is None
