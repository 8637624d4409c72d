import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from tests.models.riccati import survival_by_ode
from tests.support import assert_gradient_matches

FACTOR, OWN = (0.02, 0.5, 0.03, 0.2, 0.05), (0.01, 0.3, 0.02, 0.1, 0.04)
LOADING, BASE = np.array([0.5, 1.0, 2.0]), np.array([0.001, 0.0, 0.004])
TIMES = np.array([0.0, 0.25, 5.0, 30.0])


def laplace(z):
    return 1 / (1 + z[0])


@pytest.fixture(scope="module")
def model():
    options = {"own": jc.CIRFactor(*OWN), "own_jump_rate": [0.0, 0.2, 0.6], "discount": jc.DiscountCurve.flat(0.03)}
    return jc.CommonFactorIntensities(jc.CIRFactor(*FACTOR, 0.002), LOADING, BASE, jump_rate=0.7, **options)


def specific_survival(name, time):
    own = survival_by_ode(OWN, [0.0, 0.2, 0.6][name], laplace, {time: 1.0})
    return own * np.exp(-(BASE[name] + 0.002 * LOADING[name]) * time)


def test_joint_survival_at_different_times(model):
    times = [3.0, 20.0, 1.0]
    expected = survival_by_ode(FACTOR, 0.7, laplace, dict(zip(times, LOADING, strict=True)))
    expected *= np.prod([specific_survival(name, time) for name, time in enumerate(times)])
    assert jc.joint_survival(model, times) == pytest.approx(expected, rel=1e-10)


def test_gradient_of_joint_survival_where_times_tie(model):
    function = jax.jit(lambda both: jc.joint_survival(*both))
    assert_gradient_matches(function, (model, np.array([3.0, 3.0, 1.0])), step=1e-5)


def test_bonds_and_swaps_price_as_on_the_single_name_model():
    discount = jc.DiscountCurve([1.0, 4.0], [0.02, 0.04])
    common = jc.CommonFactorIntensities(jc.CIRFactor(*FACTOR), LOADING, BASE, jump_rate=0.7, discount=discount)
    # Twice a CIR factor is a CIR factor.
    doubled = jc.CIRFactor(0.04, 0.5, 0.06, 0.2 * np.sqrt(2), 0.1, 0.004)
    single = jc.JumpDiffusion(doubled, jc.CIRFactor(0, 0, 0, 0), 0.7, jc.FGM(0.0), discount=discount)
    for instrument in (jc.Bond.from_years(7, 0.05), jc.CDS.from_years(5)):
        assert jc.price(common, instrument)[2] == pytest.approx(float(jc.price(single, instrument)), rel=1e-10)


@pytest.mark.parametrize("k", [0.0, 0.05, 2.0])
def test_gaussian_factor_against_its_stochastic_integral(k):
    factor = jc.VasicekFactor(0.03, k, 0.02, 0.01)
    gaussian = jc.CommonFactorIntensities(factor, LOADING, BASE, discount=jc.DiscountCurve.flat(0.0))

    def survival(times):
        def memory(t):
            return -np.expm1(-k * t) / k if k else t

        variance = integrate.quad(lambda u: (LOADING @ memory(np.maximum(times - u, 0))) ** 2, 0, 8, points=times)[0]
        return np.exp(-BASE @ times - LOADING @ (0.02 * times + 0.01 * memory(times)) + 1e-4 * variance / 2)

    times = np.array([2.0, 7.0, 4.0])
    assert jc.joint_survival(gaussian, times) == pytest.approx(survival(times), rel=1e-10)
    last = survival(np.array([0.0, 0.0, 5.0]))
    assert jc.legs(gaussian, jc.CDS.from_years(5)).protection[2] == pytest.approx(0.6 * (1 - last), rel=1e-9)
    nodes, weights = jax.device_get(gaussian.factor_quadrature(5.0))
    assert weights @ np.exp(-2 * nodes - 0.02) == pytest.approx(last, rel=1e-10)


@jax.jit
def mixed_survival(model):
    nodes, weights = model.factor_quadrature(TIMES)
    return (
        jnp.sum(weights * jnp.exp(model.conditional_log_survival(jnp.asarray(TIMES), nodes)), axis=-1),
        nodes,
        weights,
    )


def with_factor(model, factor, jump_rate):
    return jc.CommonFactorIntensities(
        jc.CIRFactor(*factor),
        [0.1, 2.0, 30.0],
        jump_rate=jump_rate,
        own=model.own,
        own_jump_rate=0.3,
        discount=model.discount,
    )


@pytest.mark.parametrize(
    ("factor", "jump_rate"),
    [
        (FACTOR, 0.3),
        ((0.02, 0.5, 0.02, 0.0, 0.05), 0.3),  # an atom at no jumps
        ((0.02, 0.5, 0.02, 1e-3, 0.05), 0.3),  # a spike there
        ((0.02, 0.0, 0.0, 0.0, 0.0), 0.0),  # a constant
        ((0.02, 0.1, 0.02, 1.0, 0.0), 0.0),  # far from Feller's condition
        ((0.0, 0.1, 0.0, 0.3, 0.1), 1.0),  # at 0 until the first jump
        ((0.02, 20.0, 0.02, 0.5, 0.01), 50.0),
    ],
)
def test_quadrature_reproduces_survival(model, factor, jump_rate):
    changed = with_factor(model, factor, jump_rate)
    found, nodes, weights = jax.device_get(mixed_survival(changed))
    np.testing.assert_allclose(found, jc.survival(changed, TIMES), rtol=0, atol=2e-8)
    assert (weights > 0).all() and (nodes >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=-1), 1, rtol=1e-12)


def test_quadrature_resolves_the_default_count_of_125_names(model):
    # With no reversion or diffusion, a jump adds its size times the time left, which can be simulated exactly.
    _, nodes, weights = jax.device_get(mixed_survival(with_factor(model, (0.004, 0.0, 0.0, 0.0, 0.03), 0.2)))
    random, paths = np.random.default_rng(0), 400_000
    owners = np.repeat(np.arange(paths), random.poisson(1.0, paths))
    draws = 0.02 + np.bincount(owners, random.exponential(0.03, owners.size) * random.uniform(0, 5, owners.size), paths)
    for count in (2, 10, 40):
        simulated, found = (stats.binom.sf(count, 125, -np.expm1(-z)) for z in (draws, nodes[2]))
        assert abs(weights[2] @ found - simulated.mean()) < 4 * simulated.std() / np.sqrt(paths)


@pytest.mark.slow
def test_quadrature_has_the_gradient_of_the_transform(model):
    found = jax.jit(jax.grad(lambda m: mixed_survival(m)[0].sum()))
    expected = jax.jit(jax.grad(lambda m: jc.survival(m, TIMES).sum()))
    cases = [(FACTOR, 0.3), (FACTOR, 0.0), ((0.02, 0.5, 0.02, 0.0, 0.05), 0.3), ((0.02, 0.5, 0.02, 0.1, 0.0), 0.3)]
    for case in cases:
        changed = with_factor(model, *case)
        for leaf, target in zip(jax.tree.leaves(found(changed)), jax.tree.leaves(expected(changed)), strict=True):
            np.testing.assert_allclose(leaf, target, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loading": 1.0}, "one number for each name"),
        ({"loading": [1.0, -1.0]}, r"loading\[1\] must be at least 0"),
        ({"recovery": [0.4] * 2}, "each of the 3 names"),
        ({"own_jump_rate": 1.0}, "without an own factor"),
        ({"factor": jc.VasicekFactor(0.02, 0.1, 0.02, 0.01), "jump_rate": 1.0}, "jump_rate of a VasicekFactor"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.CommonFactorIntensities(**{"factor": jc.CIRFactor(*FACTOR), "loading": LOADING, **options})


def test_an_event_given_many_defaults_is_right_or_refused():
    """Under a Gaussian factor, n names all survive with probability `exp(-n mean + n^2 variance / 2)`."""
    x0, k, s, answered = 0.01, 0.5, 0.004, []
    model = jc.CommonFactorIntensities(jc.VasicekFactor(x0, k, x0, s), np.ones(10), 0.001)
    for years in (0.25, 1, 2, 3, 5, 10, 20):
        with mpmath.workdps(60):
            t = mpmath.mpf(years)
            variance = (s / k) ** 2 * (t + 2 * mpmath.expm1(-k * t) / k - mpmath.expm1(-2 * k * t) / (2 * k))
            survive = [mpmath.exp(-n * t * (x0 + 0.001) + n**2 * variance / 2) for n in range(9)]
            seven, eight = (sum((-1) ** n * mpmath.binomial(m, n) * survive[n] for n in range(m + 1)) for m in (7, 8))
        try:
            found = jc.event_probability(model, {7: years}, given_defaults=dict.fromkeys(range(7), years))
        except jc.InputError as error:
            assert "too unlikely" in str(error)
            continue
        assert found == pytest.approx(float(eight / seven), rel=1e-3)
        answered.append(years)
    assert {5, 10, 20} <= set(answered) and 0.25 not in answered
    with pytest.warns(jc.InputNotice, match="rounding error"):
        jc.event_probability(model, dict.fromkeys(range(8), 0.25))
