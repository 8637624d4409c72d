"""Quadrature rules for V given U, in logits, that reach far enough into the tails for heavy-tailed moments.

Each rule follows the conditional law itself, so it does not worsen as the copula's density becomes a ridge.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError
from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.fgm import FGM
from jaxcredit.copulas.gaussian import Gaussian
from jaxcredit.copulas.gumbel import Gumbel
from jaxcredit.copulas.student import StudentT
from jaxcredit.numerics import student_t
from jaxcredit.numerics.logits import (
    hazard_logit,
    log_hazard_logit,
    logit_rule,
    magnitude,
    normal_logit,
    normal_score,
    softplus,
)
from jaxcredit.numerics.roots import newton
from jaxcredit.numerics.safe import log_one_minus_exp

_ANGLE_STEP = 0.125


class ConditionalRule(NamedTuple):
    """The logits of V. Their weights are `factors exp(log_weights)`, up to a constant; a factor may be 0."""

    logits: Array
    log_weights: Array | np.ndarray
    factors: Array | float = 1.0

    def log_mean(self, logs: Float[Array, "... nodes"]) -> Float[Array, "..."]:
        """`log E[exp(logs) | U]`."""
        terms = logs + self.log_weights
        top = jax.lax.stop_gradient(terms.max(axis=-1, keepdims=True))
        total = jnp.sum(self.factors * jnp.exp(self.log_weights), axis=-1)
        return top[..., 0] + jnp.log(jnp.sum(self.factors * jnp.exp(terms - top), axis=-1) / total)


def tail_depth(dtype: np.dtype) -> float:
    """The largest logit that the rules take: squared quantiles of Student's t must not overflow."""
    return 300.0 if dtype == np.float64 else 28.0


def _levels(dtype: np.dtype) -> tuple[np.ndarray, ...]:
    return tuple(constant.astype(dtype) for constant in logit_rule(-30, tail_depth(dtype)))


@functools.singledispatch
def conditional_rule(copula: AbstractCopula, given: Float[Array, "points 1"]) -> ConditionalRule:
    """A rule for V at each logit of U in `given`."""
    raise InputError(f"the {copula.name} copula has no conditional law")


@conditional_rule.register(FGM)
def _(copula: FGM, given: Array) -> ConditionalRule:
    logits, log_weights = _levels(given.dtype)
    density = 1 + copula.dependence * jnp.tanh(given / 2) * np.tanh(logits / 2)
    return ConditionalRule(jnp.asarray(logits)[None], log_weights, density)


@conditional_rule.register(Gaussian)
def _(copula: Gaussian, given: Array) -> ConditionalRule:
    own = np.arange(-8, 3 + np.sqrt(2 * tail_depth(given.dtype)), 0.5).astype(given.dtype)
    rho = copula.dependence
    return ConditionalRule(normal_logit(rho * normal_score(given) + jnp.sqrt(1 - rho**2) * own), -(own**2) / 2)


@conditional_rule.register(StudentT)
def _(copula: StudentT, given: Array) -> ConditionalRule:
    rho, dof, dtype = copula.dependence, copula.dof, given.dtype
    x = jnp.where(given < 0, 1.0, -1.0) * student_t.quantile(jnp.exp(-softplus(magnitude(given))), dof)
    # The second variable is `rho x + scale T`, with T = 2 sinh(angle) a t variable of one more degree of freedom.
    scale = jnp.sqrt((dof + x**2) * (1 - rho**2) / (dof + 1))
    # For large x, V leaps from one tail to the other where that changes sign. Split there, and at T's peak.
    crossing = jnp.arcsinh(-rho * x / scale / 2)
    low, high = jnp.where(crossing < 0, crossing, 0.0), jnp.where(crossing < 0, 0.0, crossing)
    steps = np.arange(-3, 17 if dtype == np.float64 else 10, _ANGLE_STEP)
    growth = np.exp(steps - np.exp(-steps))
    outward, outer = (
        0.7 * c.astype(dtype) for c in (np.log1p(growth), _ANGLE_STEP * (1 + np.exp(-steps)) / (1 + 1 / growth))
    )
    logits, log_weights = logit_rule(-25, 25)
    between, inner = (c.astype(dtype) for c in (1 / (1 + np.exp(-logits)), np.exp(log_weights)))
    angles = jnp.concatenate([low - outward, low + (high - low) * between, high + outward], axis=-1)
    ends = jnp.broadcast_to(outer, (len(given), outer.size))
    widths = jnp.concatenate([ends, (high - low) * inner, ends], axis=-1)
    own = 2 * jnp.sinh(angles)
    y = rho * x + scale * own
    return ConditionalRule(
        jnp.where(y < 0, -1.0, 1.0) * hazard_logit(-student_t.log_tail(magnitude(y), dof)),
        -(dof + 2) / 2 * jnp.log1p(own**2 / (dof + 1)),
        widths * jnp.cosh(angles),
    )


@conditional_rule.register(Gumbel)
def _(copula: Gumbel, given: Array) -> ConditionalRule:
    # With x = -log U, y = -log V and x^d + y^d = (x exp(a))^d, minus the log of V's cdf is x expm1(a) + (d - 1) a.
    levels, log_weights = _levels(given.dtype)
    theta, x, target = copula.dependence, softplus(-given), np.logaddexp(-levels, 0)
    start = jnp.minimum(jnp.log1p(target / x), target / (theta - 1))
    power = theta * newton(lambda a: x * jnp.expm1(a) + (theta - 1) * a - target, start)
    log_y = jnp.log(x) + (power + log_one_minus_exp(power)) / theta
    return ConditionalRule(-log_hazard_logit(log_y), log_weights)
