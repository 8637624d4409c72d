"""Calls and puts under the jump diffusion and on a hazard curve. One book keeps the compiled programs few."""

import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxcredit as jc
from jaxcredit.copulas.jump_series import cross_series
from jaxcredit.numerics.propagators import propagators

CURVE = jc.DiscountCurve([0.5, 1, 2, 3, 4, 5, 10], [0.028, 0.03, 0.036, 0.038, 0.039, 0.04, 0.042])
EACH_COUPON = jc.Call(1, 100.5, "coupon_dates")
TERMS = {
    "plain": (0.07, {}),
    "out of reach": (0.07, {"exercise": jc.Call(1, 900)}),
    "bermudan": (0.085, {"exercise": EACH_COUPON}),
    "fixed to float": (0.06, {"exercise": EACH_COUPON, "floating": jc.Floating(0.04, start=1)}),
    "sinker": (0.085, {"exercise": EACH_COUPON, "sinking": {2: 30, 3: 30}}),
    "put": (0.07, {"exercise": jc.Put(1, 99, "coupon_dates")}),
    "make whole": (0.085, {"exercise": jc.Call(1, 100.5, "coupon_dates", make_whole_spread=0.04)}),
    "european": (0.07, {"exercise": jc.Call(2, 100, "bermudan")}),
    "american": (0.085, {"exercise": jc.Call(1, 100.5)}),
    "split": (0.085, {"exercise": [jc.Call(1, 100.5, until=2), jc.Call(2, 100.5)]}),
    "open now": (0.2, {"exercise": jc.Call(0, 101)}),
}
ROW = {name: row for row, name in enumerate(TERMS)}
BOOK = jc.Bond.stack([jc.Bond.from_years(5, coupon, **terms) for coupon, terms in TERMS.values()])


def model_with(changes=()):
    factors = jc.CIRFactor(0.03, 0.8, 0.01, 0.2, 0.04, 0.002), jc.CIRFactor(0.03, 0.6, 0.02, 0.08, 0.025, -0.01)
    return jc.JumpDiffusion(*factors, 1.0, jc.Gaussian(0.9), 0.4, CURVE).replace(dict(changes))


def options(model):
    return jax.device_get(jc.embedded_option(model, BOOK))


def simulated_periods(model, paths=60_000, steps=8):
    """For each half year: the states at its start, and the integrals of the intensity, the rate and the loss."""
    random, dt, named = np.random.default_rng(1), 0.5 / steps, {n: float(v) for n, v in model.parameters.items()}
    x0, k, mean, sigma, size, shift = np.array(list(named.values())[:12]).reshape(2, 6, 1).swapaxes(0, 1)
    times = dt * np.arange(10 * steps + 1)
    match = np.diff(times * np.asarray(jc.zero_rate(model, times) - model.own_zero_rate(jax.device_put(times))))
    x, rho, decay = x0 * np.ones(paths), named["dependence"], np.exp(-k * dt / 2)

    def diffused(x):
        scale = sigma**2 * (1 - decay) / (4 * k)
        return scale * random.noncentral_chisquare(4 * k * mean / sigma**2, x * decay / scale + 1e-300)

    for period in match.reshape(10, steps):
        start, total, defaults = x, np.zeros((2, paths)), np.zeros(paths)
        for added in period:
            before, x = x, diffused(x)
            jumped = np.repeat(np.arange(paths), random.poisson(named["jump_rate"] * dt, paths))
            normals = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]]) @ random.normal(size=(2, jumped.size))
            np.add.at(x, (slice(None), jumped), -size * special.log_ndtr(-normals))
            x = diffused(x)
            areas = ((before + x) / 2 + shift) * dt + [[0], [added]]
            defaults += areas[0] * np.exp(-(total + areas / 2).sum(axis=0))
            total += areas
        yield start, *total, defaults


def least_squares_option(periods, name):
    """Longstaff and Schwartz: each path's option value and chance of a call."""
    coupon, side = TERMS[name][0], -1 if name == "put" else 1
    faces = [100] * 4 + [70] * 2 + [40] * 4 + [0] if name == "sinker" else [100] * 10 + [0]
    straight = option = called = whole = 0 * periods[0][1]
    for k in reversed(range(10)):
        (x, y), hazard, rate, defaults = periods[k]
        growth = np.expm1(rate) + 0.02 if name == "fixed to float" and k >= 2 else coupon / 2
        paid, risky = faces[k] * (1 + growth) - faces[k + 1], np.exp(-hazard - rate)
        straight = risky * (straight + paid) + 0.4 * faces[k] * defaults
        option, called, whole = risky * option, np.exp(-hazard) * called, np.exp(-rate - 0.02) * (whole + paid)
        if k >= 2:
            u, v = np.sqrt(x), np.sqrt(y)
            basis = np.stack([u**i * v**j for i in range(6) for j in range(6 - i)], axis=1)
            fitted = basis @ np.linalg.lstsq(basis, np.stack([straight - option, whole], axis=1))[0]
            strike = faces[k] * (0.99 if name == "put" else 1.005)
            strike = np.maximum(strike, fitted[:, 1]) if name == "make whole" else strike
            used = side * (fitted[:, 0] - strike) > 0
            option, called = np.where(used, straight - strike, option), np.where(used, side > 0, called)
    return option, called


@pytest.mark.parametrize("dependence", [0.95, -0.95])
@pytest.mark.slow
def test_options_agree_with_least_squares_monte_carlo(dependence):
    model = model_with({"dependence": dependence})
    periods, found = list(simulated_periods(model)), options(model)
    for name in ("bermudan", "fixed to float", "sinker", "put", "make whole"):
        values, called = least_squares_option(periods, name)
        assert abs(values.mean()) > 10 * stats.sem(values)
        assert found.value[ROW[name]] == pytest.approx(values.mean(), abs=3.5 * stats.sem(values)), name
        assert found.call_probability[ROW[name]] == pytest.approx(called.mean(), abs=0.02), name


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"intensity.volatility": 0.0, "short_rate.volatility": 0.0},
        {"intensity.mean_reversion": -0.3, "intensity.drift": 0.002},
        {"intensity.x0": 0.0, "intensity.long_run_mean": 0.0, "intensity.volatility": 1.0, "jump_rate": 0.0},
        {"intensity.x0": 0.3, "intensity.mean_reversion": 40.0, "jump_rate": 10.0},
    ],
)
def test_rights_are_ordered_and_one_out_of_reach_is_worth_nothing(changes):
    found = options(model_with(changes))
    value = dict(zip(TERMS, found.value, strict=True))
    assert value["plain"] == value["out of reach"] == found.call_probability[ROW["out of reach"]] == 0
    assert value["put"] <= 0 <= value["make whole"] <= value["bermudan"] + 0.005 <= value["american"] + 0.01
    assert value["split"] == pytest.approx(value["american"], abs=0.01)
    assert (found.straight_price - found.value)[ROW["open now"]] == pytest.approx(101, abs=0.005)
    assert found.call_probability[ROW["open now"]] == 1


def test_a_european_call_matches_the_closed_form_without_credit_risk():
    """Jamshidian's sum of Cox, Ingersoll and Ross's options on zeros."""
    x0, k, mean, sigma = 0.03, 0.6, 0.06, 0.15
    root, waits = np.sqrt(k**2 + 2 * sigma**2), np.arange(1, 7) / 2

    def zero(x, t):
        below = 2 * root + (k + root) * np.expm1(root * t)
        loading = 2 * np.expm1(root * t) / below
        return (2 * root * np.exp((k + root) * t / 2) / below) ** (2 * k * mean / sigma**2) * np.exp(
            -loading * x
        ), loading

    pillars = np.arange(4, 11) / 2
    curve = jc.DiscountCurve(pillars, -np.log(zero(x0, pillars)[0]) / pillars)
    amounts, states = np.r_[[3.5] * 5, 103.5], np.linspace(0, 0.3, 30_001)
    critical = np.interp(-100, -zero(states[:, None], waits)[0] @ amounts, states)
    phi, psi = 2 * root / (sigma**2 * np.expm1(2 * root)), (k + root) / sigma**2

    def below_critical(loading):
        total = phi + psi + loading
        return stats.ncx2.cdf(2 * critical * total, 4 * k * mean / sigma**2, 2 * phi**2 * x0 * np.exp(2 * root) / total)

    exact = amounts * zero(x0, 2 + waits)[0] @ below_critical(zero(0, waits)[1]) - 100 * zero(x0, 2)[
        0
    ] * below_critical(0)
    model = jc.JumpDiffusion(
        jc.CIRFactor(0, 1, 0, 0), jc.CIRFactor(x0, k, mean, sigma), 0, jc.Gaussian(0.0), 0.4, curve
    )
    assert options(model).value[ROW["european"]] == pytest.approx(exact, abs=0.003)


def test_a_hazard_curve_gives_the_best_date_and_a_still_jump_diffusion_agrees():
    model = jc.HazardModel(jc.HazardCurve([5.0], [[0.02], [0.09]]), CURVE)
    found = options(model)
    dates = np.arange(2, 11) / 2
    calls = jc.price(model, jc.Bond.from_years(dates, 0.085))
    calls += 0.5 * np.r_[np.ones(8), 0] * jc.survival(model, dates) * jc.discount_factor(CURVE, dates)
    assert (found.straight_price - found.value)[:, ROW["bermudan"]] == pytest.approx(
        np.min(jax.device_get(calls), axis=1), abs=1e-9
    )
    assert found.call_probability[:, ROW["bermudan"]] == pytest.approx([np.exp(-0.02), 0])
    still = {"intensity.volatility": 0, "short_rate.volatility": 0, "jump_rate": 0, "intensity.shift": 0}
    still |= {"intensity.x0": 0.02, "intensity.long_run_mean": 0.02}
    assert options(model_with(still)).value == pytest.approx(found.value[0], abs=0.01)
    names = np.arange(len(TERMS)) % 2
    assert jc.price(model, BOOK, names=names) == pytest.approx(
        (found.straight_price - found.value)[names, list(ROW.values())]
    )


@pytest.mark.slow
def test_greeks_match_finite_differences_and_prices_are_smooth():
    model = model_with()
    found = jc.greeks(model, BOOK)

    def prices(moved):
        option = options(moved)
        return option.straight_price - option.value

    assert found.value == pytest.approx(prices(model), abs=1e-9)
    for name, value in model.parameters.items():
        step = 1e-4 * abs(float(value))
        slope = (prices(model.replace({name: value + step})) - prices(model.replace({name: value - step}))) / (2 * step)
        assert found[name] == pytest.approx(slope, rel=1e-3, abs=1e-5), name
    curves = (jc.DiscountCurve(CURVE.times, CURVE.zero_rates + side * 1e-5) for side in (1, -1))
    up, down = (prices(jc.JumpDiffusion.from_parameters(model.parameters, "gaussian", curve)) for curve in curves)
    assert found.rate_dv01.sum(axis=1) == pytest.approx(5 * (up - down), rel=1e-3, abs=1e-8)
    path = [prices(model.replace({"intensity.x0": x0})) for x0 in np.linspace(0.02, 0.04, 21)]
    assert np.abs(np.diff(path, 3, axis=0)).max() < 2e-4


@pytest.mark.parametrize("copula", [jc.FGM(-1.0), jc.Gaussian(-0.95), jc.StudentT(0.9, 3), jc.Gumbel(5.0)])
def test_the_series_of_a_joint_jump_matches_the_copula(copula):
    z1, z2 = np.array([0.05, 0.3, 0.3]), np.array([0.2, 0.05, 0.3])
    first, second = ((z / (1 + z))[:, None] ** np.arange(1, 5) for z in (z1, z2))
    series = np.einsum("ni,ij,nj->n", first, cross_series(copula), second)
    exact = np.asarray(copula.laplace(z1, z2)) - 1 / (1 + z1) + z2 / (1 + z2)
    # The first term left out is of the fourth order in one w, and of the first in the other.
    assert (abs(series - exact) < (first[:, 3] * second[:, 0] + first[:, 0] * second[:, 3]) / 4).all()


def test_propagators_match_the_matrix_exponential():
    generator, spans = np.array([[-0.3, 0.25, 0], [0.1, -0.2, 0.05], [0, 4000, -4000.1]]), np.array([0, 0.05, 0.37, 1])
    (found,) = jax.jit(propagators)(generator[None], spans)
    errors = abs(np.asarray(found) - [linalg.expm(span * generator) for span in spans])
    assert not errors[0].any()
    assert errors[2:].max() < 1e-5
    assert errors[1].max() < 1e-3, "a stiff mode must die out within a short step too"
