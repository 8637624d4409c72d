"""The legs of tranches and baskets. Defaults are settled, with accrued coupon, in the middle of their period."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, is_traced
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.instruments.swap import Periods
from jaxcredit.instruments.tranche import Basket, Tranche
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.portfolio.copula import FactorCopula, Plan, planned
from jaxcredit.portfolio.engine import lattice_law
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.layers import layer_losses, layer_write_downs
from jaxcredit.portfolio.losses import at_least
from jaxcredit.pricing.legs import Legs, swap_legs

# Times in each period at which a basket asks which name is the one to default.
_IDENTITY_NODES = 2


def pool_legs(
    discount: DiscountCurve,
    periods: Periods,
    paid: Float[Array, "*trades periods+1"],
    gone: Float[Array, "*trades periods+1"],
) -> Legs:
    """The legs from the protection `paid` and the notional `gone` by each period's edge, both expected fractions."""
    edges = periods.times[periods.edge_index]
    middles = (edges[..., 1:] + edges[..., :-1]) / 2
    at_middle, at_dates = (jnp.exp(discount.log_discount(times)) for times in (middles, periods.times))
    coupons = periods.accruals * at_dates[periods.payment_index] * (1 - gone[..., 1:])
    at_default = periods.accrual_rate[..., None] * (middles - periods.origins) * at_middle * jnp.diff(gone)
    return Legs(
        protection=jnp.sum(at_middle * jnp.diff(paid), axis=-1),
        annuity=jnp.sum(coupons + at_default, axis=-1),
        accrued=periods.accrued * (1 - gone[..., 0]),
        settlement_discount=at_dates[periods.settlement_index],
    )


def tranche_profile(model: FactorCopula, scenarios: Scenarios, tranche: Tranche, plan: Plan) -> tuple[Array, Array]:
    """The expected fractions of each tranche that are lost, and lost or paid down, by each period's edge."""
    pool, attach, detach = model.pool, tranche.attach, tranche.detach
    law = lattice_law(scenarios, pool.losses, plan.loss)
    lost = layer_losses(pool, law, attach, detach)
    gone = lost + layer_write_downs(pool, scenarios, law, attach, detach, plan) if tranche.write_down else lost
    paid, gone = (jnp.take_along_axis(part, tranche.dates.index, axis=-1) for part in (lost, gone))
    return paid / (detach - attach)[..., None], gone / (detach - attach)[..., None]


@jax.jit(static_argnums=2)
def tranche_legs(model: FactorCopula, tranche: Tranche, plan: Plan) -> Legs:
    """The legs of tranches on one pool, per unit of their original notional."""
    scenarios = model.scenarios(tranche.dates.times, plan.nodes)
    return pool_legs(model.discount, tranche.periods, *tranche_profile(model, scenarios, tranche, plan))


def _loss_of_each_rank(model: FactorCopula, ends: Float[Array, " dates"], nodes: int) -> Float[Array, "dates names"]:
    """The mean loss of the name that defaults kth, given that it does so in the period up to each date.

    Name i is the kth at t with density `F_i'(t) dP(at least k defaults) / dF_i`, so two directional
    derivatives give the sum over names with and without their losses.
    """
    size, losses = model.pool.size, 1 - model.pool.recovery
    points, weights = (part.astype(ends.dtype) for part in gauss_legendre(_IDENTITY_NODES))
    lengths = jnp.diff(ends, prepend=0.0)
    times = (ends[:, None] - lengths[:, None] * points).ravel()
    marginals, densities = jax.jvp(model.marginals, (times,), (jnp.ones_like(times),))
    marginals, densities = (jnp.broadcast_to(part, (size, times.size)) for part in (marginals, densities))
    _, slope = jax.linearize(lambda moved: at_least(model.factor.scenarios(moved, times, nodes), size), marginals)
    mean = jnp.mean(losses)
    rates = jax.vmap(slope)(jnp.stack([densities, (losses - mean)[:, None] * densities]))
    total, excess = jnp.sum(rates.reshape(2, ends.size, -1, size) * weights[:, None], axis=2)
    # Where a rank is out of reach both sums are rounding noise, and any loss will do.
    return mean + excess / jnp.maximum(total, 64 * float(jnp.finfo(ends.dtype).eps))


@jax.jit(static_argnums=2)
def basket_legs(model: FactorCopula, basket: Basket, nodes: int) -> Legs:
    """The legs of nth-to-default swaps on one pool."""
    times = basket.dates.times
    triggered = jnp.pad(at_least(model.scenarios(times, nodes), model.pool.size), ((1, 0), (0, 0)))
    paid = jnp.cumsum(jnp.diff(triggered, axis=0) * _loss_of_each_rank(model, times, nodes), axis=0)
    place = basket.dates.index, basket.rank[..., None] - 1
    tables = jnp.pad(paid, ((1, 0), (0, 0))), triggered
    return pool_legs(model.discount, basket.periods, *(t.at[place].get(mode="fill", fill_value=np.nan) for t in tables))


def _refuse_names(names: Numbers | None) -> None:
    if names is not None:
        raise InputError("names applies to single-name contracts; a tranche or basket is on the whole pool")


@swap_legs.register
def _(swap: Tranche, model: Any, names: Numbers | None) -> Legs:
    _refuse_names(names)
    return tranche_legs(model, swap, planned(model))


@swap_legs.register
def _(swap: Basket, model: Any, names: Numbers | None) -> Legs:
    _refuse_names(names)
    nodes = planned(model).nodes
    if not is_traced(swap.rank) and (highest := jax.device_get(swap.rank).max()) > model.pool.size:
        raise InputError(f"rank must be at most the number of names, {model.pool.size}; got {highest}")
    return basket_legs(model, swap, nodes)
