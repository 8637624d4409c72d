import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests import dynamics
from tests.simulation.agreement import method
from tests.support import make_model

CURVE = jc.DiscountCurve.flat(0.03)
FACTORS = jc.CIRFactor([0.02, 0.015, 0.01], [0.4, 0.3, 0.5], 0.02, [0.12, 0.1, 0.08], [0.05, 0.04, 0.02])
SWAP = jc.CDS.from_years([5.0], coupon=0.03, notional=100)
MIXED = jc.Book(
    jc.Bond.from_years([0.6, 7], 0.05),
    [50, 100],
    jc.CDS.from_years([5, 3], coupon=0.02, upfront=0.01, notional=[-80, 60]),
)
PATHS = method(8000, steps=40, max_jumps=24)


def adjustments(*arguments, **options):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[()], jc.value_adjustments(*arguments, **options))


def joint(correlation):
    return jc.JointIntensities(FACTORS, 0.5, jc.Gaussian(correlation), [0.4, 0.3, 0.5], CURVE)


def issuers():
    rate = jc.CIRFactor(0.03, 0.3, 0.03, 0.05)
    models = {
        "A": jc.JumpDiffusion(jc.CIRFactor(0.03, 0.4, 0.03, 0.15, 0.06), rate, 0.8, jc.FGM(0.0), 0.4, CURVE),
        "B": jc.JumpDiffusion(jc.CIRFactor(0.01, -0.1, -0.02, 0.1, 0.08, 0.004), rate, 0.2, jc.FGM(0.0), 0.3, CURVE),
        "C": jc.HazardModel(jc.HazardCurve([0.5, 2], [0.08, 0.02]), CURVE, 0.25),
    }
    return models, jc.JointIssuers(models, jc.Gaussian(0.8))


def test_future_value_is_the_price_of_what_is_left():
    model = make_model(jc.FGM(0.7))
    found = jc.future_value(model, MIXED, 1.25, intensity=0.3, short_rate=0.06)
    left = jc.Book(
        jc.Bond.from_years([5.75], 0.05), 100, jc.CDS.from_years([3.75, 1.75], coupon=0.02, notional=[-80, 60])
    )
    then = model.replace({"intensity.x0": 0.3, "short_rate.x0": 0.06})
    np.testing.assert_allclose(found, [0, *jc.price(then, left)], atol=1e-7)
    assert not np.any(jc.future_value(model, MIXED, 1.25, defaulted=[0]))


def test_joined_issuers_keep_their_own_prices():
    (models, model), names = issuers(), [0, 1, 2, 1]
    own = [jc.price(each, MIXED) for each in models.values()]
    expected = np.array([own[name][place] for place, name in enumerate(names)])
    np.testing.assert_allclose(jc.price(model, MIXED, names=names), expected, rtol=1e-8)
    upfronts = np.array([0, 0, -0.8, 0.6])
    np.testing.assert_allclose(
        jc.future_value(model, MIXED, 0, names=["A", "B", "C", "B"]), expected + upfronts, rtol=1e-7
    )


@pytest.fixture(scope="module")
def simulated():
    """A swap on name 0 between names 1 and 2, at dates that avoid its coupons."""
    rows, table = dynamics.rows_of(FACTORS), {}
    curves, grid = dynamics.Curves(rows[:, :1], 0.5, rate=0.03), np.linspace(0, 0.6, 200)
    for time, states, integrals in dynamics.paths(rows, 0.5, dynamics.gaussian_sizes(0.7, 3), 5.0, 40, 30_000):
        protection, annuity = curves.legs(grid[:, None], time, 5.0)
        table[round(8 * time)] = np.interp(states[:, 0], grid, 100 * (protection - 0.03 * annuity)), states, integrals
    return table


def test_adjustments_against_an_independent_simulation(simulated):
    losses = 0.0
    for eighths in range(1, 40, 2):
        values, states, integrals = simulated[eighths]
        owed = np.stack([0.7 * states[:, 1] * np.maximum(values, 0), 0.5 * states[:, 2] * np.maximum(-values, 0)])
        losses += owed * np.exp(-integrals.sum(axis=1) - 0.03 * eighths / 8) / 4
    found = adjustments(joint(0.7), SWAP, PATHS, counterparty=1, own=2, names=[0])
    errors = np.hypot(losses.std(axis=1) / np.sqrt(losses.shape[1]), [found.cva_error, found.dva_error])
    np.testing.assert_array_less(abs(np.array([found.cva, found.dva]) - losses.mean(axis=1)), 4 * errors)
    assert (errors < 0.03 * losses.mean(axis=1)).all()
    by_dependence = [
        jc.value_adjustments(joint(rho), SWAP, PATHS, counterparty=1, own=2, names=[0]).cva for rho in (-0.4, 0.0)
    ]
    assert 1.03 * by_dependence[0] < by_dependence[1] < found.cva / 1.1


def test_exposure_against_an_independent_simulation(simulated):
    found = jc.exposure(joint(0.7), SWAP, PATHS, names=[0], level=0.9)
    for eighths in (5, 16, 31):
        values, _, integrals = simulated[eighths]
        values = values * (np.random.default_rng(1).exponential(size=len(values)) > integrals[:, 0])
        assert found.expected[eighths] == pytest.approx(
            np.maximum(values, 0).mean(), abs=5 * found.standard_error[eighths]
        )
        assert found.negative[eighths] == pytest.approx(np.maximum(-values, 0).mean(), rel=0.06)
        assert np.mean(values <= found.potential[eighths]) == pytest.approx(0.9, abs=0.012)
    assert found.standard_error.max() < 0.03 * found.expected.max()


@pytest.mark.slow
def test_independent_cva_is_a_sum_of_options():
    """Daily coupons leave no accrued premium between a swap under way and one that starts at an expiry."""
    model, bank = make_model(jc.FGM(1.0)), jc.HazardModel(jc.HazardCurve([2, 5], [0.02, 0.05]), CURVE, 0.25)
    edges, swap = np.linspace(0, 5, 21), jc.CDS.from_years([5.0], coupon=0.1, notional=100, frequency=12)
    middles = (edges[1:] + edges[:-1]) / 2
    # Half a month's coupon has accrued on average, which raises the strike by as much in upfront.
    payers = jc.CDSOption.from_years(
        middles, 5, frequency=12, strike=list(0.1 * (1 + 1 / 24 / np.asarray(annuities(model, middles)))), notional=100
    )
    expected = 0.75 * -np.diff(jc.survival(bank, edges)) @ np.asarray(jc.price(model, payers))
    found = adjustments(model, swap, PATHS, counterparty=bank)
    assert found.cva == pytest.approx(expected, abs=4 * found.cva_error) and found.cva_error < 0.015 * expected


def annuities(model, starts):
    return jc.legs(model, jc.CDS.from_years(5, start=starts, frequency=12)).annuity / jc.defaultable_zero(model, starts)


def test_netting():
    model, bank = (
        jc.HazardModel(jc.HazardCurve.flat([0.02, 0.1]), CURVE),
        jc.HazardModel(jc.HazardCurve.flat(0.05), CURVE),
    )
    zeros = jc.Book(jc.Bond.from_years([4, 4, 4], 0.0), [100, -100, 50])
    model = eqx.tree_at(lambda m: m.recovery, model, 0 * model.recovery)
    for netting, owed in (
        (True, 50 * np.exp(-0.52)),
        (["a", "b", "b"], None),
        (False, 100 * np.exp(-0.2) + 50 * np.exp(-0.52)),
    ):
        found = adjustments(model, zeros, PATHS, counterparty=bank, names=[0, 0, 1], netting=netting)
        if owed is None:
            assert 100 * np.exp(-0.2) < found.cva / (0.6 * -np.expm1(-0.2)) < 100 * np.exp(-0.2) + 3
        else:
            assert found.cva == pytest.approx(0.6 * -np.expm1(-0.2) * owed, abs=4 * found.cva_error)


@pytest.mark.slow
def test_greeks_against_finite_differences():
    (_, model), paths = issuers(), method(8000, steps=10, max_jumps=24)

    def run(model, greeks=False):
        return jc.value_adjustments(model, SWAP, paths, counterparty="B", own="C", names=["A"], greeks=greeks)

    def slope(pick, index, step):
        moved = (run(eqx.tree_at(pick, model, pick(model).at[index].add(size))) for size in (step, -step))
        return np.subtract(*(float(each.cva - each.dva) for each in moved)) / (2 * step)

    found = jax.device_get(run(model, greeks=True))
    assert found.cva == pytest.approx(float(run(model).cva), rel=1e-10)
    value, error = found.greeks.value.model, found.greeks.standard_error.model
    picks = [(lambda m, f=field: getattr(m.intensity, f), name) for field in dynamics.FIELDS for name in (0, 1)]
    picks += [(lambda m: m.recovery, name) for name in range(3)] + [(lambda m: m.jump_rate, 1)]
    picks += [
        (lambda m: m.copula.dependence, ()),
        (lambda m: m.discount.zero_rates, 0),
        (lambda m: m.hazards.hazards, (2, 0)),
    ]
    for pick, index in picks:
        assert pick(value)[index] == pytest.approx(slope(pick, index, 1e-6), rel=2e-3)
    # The clock's own rate acts through a likelihood ratio, which matches only on average.
    assert value.jump_rate[0] == pytest.approx(slope(lambda m: m.jump_rate, 0, 0.1), abs=6 * error.jump_rate[0])
    assert error.jump_rate[0] < 0.08 * value.jump_rate[0]
    whole = jax.grad(lambda m: (result := run(m)).cva - result.dva)(model)
    np.testing.assert_allclose(whole.intensity.volatility, value.intensity.volatility, rtol=1e-8)


def common_factor():
    own = jc.CIRFactor([0.02, 0.01, 0.03], 0.5, 0.02, 0.1, 0.03)
    factor = jc.CIRFactor(0.03, 0.3, 0.02, 0.12, 0.05)
    return jc.CommonFactorIntensities(
        factor, [1, 0.5, 2], 0.002, jump_rate=0.3, own=own, own_jump_rate=0.2, discount=CURVE
    )


@pytest.mark.parametrize("build", [lambda: issuers()[1], common_factor, lambda: make_model(jc.FGM(1.0), CURVE)])
@pytest.mark.slow
def test_the_discounted_horizon_value_is_todays_price(build):
    model = build()
    names = [0, 1, 2, 0] if model.recovery.ndim else None
    found = jc.horizon_risk(model, MIXED, method(100_000), 1.1, names=names)
    assert found.value_today == pytest.approx(float(jc.price(model, MIXED, names=names).sum()))
    assert found.discounted_mean == pytest.approx(found.value_today, abs=4 * found.standard_error)
    assert found.standard_error < 0.06 and "risk-neutral" in found.headline()
    assert found.var_contributions.sum() == pytest.approx(found.value_at_risk)
    losses = np.sort(found.forward_value - found.values)
    assert (
        found.expected_shortfall == pytest.approx(losses[-1000:].mean()) and found.value_at_risk in losses[-1001:-999]
    )


@pytest.mark.slow
def test_given_defaults_against_joint_survival():
    """A zero with no recovery that matures at the horizon is worth its chance of survival."""
    model = eqx.tree_at(lambda m: m.recovery, joint(0.8).select([0, 1]), jax.numpy.zeros(2))
    zero = jc.Bond.from_years([2.0], 0.0)
    found = jc.horizon_risk(model, zero, method(40_000), 2.0, names=[0], given_defaults={1: 1.5})
    alone, both = np.asarray(jc.survival(model, [2.0, 1.5])), float(jc.joint_survival(model, [2.0, 1.5]))
    expected = 100 * np.exp(-0.06) * (alone[0, 0] - both) / (1 - alone[1, 1])
    assert found.probability == pytest.approx(1 - alone[1, 1], rel=0.02)
    assert found.discounted_mean == pytest.approx(expected, abs=4 * found.standard_error)
    assert found.value_today - expected > 10 * found.standard_error
    lost = jc.horizon_risk(model, zero, method(40_000), 2.0, names=[0], given_defaults=[0])
    np.testing.assert_allclose(lost.values, 0, atol=1e-10)


@pytest.mark.parametrize("maturity", [100.2 / 256, 100.8 / 256])
def test_a_zero_pays_its_face_or_its_recovery(maturity):
    model, zero = (
        jc.HazardModel(jc.HazardCurve.flat(1.0), jc.DiscountCurve.flat(0.0)),
        jc.Bond.from_years([maturity], 0.0),
    )
    found = jc.horizon_risk(model, zero, method(20_000), 1.0)
    assert set(found.values.round(6)) == {40, 100}
    assert np.mean(found.values > 99) == pytest.approx(np.exp(-maturity), abs=0.01)


def test_what_the_engine_refuses():
    model = joint(0.5)
    with pytest.raises(jc.InputError, match="give names"):
        jc.future_value(model, SWAP, 1)
    with pytest.raises(jc.InputError, match="no state 'short_rate'"):
        jc.future_value(model, SWAP, 1, names=[0], short_rate=0.02)
    with pytest.raises(jc.InputError, match="the counterparty name itself"):
        jc.value_adjustments(model, SWAP, PATHS, counterparty=0, names=[0])
    with pytest.raises(jc.InputError, match="at most 1"):
        jc.horizon_risk(model, SWAP, PATHS, 1, names=[0], given_defaults={1: 2})
    models = issuers()[0] | {"D": jc.HazardModel(jc.HazardCurve.flat(0.01), jc.DiscountCurve.flat(0.05))}
    with pytest.raises(jc.InputError, match="A and D are on different discount curves"):
        jc.JointIssuers(models, jc.Gaussian(0.5))
