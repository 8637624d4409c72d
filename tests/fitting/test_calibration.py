import datetime
import functools

import numpy as np
import optax
import pytest

import jaxcredit as jc
from tests.market import CURVE, DAY, TRUTH, bond_quotes, cds_quotes
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.InputNotice")
fit_fgm = functools.partial(jc.calibrate, curve=CURVE, copula="fgm")


@pytest.mark.parametrize("copula", ["fgm", "gaussian", "student_t", "gumbel"])
def test_real_issuers_under_every_copula(data, copula):
    curve = jc.read_curve(data / "curve_us_treasury_par.csv", date="2023-04-14")
    for issuer, limit in {"ORCL": 5.5, "IBM": 7.5, "DIS": 11}.items():
        fit = jc.calibrate(jc.read_bonds(data / "bonds_us_2023-04-14.csv", issuer=issuer), curve, copula)
        assert (fit.status, len(fit.parameters)) == ("converged", 16 if copula == "student_t" else 15)
        assert fit.rmse_bp <= limit


def test_distressed_issuers_and_negative_rates(data):
    def fits(quotes, curves):
        return jc.calibrate_all(jc.read_quotes(data / quotes), jc.read_curves(data / curves), "fgm")

    distressed = fits("bonds_distressed_2023-05-11.csv", "curve_us_treasury_par.csv")
    euro = fits("bonds_eur_2015-09-10.csv", "curve_eonia_2015-09-10.csv")
    assert {fit.status for fit in (*distressed, *euro)} == {"converged"}
    assert (distressed[0].issuer, distressed[0].rmse_bp <= 180) == ("BHCCN", True)
    assert max(fit.rmse_bp for fit in euro) < 5


def test_the_robust_loss_names_verizons_retail_notes(data):
    curve = jc.read_curve(data / "curve_us_treasury_par.csv", date="2023-04-14")
    fit = jc.calibrate(jc.read_bonds(data / "bonds_us_2023-04-14.csv", issuer="VZ"), curve, "fgm", loss="robust")
    retail = {label for label in fit.ids if label.startswith("US92346M")}
    assert len(retail & set(fit.outliers)) >= 0.8 * len(retail)
    assert len(set(fit.outliers) - retail) <= 2


@pytest.mark.parametrize(("name", "count"), [("three_zeros_2012-10-30.csv", 3), ("microsoft_zero_2010_2011.csv", 248)])
def test_single_prices_are_matched_without_a_curve(name, count):
    fits = jc.calibrate_all(jc.read_quotes(REFERENCE / name), copula="fgm", prior_weight=0.5)
    assert len(fits) == count
    for fit in fits:
        assert fit.status == "converged"
        assert fit.columns()["model"] == pytest.approx(fit.task.bonds.clean_prices, rel=1e-4)
        assert fit.identifiability.headline().startswith("1 quote determines 1 direction ")
    if count > 3:
        assert np.median([fit.steps for fit in fits[1:]]) < fits[0].steps


@pytest.mark.parametrize("seed", range(4))
def test_known_parameters_are_fitted_back_with_a_weak_prior(seed):
    random = np.random.default_rng(seed)
    truth = TRUTH.replace({name: value * random.uniform(0.4, 1.9) for name, value in TRUTH.parameters.items()})
    quotes = bond_quotes(noise_bp=0, model=truth)
    fit = fit_fgm(quotes, prior_weight=1e-3)
    assert fit.status == "converged"
    assert np.abs(fit.error_bp).max() < 0.1


def test_errors_are_the_public_pricers_over_the_market_dv01():
    quotes = bond_quotes()
    fit = fit_fgm(quotes)
    errors = (jc.clean_price(fit.model, quotes.bonds) - quotes.clean_prices) / jc.dv01(
        quotes.bonds, quotes.clean_prices
    )
    np.testing.assert_allclose(fit.error_bp, errors, atol=1e-8)
    assert fit.rmse_bp == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert 2 <= fit.identifiability.directions <= 6
    assert fit.identifiability.set_by["dependence"] == "prior"
    assert fit.identifiability.set_by["short_rate.shift"] == "curve"
    assert list(fit.to_frame().id) == list(quotes.ids)


def test_bounds_fixed_values_and_the_prior():
    choices = {"fixed": {"recovery": 0.25}, "bounds": {"intensity.x0": (0.02, 0.05)}, "prior": {"dependence": -0.6}}
    fit = fit_fgm(bond_quotes(), prior_weight=0.5, **choices)
    assert (fit.parameters["recovery"], fit.identifiability.set_by["recovery"]) == (0.25, "fixed")
    assert fit.parameters["intensity.x0"] == pytest.approx(0.02, abs=1e-5)
    assert "intensity.x0" in fit.identifiability.at_bound
    assert fit.parameters["dependence"] == pytest.approx(-0.6, abs=0.1)


def test_a_zero_weight_or_the_robust_loss_discounts_a_bad_price():
    clean = bond_quotes()
    prices = clean.clean_prices - 5 * (np.arange(len(clean)) == 4)
    weighted = fit_fgm(jc.BondQuotes(clean.bonds, prices, weights=prices == clean.clean_prices))
    robust = fit_fgm(clean.with_values(prices), loss="robust")
    assert robust.outliers == (clean.ids[4],)
    for fit in (weighted, robust):
        assert np.abs(np.delete(fit.error_bp, 4)).max() < 5 < 25 < fit.rmse_bp


@pytest.mark.parametrize("optimiser", ["lbfgs", "adam", optax.adabelief(optax.exponential_decay(0.05, 4000, 0.3))])
@pytest.mark.slow
def test_optax_optimisers_reach_the_same_fit(optimiser):
    quotes = cds_quotes()
    fit = jc.calibrate(quotes, copula="fgm", optimiser=optimiser)
    assert fit.status == "converged"
    np.testing.assert_allclose(fit.error_bp, jc.calibrate(quotes, copula="fgm").error_bp, atol=0.05)
    assert fit.parameters["recovery"] == 0.4


def test_bonds_with_cds_report_the_basis():
    swaps = cds_quotes()
    bonds = bond_quotes(noise_bp=0, model=jc.bootstrap(swaps, CURVE).model)
    cheap = bonds.with_values(jc.price_from_yield(bonds.bonds, jc.bond_yield(bonds.bonds, bonds.clean_prices) + 20e-4))
    fit = fit_fgm([cheap, swaps])
    assert (fit.status, len(fit.error_bp)) == ("converged", len(bonds) + len(swaps))
    np.testing.assert_allclose(fit.basis_bp, -20, atol=1e-6)
    np.testing.assert_allclose(
        fit.error_bp[len(bonds) :], 1e4 * (jc.par_spread(fit.model, swaps.swaps) - swaps.spreads)
    )


def test_a_bond_above_its_default_free_value_is_named():
    quotes = bond_quotes()
    fit = fit_fgm(quotes.with_values(quotes.clean_prices + 4 * (np.arange(len(quotes)) == 1)))
    (note,) = [note for note in fit.notes if "above its default-free value" in note]
    assert note.startswith(quotes.ids[1])


def test_failures_never_report_success():
    quotes = bond_quotes()
    stopped = fit_fgm(quotes, max_steps=3)
    hopeless = fit_fgm(quotes.with_values(10 * quotes.clean_prices))
    assert (stopped.status, "max_steps" in stopped.advice) == ("max_steps", True)
    assert hopeless.status != "converged"


def test_names_and_order_of_issuers_change_nothing_and_one_failure_stops_no_other():
    sets = [bond_quotes(seed=seed) for seed in range(3)]
    sets[1] = sets[1].with_values(10 * sets[1].clean_prices)

    def by_seed(names, order):
        named = [jc.BondQuotes(sets[i].bonds, sets[i].clean_prices, issuer=names[i]) for i in order]
        fits = {fit.issuer: fit for fit in jc.calibrate_all(named, CURVE, "fgm")}
        return [fits[name] for name in names]

    first, second = by_seed("abc", [0, 1, 2]), by_seed("zxy", [2, 0, 1])
    assert [fit.parameters for fit in first] == [fit.parameters for fit in second]
    assert [fit.status == "converged" for fit in first] == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": "clayton"}, "copula must be one of fgm"),
        ({"fixed": {"dof": 3}}, "a name in fixed must be one of"),
        ({"fixed": {"recovery": 40}}, "recovery must be at least 0 and at most 1"),
        ({"bounds": {"dependence": (-2, 1)}}, "dependence must be at least -1"),
        ({"bounds": {"jump_rate": (2, 1)}}, "a lower and a higher"),
        ({"prior": {"jump_rate": 99}}, "the prior of jump_rate"),
        ({"noise_bp": 0}, "noise_bp must be above 0"),
        ({"noise_bp": 5, "prior_weight": 1}, "plain ridge"),
        ({"prior_from": "model.json"}, "prior_from must be"),
        ({"optimiser": "sgd"}, "optimiser must be"),
        ({"curve": jc.DiscountCurve([1], [0.02], date=DAY + datetime.timedelta(1))}, "but the quotes are of"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(jc.InputError, match=message):
        fit_fgm(bond_quotes(), **options)
