import jax
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import jaxcredit as jc
from tests.models.riccati import fgm_laplace
from tests.support import TOLERANCE, finite_differences, make_copula, reference

FIRMS = jc.CIRFactor([0.04, 0.4], [0.5, 0.05], 0.0, [0.025, 0.25], [0.05, 0.5])
BUYER = jc.JointIntensities(jc.CIRFactor([0.05], 0.2, 0.0, 0.1, 1 / 7), 3.0, jc.FGM(0.0))
ROWS = np.array([[0.03, 0.4, 0.03, 0.15, 0.2], [0.01, 0.6, 0.02, 0.1, 0.1]])
CDS = jc.CDS.from_years(3, coupon=0.02, notional=1e6, frequency=2)
RATES = jc.DiscountCurve.flat(0.03)


def market_model(copula):
    names = jc.JointIntensities(jc.CIRFactor(*ROWS.T), 1.5, copula, discount=RATES)
    buyer = jc.HazardModel(jc.HazardCurve([1.2, 5.0], [0.02, 0.2]), RATES)
    return jc.CounterpartyRisk(names, reference=0, seller=1, buyer=buyer)


def legs_by_ode(weights, buyer_hazard):
    """A complex step in the reference's terminal loading gives the density of its defaulting first."""
    x0, k, m, s, mu = ROWS.T

    def slopes(_, y):
        b = y[:2]
        return [*(weights - k * b - (s * b) ** 2 / 2), (k * m) @ b + 1.5 * (1 - fgm_laplace(0.9)(mu * b))]

    path = solve_ivp(slopes, (0, 3), [1e-20j, 0, 0], "DOP853", dense_output=True, rtol=1e-13, atol=1e-14).sol

    def alive(t):
        return np.exp(-x0 @ path(t)[:2] - path(t)[2] - 0.03 * t - buyer_hazard(t))

    def at_default(amount):
        return quad(lambda t: -1e20 * alive(t).imag * amount(t), 0, 3, points=[0.5, 1, 1.2, 1.5, 2, 2.5])[0]

    return 0.6 * at_default(lambda t: 1), sum(alive(n / 2).real / 2 for n in range(1, 7)) + at_default(
        lambda t: t % 0.5
    )


def test_reference_table():
    cds = jc.CDS.from_years(1, frequency=2)
    for row in reference("counterparty_cds_rate.csv").itertuples():
        names = jc.JointIntensities(
            FIRMS, 4.0, make_copula(row.copula, row.dependence), 0.5, jc.DiscountCurve.flat(0.0023)
        )
        model = jc.CounterpartyRisk(names, reference=1, seller=0, buyer=BUYER)
        found = jc.counterparty_spread(model, cds, "thesis", protection_periods=1)
        assert found == pytest.approx(row.correct, rel=TOLERANCE[row.copula])


def test_a_forward_swap_covers_nothing_before_its_start():
    model, cds = market_model(jc.FGM(0.9)), jc.CDS.from_years(3, frequency=2, start=2)
    split = jc.counterparty_spread(model, cds, "thesis", protection_periods=2)
    assert split == pytest.approx(jc.counterparty_spread(model, cds, "thesis"))


def test_market_contract_and_cva():
    model = market_model(jc.FGM(0.9))
    protection, annuity = legs_by_ode(np.ones(2), lambda t: 0.02 * t + 0.18 * max(t - 1.2, 0))
    assert jc.counterparty_spread(model, CDS) == pytest.approx(protection / annuity, rel=1e-9)
    safe_protection, safe_annuity = legs_by_ode(np.array([1.0, 0.0]), lambda t: 0)
    expected = 1e6 * (safe_protection - protection - 0.02 * (safe_annuity - annuity))
    assert jc.cva(model, CDS) == pytest.approx(expected, rel=1e-8)


def test_first_defaults_of_three_dependent_names_add_up():
    factor, still = jc.CIRFactor(0.02, 0.5, 0.03, 0.2, 0.1), jc.DiscountCurve.flat(0.0)
    names = jc.CommonFactorIntensities(factor, [0.5, 1.0, 2.0], 0.003, jump_rate=0.7, recovery=0.0, discount=still)
    model = jc.CounterpartyRisk(names, reference=0, seller=1, buyer=2)
    turned = (
        jc.CommonFactorIntensities(factor, np.roll([0.5, 1, 2], n), 0.003, jump_rate=0.7, recovery=0.0, discount=still)
        for n in range(3)
    )
    total = sum(jc.legs(jc.CounterpartyRisk(m, reference=0, seller=1, buyer=2), CDS).protection for m in turned)
    assert total == pytest.approx(1 - float(jc.joint_survival(names, 3.0)), rel=1e-9)
    assert jc.legs(model, CDS).protection < total / 3


def test_thesis_convention_by_period_with_amortisation():
    names = jc.JointIntensities(jc.CIRFactor([0.1, 0.03, 0.05], 0.0, 0.0, 0.0), 0.0, jc.Gumbel(2.0), discount=RATES)
    model = jc.CounterpartyRisk(names, reference=0, seller=1, buyer=2)
    ends, notionals = np.array([0.5, 1.0, 1.5]), np.array([1.0, 0.7, 0.2])
    protection = 0.6 * notionals @ (np.exp(-0.16 * ends) * np.expm1(0.05))
    found = jc.counterparty_spread(model, jc.CDS.from_years(1.5, frequency=2, amortisation=notionals), "thesis")
    assert found == pytest.approx(protection / (notionals @ np.exp(-0.08 * ends) / 2), rel=1e-11)


def test_sensitivities_against_finite_differences():
    model = market_model(jc.Gaussian([[1, 0.6], [0.6, 1]]))
    found = jc.counterparty_sensitivities(model, CDS)
    bumped = finite_differences(lambda m: jc.counterparty_spread(m, CDS), model)
    names, buyer = bumped.joint, bumped.independent_buyer
    expected = [*jax.tree.leaves(names.intensity), names.jump_rate, names.copula.dependence.sum(), names.recovery]
    expected += [names.discount.zero_rates, buyer.curve.hazards, buyer.discount.zero_rates, buyer.recovery]
    np.testing.assert_allclose(list(found.derivatives.values()), np.hstack(expected), rtol=1e-6, atol=1e-10)
    assert found.derivatives["copula.dependence[0, 1]"] < 0 < found.derivatives["intensity.x0[0]"]
    assert "buyer.curve.hazards[1]" in repr(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: jc.CounterpartyRisk(m.joint, reference=0, seller=0), "different whole numbers"),
        (lambda m: jc.CounterpartyRisk(m.joint, reference=0, seller=1, buyer=m.joint), "one name"),
        (lambda m: jc.CounterpartyRisk(BUYER, reference=0, seller=None), "discount curve"),
        (lambda m: jc.counterparty_spread(m, CDS, "isda"), "market, thesis"),
        (lambda m: jc.counterparty_spread(m, CDS, protection_periods=1), "thesis convention"),
        (lambda m: jc.cva(m.joint, CDS), "a CounterpartyRisk"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jc.InputError, match=message):
        call(market_model(jc.FGM(0.9)))
