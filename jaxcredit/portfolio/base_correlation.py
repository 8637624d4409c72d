"""A Gaussian correlation for each equity tranche."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import (
    InputError,
    Numbers,
    check_type,
    checked,
    checked_time,
    host_numbers,
    is_traced,
    known_value,
)
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.portfolio.copula import FactorCopula, Plan
from jaxcredit.portfolio.latent import GaussianFactor, sharpness_multiple
from jaxcredit.portfolio.pool import Pool


class ArbitrageWarning(UserWarning):
    """A base correlation curve gives a tranche expected losses that no model of defaults could."""


@final
class BaseCorrelation(eqx.Module):
    """Prices a tranche as the difference of two equity tranches, each with its own Gaussian correlation.

    The correlation is linear in the detachment point between `detachments`, and flat outside them. This is a
    quoting convention and not a model of defaults: pricing a tranche warns where it implies arbitrage.
    """

    pool: Pool
    discount: DiscountCurve
    detachments: Float[Array, " pillars"]
    correlations: Float[Array, " pillars"]

    def __init__(self, pool: Pool, discount: DiscountCurve, detachments: Numbers, correlations: Numbers):
        check_type("pool", pool, Pool, "a Pool")
        check_type("discount", discount, DiscountCurve, "a DiscountCurve")
        self.pool, self.discount = pool, discount
        self.detachments = checked("detachments", detachments, above=0)
        self.correlations = checked("correlations", correlations, at_least=0, below=1)
        if self.detachments.ndim != 1 or not self.detachments.size or self.correlations.shape != self.detachments.shape:
            raise InputError(f"give a list of detachments and one correlation for each, got {self.correlations.shape}")
        if not is_traced(detachments) and (np.diff(host_numbers("detachments", detachments)) <= 0).any():
            raise InputError(f"detachments must increase, got {host_numbers('detachments', detachments).tolist()}")

    def correlation(self, detach: Numbers) -> Array:
        """The correlation of the equity tranche that ends at `detach`."""
        return jnp.interp(checked("detach", detach, at_least=0), self.detachments, self.correlations)

    def copula(self, detach: Float[Array, ""]) -> FactorCopula:
        """The model of the equity tranche that ends at `detach`."""
        return FactorCopula(self.pool, GaussianFactor(self.correlation(detach)), self.discount)

    def for_pool(self, pool: Pool, maturity: float) -> "BaseCorrelation":
        """The curve for a bespoke pool: strikes map in proportion to the pools' expected losses at `maturity`."""
        check_type("pool", pool, Pool, "a Pool")
        ratio = _loss_ratio(pool, self.pool, checked_time(maturity, "maturity", above=0))
        return BaseCorrelation(pool, self.discount, self.detachments * ratio, self.correlations)

    def plan(self) -> Plan:
        """The sizes for the present values, as in `FactorCopula.plan`."""
        known = known_value(self.correlations)
        multiple = 1 if known is None else sharpness_multiple(known.max())
        return Plan(GaussianFactor.usual_nodes(self.pool.size) * multiple, *self.pool.current_grids())


@jax.jit
def _loss_ratio(bespoke: Pool, index: Pool, time: Array) -> Array:
    above, below = (jnp.sum(pool.losses * -jnp.expm1(pool.curves.log_survival(time))) for pool in (bespoke, index))
    return above / below
