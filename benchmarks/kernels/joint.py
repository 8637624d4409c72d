"""Kernels of several names, counterparty risk, changes of measure and claims."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxcredit as jc


def _names(count: int) -> jc.CIRFactor:
    return jc.CIRFactor(np.linspace(0.01, 0.04, count), 0.4, 0.03, 0.15, np.linspace(0.02, 0.06, count))


def _pattern(model: jc.JointIntensities, time: jax.Array) -> jax.Array:
    return jc.event_probability(model, dict.fromkeys(range(2), time), dict.fromkeys(range(2, 10), time))


def _factor_survival(model: jc.CommonFactorIntensities, times: jax.Array) -> jax.Array:
    nodes, weights = model.factor_quadrature(times)
    return jnp.sum(weights * jnp.exp(model.conditional_log_survival(times, nodes)), axis=-1)


def _risk_neutral_survival(curves: jc.HazardCurve, price_of_risk: jax.Array, times: jax.Array) -> jax.Array:
    return jc.survival(jc.wang_transform(curves, price_of_risk), times)


def _claim_moments(claims: jc.ClaimProcess, horizon: jax.Array) -> jax.Array:
    return jc.claim_moments(claims, horizon, order=4)


def kernels() -> dict[str, tuple[Callable, tuple]]:
    discount, cds = jc.DiscountCurve.flat(0.03), jc.CDS.from_years([1, 3, 5, 7, 10])
    five, price_of_risk, quarters = jnp.asarray(5.0), jnp.asarray(0.3), jnp.asarray(np.arange(1, 21) / 4)
    matrix = 0.7 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    ten = jc.JointIntensities(_names(10), 0.5, jc.Gaussian(matrix))
    pair = jc.JointIntensities(_names(2), 0.5, jc.StudentT(0.5, 4), discount=discount)
    factor = jc.CIRFactor(0.02, 0.5, 0.02, 0.1, 0.05)
    common = jc.CommonFactorIntensities(factor, np.linspace(0.3, 2, 125), 0.002, jump_rate=0.3, discount=discount)
    curves = jc.HazardCurve.flat(np.linspace(0.001, 0.05, 125))
    claims = jc.ClaimProcess(1.0, jc.Gamma(100.0, 2.0), jc.Gumbel(2.0), 0.04)
    return {
        "default pattern of ten names": (_pattern, (ten, five)),
        "counterparty CDS spreads": (jc.counterparty_spread, (jc.CounterpartyRisk(pair, reference=0, seller=1), cds)),
        "common-factor CDS spreads": (jc.par_spread, (common, cds)),
        "common-factor quadrature": (_factor_survival, (common, quarters)),
        "Wang transform of 125 curves": (_risk_neutral_survival, (curves, price_of_risk, quarters)),
        "four claim moments": (_claim_moments, (claims, five)),
    }
