import itertools

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.models.riccati import fgm_laplace, one_factor_laplace, survival_by_ode
from tests.support import TOLERANCE, assert_gradient_matches, make_copula, reference

FIRMS = np.array([[0.04, 0.5, 0, 0.025, 0.05], [0.4, 0.05, 0, 0.25, 0.5]])
PAIR = np.array([[0.02, 0.5, 0.03, 0.1, 0.05], [0.05, 8.0, 0.02, 0.4, 0.3]])
TEN = np.linspace([0.005, 0.2, 0.02, 0.05, 0.015], [0.03, 0.8, 0.02, 0.2, 0.045], 10)
LOADINGS = np.linspace(-0.3, 0.9, 10)


def joint(rows, jump_rate, copula, **options):
    return jc.JointIntensities(jc.CIRFactor(*rows.T), jump_rate, copula, **options)


def matrix(loadings):
    return np.where(np.eye(len(loadings)), 1.0, np.outer(loadings, loadings))


def pair_survival(first, second):
    weights = {first: [1, 1]} if first == second else {first: [1, 0], second: [0, 1]}
    return survival_by_ode(PAIR, 2.0, fgm_laplace(0.8), weights)


@pytest.fixture(scope="module")
def pair():
    return joint(PAIR, 2.0, jc.FGM(0.8))


def test_reference_table():
    for row in reference("joint_survival.csv").itertuples():
        model = joint(FIRMS, 4.0, make_copula(row.copula, row.dependence))
        assert jc.joint_survival(model, 1.0) == pytest.approx(row.correct, rel=TOLERANCE[row.copula])
    np.testing.assert_allclose(jc.survival(model, 1.0), [0.891870, 0.322700], atol=5e-7)


def test_survival_to_different_times(pair):
    times = [[1.0, 3.0], [30.0, 2.0], [0.0, 4.0], [5.0, 5.0], [0.0, 0.0]]
    np.testing.assert_allclose(jc.joint_survival(pair, times), [pair_survival(*row) for row in times], rtol=1e-10)


def test_conditional_default_in_an_interval(pair):
    found = jc.event_probability(pair, defaults={0: 4.0}, survivals={0: 1.0}, given_defaults={1: 2.0})
    box = pair_survival(1, 0) - pair_survival(4, 0) - pair_survival(1, 2) + pair_survival(4, 2)
    assert found == pytest.approx(box / (1 - pair_survival(0, 2)), rel=1e-9)
    assert jc.event_probability(pair, defaults={0: 1.0}, survivals={0: 4.0}, given_defaults={1: 2.0}) == 0


def test_default_correlation(pair):
    first, second = pair_survival(5, 0), pair_survival(0, 5)
    expected = (pair_survival(5, 5) - first * second) / np.sqrt(first * (1 - first) * second * (1 - second))
    np.testing.assert_allclose(jc.default_correlation(pair, 5.0), [[1, expected], [expected, 1]], rtol=1e-9)
    with pytest.raises(jc.InputError, match="name 0 has no default correlation"):
        jc.default_correlation(pair, 0.0)


def test_a_pair_within_a_matrix_is_the_two_name_model():
    three = joint(np.vstack([FIRMS[1], PAIR[0], FIRMS[0]]), 4.0, jc.Gaussian(matrix([0.625, -0.4, 0.8])))
    assert jc.joint_survival(three, 1.0, names=[2, 0]) == pytest.approx(0.2954593478, rel=1e-9)


@pytest.mark.parametrize(("dof", "survival_error", "pattern_error"), [(None, 1e-5, 2e-4), (4.0, 1e-4, 2e-3)])
@pytest.mark.slow
def test_ten_names_against_a_factor_integral(dof, survival_error, pattern_error):
    copula = jc.Gaussian(matrix(LOADINGS)) if dof is None else jc.StudentT(matrix(LOADINGS), dof)
    model, laplace = joint(TEN, 0.5, copula), one_factor_laplace(LOADINGS, dof)
    choices = list(itertools.product([0, 1], repeat=3))
    alive = [survival_by_ode(TEN, 0.5, laplace, {5.0: [1] * 7 + list(choice)}) for choice in choices]
    assert jc.joint_survival(model, 5.0) == pytest.approx(alive[-1], rel=survival_error)
    found = jc.event_probability(model, dict.fromkeys([7, 8, 9], 5.0), dict.fromkeys(range(7), 5.0))
    assert found == pytest.approx((-1.0) ** np.sum(choices, axis=1) @ alive, rel=pattern_error)


def test_ten_gumbel_names_at_both_limits():
    alike = np.tile(TEN[-1], (10, 1))
    for dependence, laplace in [(1.0, lambda z: np.prod(1 / (1 + z))), (1e7, lambda z: 1 / (1 + z.sum()))]:
        expected = survival_by_ode(alike, 0.5, laplace, {5.0: np.ones(10)})
        assert jc.joint_survival(joint(alike, 0.5, jc.Gumbel(dependence)), 5.0) == pytest.approx(expected, rel=2e-4)


def test_a_curve_of_ten_names_takes_no_memory_for_each_date():
    model, times = joint(TEN, 0.5, jc.Gaussian(0.3)), np.linspace(0.1, 10, 100)[:, None]
    assert jax.jit(jc.joint_survival).lower(model, times).compile().memory_analysis().temp_size_in_bytes < 3e8


def test_all_ten_default():
    alike, laplace = np.tile(TEN[-1], (10, 1)), one_factor_laplace(np.full(10, 0.6))
    alive = [survival_by_ode(alike, 2.0, laplace, {5.0: np.arange(10) < count}) for count in range(11)]
    expected = np.polynomial.polynomial.polypow([1, -1], 10) @ alive
    found = jc.event_probability(joint(alike, 2.0, jc.Gaussian(0.36)), dict.fromkeys(range(10), 5.0))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_gradient_in_a_matrix_the_degrees_of_freedom_and_time():
    model = joint(np.vstack([PAIR, PAIR[0]]), 2.0, jc.StudentT(matrix([0.5, -0.4, 0.8]), 4.0), points=256)
    function = jax.jit(lambda both: jc.joint_survival(*both))
    assert_gradient_matches(function, (model, np.array([1.0, 3.0, 2.0])))


def test_gradient_of_a_conditional_probability(pair):
    function = jax.jit(lambda x: jc.event_probability(x[0], {0: x[1]}, given_defaults={1: x[1]}))
    assert_gradient_matches(function, (pair, np.array(2.0)))


def test_impossible_conditions_name_the_cause(pair):
    with pytest.raises(jc.InputError, match="probability 0: name 1 cannot survive to 3 years and default by 2"):
        jc.event_probability(pair, {0: 2.0}, given_defaults={1: 2.0}, given_survivals={1: 3.0})
    safe = joint(PAIR * [[1], [0]], 2.0, jc.FGM(0.8))
    with pytest.raises(jc.InputError, match="probability 0: name 1 cannot default"):
        jc.event_probability(safe, defaults={0: 4.0}, survivals={0: 1.0}, given_defaults={1: 2.0})
    doomed = joint(PAIR * np.array([[1], [1e6]]) ** np.eye(5)[0], 2.0, jc.FGM(0.8))
    with pytest.raises(jc.InputError, match="too unlikely to condition on"):
        jc.event_probability(doomed, {0: 2.0}, given_defaults={1: 3.0}, given_survivals={1: 2.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: joint(TEN, 1.0, jc.FGM(0.5)), "cannot join 10"),
        (lambda _: joint(TEN, 1.0, jc.Gaussian(-0.2)), "dependence of 10 variables"),
        (lambda _: joint(TEN, 1.0, jc.Gaussian(np.eye(3))), "3 rows, not 10"),
        (lambda _: joint(TEN, 1.0, jc.Gaussian(0.2), points=1000), "power of two"),
        (lambda _: joint(TEN[0], 1.0, jc.Gaussian(0.2)), "one entry for each name"),
        (lambda model: jc.joint_survival(model, [1.0, 2.0, 3.0]), "one for each name"),
        (lambda model: jc.joint_survival(model, 1.0, [0, 0]), "different whole numbers"),
        (lambda model: jc.event_probability(model, {2: 1.0}), "below 2"),
        (lambda model: jc.event_probability(model, [0]), "mapping from names to times"),
        (lambda model: jc.event_probability(model), "at least one name"),
        (lambda model: jc.par_spread(model, jc.CDS.from_years(5)), "discount curve"),
    ],
)
def test_bad_input(pair, call, message):
    with pytest.raises(jc.InputError, match=message):
        call(pair)
