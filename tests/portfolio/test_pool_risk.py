import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.portfolio import oracles as o

SIZE = 40
SPREADS = np.exp(np.random.default_rng(0).normal(np.log(0.008), 0.6, (SIZE, 1))) * [0.7, 1.0]
NAMES = [f"N{row}" for row in range(SIZE)]


def curves(spreads=SPREADS, recovery=0.4):
    swaps, recovery = jc.CDS.from_years([1, 2]), np.broadcast_to(recovery, len(spreads))
    quotes = [jc.CDSQuotes(swaps, *terms, issuer=name) for *terms, name in zip(spreads, recovery, NAMES, strict=False)]
    return jc.bootstrap(quotes, jc.DiscountCurve.flat(o.RATE))


def copula(solved, correlation=0.3, rows=slice(None), notional=1.0):
    host = jax.device_get(solved.model)
    pool = jc.Pool(jc.HazardCurve(host.curve.times, host.curve.hazards[rows]), host.recovery[rows], notional)
    return jc.FactorCopula(pool, jc.GaussianFactor(correlation), solved.discount)


@pytest.fixture(scope="module")
def tranche():
    return jc.Tranche.from_years(0.01, 0.06, 2, coupon=0.02, notional=1e6)


@pytest.fixture(scope="module")
def risk(tranche):
    return jc.pool_risk(copula(curves()), tranche, curves())


def test_deltas_gamma_and_correlation_delta_against_bumping(risk, tranche):
    def value(bump, correlation=0.3):
        return float(jc.price(copula(curves(SPREADS + 1e-4 * bump), correlation), tranche))

    for name, pillar in ((0, 0), (7, 1), (39, 1)):
        bump = np.zeros((SIZE, 2))
        bump[name, pillar] = 0.01
        assert risk.quote_deltas[name, pillar] == pytest.approx((value(bump) - value(-bump)) / 0.02, rel=1e-6)
    assert risk.value == pytest.approx(value(0))
    assert risk.index_delta == pytest.approx((value(0.05) - value(-0.05)) / 0.1, rel=1e-6)
    assert risk.gamma == pytest.approx((value(0.05) - 2 * value(0) + value(-0.05)) / 0.05**2, rel=1e-5)
    assert risk.correlation_delta == pytest.approx((value(0, 0.3001) - value(0, 0.2999)) * 50, rel=1e-6)


def test_hedges_cancel_the_deltas(risk):
    swaps = jc.CDS.from_years(np.full(SIZE, 2), coupon=SPREADS[:, 1])
    up, down = (np.asarray(jc.price(curves(SPREADS + bump).model, swaps, names=range(SIZE))) for bump in (1e-6, -1e-6))
    np.testing.assert_allclose(risk.hedge_notionals * (up - down) * 50, -risk.deltas, rtol=1e-6)
    assert risk.index_hedge * np.mean(up - down) * 50 == pytest.approx(-risk.index_delta, rel=1e-6)


def test_without_quotes_the_pools_own_par_spreads_serve(risk, tranche):
    np.testing.assert_allclose(jc.pool_risk(copula(curves()), tranche).quote_deltas, risk.quote_deltas, rtol=1e-9)
    with pytest.raises(jc.InputError, match="not those of these quotes"):
        jc.pool_risk(copula(curves()), tranche, curves(2 * SPREADS))


def test_jump_to_default_against_repricing(risk, tranche):
    model = copula(curves())
    for name in (3, 20):
        after = jc.FactorCopula(model.pool.after_default(name), model.factor, model.discount)
        payout = 1e6 * (0.6 / SIZE - 0.01) / 0.05
        assert risk.jump_to_default[name] == pytest.approx(
            float(jc.price(after, tranche)) + payout - risk.value, rel=1e-7
        )


@pytest.mark.slow
def test_a_default_moves_a_baskets_ranks_up():
    solved = curves(SPREADS[:3], [0.2, 0.4, 0.6])
    baskets = jc.Basket.from_years([1, 2], 1, notional=[1.0, 2.0])
    found = jc.pool_risk(copula(solved), baskets, solved)
    for name, loss in enumerate([0.8, 0.6, 0.4]):
        rest = float(jc.price(copula(solved, rows=np.delete(np.arange(3), name)), jc.Basket.from_years(1, 1)))
        assert found.jump_to_default[name] == pytest.approx(loss + 2 * rest - found.value, rel=1e-7)


@pytest.mark.parametrize("level", [0.2, 0.9, 0.999])
def test_tail_measures_against_enumeration(level):
    patterns, mass = o.enumerated(*o.gaussian_scenarios(o.marginals(), 0.3))
    each = patterns * o.NOTIONAL * (1 - o.RECOVERY)
    total = each.sum(axis=1).round(9)
    quantile = min(loss for loss in total if mass[total <= loss].sum() >= level)
    at, beyond = mass * (total == quantile), mass * (total > quantile)
    worst = (beyond + at * (1 - level - beyond.sum()) / at.sum()) / (1 - level)
    found = jc.tail_risk(o.model(), 5, level)
    np.testing.assert_allclose([found.value_at_risk, found.expected_shortfall], [quantile, worst @ total], atol=1e-7)
    np.testing.assert_allclose(found.var_contributions, at @ each / at.sum(), atol=1e-7)
    np.testing.assert_allclose(found.shortfall_contributions, worst @ each, atol=1e-7)
    assert "expected shortfall" in repr(found)


POOLS = [NAMES[:5], list(range(3, 8)), {"N0": 1, "N9": 2, "N4": 2}, ["N1", "nobody"], ["N2", 2], NAMES[10:15]]
CORRELATIONS = [0.3, 0.5, 0.2, 0.3, 0.3, 0.1]


def batch(**options):
    tranches = jc.Tranche.from_years(0.05, [0.2, 0.3, 0.8, 0.2, 0.2, 0.25], [2, 2, 1.5, 2, 2, 2], notional=1e6)
    return jc.price_tranches(curves(), POOLS, tranches, [jc.GaussianFactor(rho) for rho in CORRELATIONS], **options)


def test_a_batch_equals_its_tranches_one_by_one():
    def values(spreads):
        solved, first = (
            curves(spreads),
            (([0, 1, 2, 3, 4], 0.3, 0.2), ([3, 4, 5, 6, 7], 0.5, 0.3), (range(10, 15), 0.1, 0.25)),
        )
        found = [
            jc.price(copula(solved, rho, list(rows)), jc.Tranche.from_years(0.05, top, 2)) for rows, rho, top in first
        ]
        odd = jc.price(copula(solved, 0.2, [0, 9, 4], [1, 2, 2]), jc.Tranche.from_years(0.05, 0.8, 1.5))
        return 1e6 * np.array([*found[:2], odd, found[2]])

    found = batch()
    assert found.status == ["priced"] * 3 + ["bad_input"] * 2 + ["priced"]
    assert "no name 'nobody'" in found.messages[3] and "'N2' more than once" in found.messages[4]
    np.testing.assert_allclose(found.values[[0, 1, 2, 5]], values(SPREADS), rtol=1e-7)
    bump = 1e-6 * (np.arange(SIZE) == 4)[:, None]
    assert found.by_name.deltas[4] == pytest.approx(
        50 * (values(SPREADS + bump) - values(SPREADS - bump)).sum(), rel=1e-5
    )
    assert not found.by_name.deltas[15:].any() and len(found.by_name.to_frame()) == SIZE


def test_a_batch_resumes_with_the_same_digits(tmp_path):
    path = tmp_path / "rows.jsonl"
    whole = batch(checkpoint=path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:3]) + lines[3][:20])
    resumed = batch(checkpoint=path)
    np.testing.assert_array_equal(resumed.values, whole.values)
    np.testing.assert_array_equal(resumed.by_name.quote_deltas, whole.by_name.quote_deltas)
    assert path.read_bytes().splitlines(keepends=True)[:3] == lines[:3] and len(path.read_bytes().splitlines()) == 5
