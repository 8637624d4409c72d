"""Awkward pools, drawn from fixed seeds, must get one answer by every route.

The draws change values but few shapes, so that they share compiled programs.
"""

import warnings

import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.portfolio.grid import grid_for, standard_grid
from tests.portfolio import oracles as o

# A name that outweighs the rest, with recoveries that keep one exact grid.
LUMPY, MIXED = np.array([14.0, 1, 1, 1, 1]), np.array([0.4, 0.4, 0.2, 0.6, 0.4])
CORRELATIONS = [0.0, 0.3, 0.9, 0.99, 0.998]
SEEDS = range(10)


def hazards(rng, names=5):
    """Distressed beside safe names, some of which cannot default."""
    return rng.choice([0, 5e-4, 0.02, 0.5, 2], names, p=[0.1, 0.3, 0.2, 0.3, 0.1]) * rng.uniform(0.8, 1.2, names)


def copula(rates, law, recovery=MIXED, notional=LUMPY, **past):
    pool = jc.Pool(jc.HazardCurve.flat(rates), recovery, notional, **past)
    return jc.FactorCopula(pool, jc.GaussianFactor(law) if isinstance(law, float) else law, jc.DiscountCurve.flat(0.03))


def structure(rng):
    """Four tranches from 0 to 100%."""
    edges = np.r_[0, np.sort(rng.uniform([0.01, 0.05, 0.5], [0.04, 0.4, 0.9])), 1]
    return jc.Tranche.from_years(edges[:-1], edges[1:], 4, frequency=1, coupon=0.05)


@pytest.mark.slow
def test_a_batch_agrees_with_single_tranches():
    rng, count = np.random.default_rng(0), 10
    rates = np.r_[0.5, 0.02, 0.03, 0.04, 0.02, hazards(rng, 25)]
    universe = jc.HazardModel(jc.HazardCurve.flat(rates), jc.DiscountCurve.flat(0.03), 0.4)
    members = [np.arange(5), *(rng.choice(30, 5, replace=False) for _ in range(count))]
    attach, correlations = np.r_[0, rng.uniform(0, 0.3, count)], [0.3, *np.resize(CORRELATIONS, count).tolist()]
    pools = [dict(zip(rows.tolist(), LUMPY, strict=True)) for rows in members]
    book = jc.Tranche.from_years(attach, attach + 0.1, 5)
    found = jc.price_tranches(universe, pools, book, list(map(jc.GaussianFactor, correlations)))
    assert set(found.status) == {"priced"} and round(1e4 * found.par_spreads[0], 2) == 5159.44
    for row, (rows, correlation) in enumerate(zip(members, correlations, strict=True)):
        tranche = jc.Tranche.from_years(attach[row], attach[row] + 0.1, 5)
        value, moved = (float(jc.price(copula(rates[rows], correlation + step, 0.4), tranche)) for step in (0, 1e-7))
        assert found.values[row] == pytest.approx(value, abs=1e-7)
        assert found.correlation_deltas[row] == pytest.approx(1e5 * (moved - value), rel=1e-3, abs=1e-6)


def test_every_standard_grid_holds_the_losses_that_its_pool_can_reach():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        units = rng.choice([1, 2, 3, 14, 40], rng.integers(2, 60), p=[0.7, 0.1, 0.1, 0.07, 0.03])
        grid, chance = standard_grid(grid_for(units.astype(float)), 64), rng.random()
        # The window is centred on the mean, as far as the grid allows.
        law = o.recursion(np.ones(1), np.full((units.size, 1), chance), units // np.gcd.reduce(units))
        first = int(np.clip(round(chance * (law.size - 1)) - grid.window // 2, 0, max(grid.size - grid.window, 0)))
        assert law[first : first + grid.window].sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        jc.GaussianFactor,
        pytest.param(lambda correlation: jc.DoubleTFactor(correlation, 3, 3), marks=pytest.mark.slow, id="double_t"),
        pytest.param(lambda correlation: jc.StudentTFactor(correlation, 3), marks=pytest.mark.slow, id="student_t"),
    ],
)
def test_jit_and_vmap_agree_with_eager_calls(law):
    def layers(model):
        return jc.expected_tranche_loss(model, o.ATTACH, o.DETACH, 5.0)

    models = [copula(hazards(np.random.default_rng(seed)), law(CORRELATIONS[seed % 5])) for seed in SEEDS]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *models)
    np.testing.assert_allclose(jax.jit(jax.vmap(layers))(stacked), list(map(layers, models)), atol=1e-8, rtol=0)


def test_baskets_agree_with_enumeration_under_jit():
    basket, spreads = jc.Basket.from_years([1, 2, 3], 2, frequency=1), jax.jit(jc.legs)
    for seed in SEEDS:
        rates, correlation = hazards(np.random.default_rng(seed)), CORRELATIONS[seed % 5]
        laws = [o.recursion(*o.gaussian_scenarios(o.marginals(rates, t), correlation), [1] * 5) for t in (0, 1, 2)]
        reached = 1 - np.cumsum(laws, axis=1)[:, :3]
        expected = 0.6 * np.exp(-0.03 * np.array([0.5, 1.5])) @ np.diff(reached, axis=0)
        np.testing.assert_allclose(spreads(copula(rates, correlation, 0.4), basket).protection, expected, atol=1e-7)


def test_a_scenario_grid_agrees_with_direct_prices():
    axes = {"correlation": [0.3, 0.998], "recovery": [0.1, 0.85], "hazard_scale": [0.1, 2]}
    for seed in SEEDS[:3]:
        rng = np.random.default_rng(seed)
        rates, tranches = hazards(rng), structure(rng)
        grid = jc.scenario_grid(copula(rates, 0.3), tranches, axes)
        for place in np.ndindex(grid.status.shape):
            correlation, recovery, scale = (values[k] for values, k in zip(axes.values(), place, strict=True))
            direct = jc.price(copula(scale * rates, correlation, recovery), tranches)
            np.testing.assert_allclose(grid.values[place], direct, atol=1e-8, rtol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_seasoned_pool_agrees_with_its_fresh_equivalent(seed):
    rng = np.random.default_rng(seed)
    rates, tranches, correlation = hazards(rng), structure(rng), CORRELATIONS[seed % 5]
    lost, recovered = rng.uniform(0, 4), rng.uniform(0, 10)
    seasoned = copula(rates, correlation, 0.4, realised_loss=lost, realised_recovery=recovered)
    # The same strikes in money, measured from the losses so far.
    size = LUMPY.sum() + lost + recovered
    lower, upper = (np.clip(size * np.asarray(k) - lost, 0, LUMPY.sum()) for k in (tranches.attach, tranches.detach))
    alive = upper > lower
    strikes = np.where(alive, lower, 0) / LUMPY.sum(), np.where(alive, upper / LUMPY.sum(), 1)
    fresh = jc.legs(copula(rates, correlation, 0.4), jc.Tranche.from_years(*strikes, 4, frequency=1))
    found, width = jc.legs(seasoned, tranches), size * np.asarray(tranches.detach - tranches.attach)
    for leg in ("protection", "annuity"):
        np.testing.assert_allclose(width * getattr(found, leg), (upper - lower) * getattr(fresh, leg), atol=1e-10)
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_array_equal(np.isnan(jc.par_spread(seasoned, tranches)), ~alive)
    assert len(caught) == np.sum(~alive)
