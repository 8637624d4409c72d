"""Paths of the intensity models, and what is estimated from them, against the affine transforms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.simulation.agreement import assert_agrees, jacobian, method
from tests.support import make_model


def paths(count=20_000):
    return method(count, steps=20, max_jumps=32)


def no_feller(discount=None, volatility=0.5):
    """An intensity that spends much of its time at 0."""
    changes = {"intensity.volatility": volatility, "intensity.shift": 0.0, "intensity.x0": 0.01, "jump_rate": 0.3}
    return make_model(jc.Gaussian(0.7), discount).replace(changes)


@pytest.mark.parametrize(
    "build", [lambda: make_model(jc.Gaussian(0.7)), lambda: no_feller(volatility=0.25)], ids=["usual", "no Feller"]
)
@pytest.mark.slow
def test_greeks_of_a_bond_in_every_parameter(build):
    model, bond = build(), jc.Bond.from_years(5, 0.06)
    exact = jacobian(lambda m: [jc.price(m, bond)], model, lambda m: m)
    found = jc.estimate_greeks(model, bond, paths(30_000))
    assert_agrees(found, jax.tree.map(lambda slopes: slopes[0], exact), within=0.5)


@pytest.mark.slow
def test_a_factor_stuck_at_zero_has_no_gradient_in_what_would_lift_it():
    model = no_feller().replace({"intensity.long_run_mean": 0.0})
    with pytest.raises(jc.GradientError, match=r"in intensity\.long_run_mean\. On"):
        jc.estimate_greeks(model, jc.Bond.from_years(5, 0.06), paths(30_000))


def test_second_derivatives_through_paths_raise():
    model, bond = no_feller(), jc.Bond.from_years(5)

    def value(volatility):
        return jc.estimate(model.replace({"intensity.volatility": volatility}), bond, paths(100)).value

    with pytest.raises(jc.GradientError, match="only first derivatives"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(value)), 0.5)


def mean_of(samples):
    """The mean of antithetic samples and four standard errors."""
    pairs = (samples[::2] + samples[1::2]) / 2
    return pairs.mean(axis=0), 4 * pairs.std(axis=0) / np.sqrt(len(pairs)) + 1e-12


def test_paths_without_feller_stay_non_negative_and_have_the_right_laws():
    curve = jc.DiscountCurve([1.0, 5.0], [-0.01, 0.04])
    model = no_feller(curve)
    assert not model.intensity.feller
    found = jax.device_get(jc.simulate_paths(model, paths(), 5.0))
    assert found.intensity.shape == found.short_rate.shape == (20_000, 21)
    assert found.intensity.min() == 0
    assert (found.intensity == 0).mean() > 0.1
    t = found.times
    level = 0.03 + 0.3 * 0.08 / 0.4
    for samples, exact in (
        (found.intensity, level + (0.01 - level) * np.exp(-0.4 * t)),
        (np.exp(-5 * found.intensity), model.transform(t, (0, 0), (5, 0))),
        ((found.default_times[:, None] > t).astype(float), jc.survival(model, t)),
        (found.discount, jc.discount_factor(curve, t)),
    ):
        mean, error = mean_of(samples)
        np.testing.assert_array_less(np.abs(mean - np.asarray(exact)), error)
    # The short rate is that of the discount factors, with the market curve in both.
    later = -np.log(found.discount[:, -1] / found.discount[:, 5])
    assert np.trapezoid(found.short_rate[:, 5:], t[5:]).mean() == pytest.approx(later.mean(), abs=5e-4)
    assert len(found.to_frame()) == 20_000 * 21

    with pytest.raises(jc.InputError, match="more than max_jumps = 32"):
        jc.simulate_paths(model.replace({"jump_rate": 10.0}), paths(), 5.0)


def three_firms():
    firms = jc.CIRFactor([0.04, 0.2], [0.5, 0.3], [0.03, 0.1], [0.1, 0.25], [0.3, 0.5], [0.0, 0.01])
    joint = jc.JointIntensities(firms, 0.8, jc.Gumbel(1.3), [0.3, 0.5], jc.DiscountCurve.flat(0.03))
    buyer = jc.HazardModel(jc.HazardCurve.flat(0.1), jc.DiscountCurve.flat(0.0))
    return jc.CounterpartyRisk(joint, reference=1, seller=0, buyer=buyer)


def survival_and_value(cds, scenario):
    both = (scenario.default_times[0] > 2.0) & (scenario.default_times[1] > 1.0)
    return jnp.stack([both.astype(float), scenario.value(cds)])


@pytest.mark.slow
def test_joint_survival_and_the_counterparty_cds_with_their_greeks():
    model, cds = three_firms(), jc.CDS.from_years(2, coupon=0.05)
    payoff, settings = jax.tree_util.Partial(survival_and_value, cds), method(40_000, steps=10, max_jumps=20)

    def exact(m):
        return np.array([jc.joint_survival(m.joint, [2.0, 1.0]), jc.price(m, cds)])

    def parts(m):
        joint, factor = m.joint, m.joint.intensity
        own = factor.x0, factor.jump_mean, joint.jump_rate, joint.copula.dependence, joint.recovery
        return *own, m.independent_buyer.curve.hazards

    assert_agrees(jc.estimate(model, payoff, settings, horizon=2.0), exact(model), within=0.01)
    found = jc.estimate_greeks(model, payoff, settings, horizon=2.0, wrt=parts, continuous=True)
    assert_agrees(found, jacobian(exact, model, parts), within=0.3)


def survivors(scenario):
    alive = scenario.default_times > np.array([3.0, 2.0])
    return jnp.append(alive, jnp.all(alive))


@pytest.mark.parametrize("gaussian", [False, True], ids=["CIR with own factors", "Vasicek"])
def test_common_factor_survival(gaussian):
    if gaussian:
        model = jc.CommonFactorIntensities(jc.VasicekFactor(0.3, 0.5, 0.4, 0.12), [1.0, 1.5], [0.01, 0.02])
    else:
        own = jc.CIRFactor([0.02, 0.05], 0.5, 0.03, 0.1, 0.1)
        factor = jc.CIRFactor(0.05, 0.4, 0.05, 0.3, 0.2, 0.01)
        model = jc.CommonFactorIntensities(factor, [1.0, 2.0], 0.01, jump_rate=0.4, own=own, own_jump_rate=[0.0, 0.5])
    exact = np.array([jc.joint_survival(model, times) for times in ([3.0, 0.0], [0.0, 2.0], [3.0, 2.0])])
    if gaussian:
        pool = jc.Pool(jc.HazardCurve.flat([0.0, 0.0]))
        model = jc.FactorCopula(pool, jc.IntensityFactor(model), jc.DiscountCurve.flat(0.0))
    assert_agrees(jc.estimate(model, survivors, method(steps=12), horizon=3.0), exact, within=0.01)


def test_a_long_distressed_swap_at_the_default_steps_and_at_few():
    def model(*factor):
        return jc.CommonFactorIntensities(jc.CIRFactor(*factor), [1.0], discount=jc.DiscountCurve.flat(0.03))

    swap = jc.CDS.from_years(30, frequency=1)
    # With no noise in the intensity, all of the bias would come from where in its step a default falls.
    for name, settings in ((model(2, 0.5, 0.5, 0.8), method()), (model(1.5, 0.3, 0.5, 0), method(steps=30))):
        assert_agrees(jc.estimate_par_spread(name, swap, settings), jc.par_spread(name, swap), within=0.008)
    assert [method().for_horizon(years).steps for years in (0.1, 16, 30.3, 100)] == [100, 100, 200, 800]
    assert method(steps=100).for_horizon(30).steps == 100


def test_greeks_see_where_in_a_long_step_a_default_falls():
    factor = jc.CIRFactor(1.5, 0.3, 0.5, 0.0)
    model, swap = (
        jc.CommonFactorIntensities(factor, [1.0], discount=jc.DiscountCurve.flat(0.03)),
        jc.CDS.from_years(2, coupon=0.9),
    )

    def parts(m):
        return m.factor.x0, m.factor.mean_reversion

    found = jc.estimate_greeks(model, swap, method(steps=2), wrt=parts)
    assert_agrees(found, jacobian(lambda m: jc.price(m, swap), model, parts), within=0.02)
