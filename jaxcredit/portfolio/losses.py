"""Loss distributions, expected tranche losses and joint default probabilities."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked_time
from jaxcredit.portfolio.copula import FactorCopula, Plan, planned
from jaxcredit.portfolio.engine import lattice_law, mixed_law
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.grid import counting_grid
from jaxcredit.portfolio.layers import Exposure, checked_strikes, layer_losses, not_negative
from jaxcredit.tabular import Tabular


@final
class LossDistribution(Tabular, eqx.Module):
    """The `probabilities` of `losses`, which are fractions of the pool's original size.

    `error_bound` limits what bucketing adds to `E[max(loss - strike, 0)]` at any strike. It is 0 on an exact
    grid, and far above the usual error otherwise.
    """

    times: Float[Array, "*times"]
    losses: Float[Array, " points"]
    probabilities: Float[Array, "*times points"]
    error_bound: Float[Array, "*times"]

    @property
    def mean(self) -> Float[Array, "*times"]:
        """The expected loss."""
        return jnp.sum(self.probabilities * self.losses, axis=-1)

    def headline(self) -> str:
        bound = float(np.max(jax.device_get(self.error_bound)))
        return "Loss distribution, " + (f"bucketed to within {bound:.2g} of the pool" if bound else "exact")

    def columns(self) -> dict[str, Any]:
        times, losses, probabilities = jax.device_get((self.times, self.losses, self.probabilities))
        return {
            "time_years": np.repeat(times.ravel(), losses.size),
            "loss_pct": np.tile(100 * losses, times.size),
            "probability": probabilities.ravel(),
        }

    __repr__ = Tabular.__repr__


def loss_distribution(model: FactorCopula, time: Numbers) -> LossDistribution:
    """The law of the pool's loss by each `time` in years, past defaults included."""
    return _loss_distribution(model, checked_time(time), planned(model))


@jax.jit(static_argnums=2)
def _loss_distribution(model: FactorCopula, times: Array, plan: Plan) -> LossDistribution:
    pool, flat = model.pool, times.ravel()
    law = lattice_law(model.scenarios(flat, plan.nodes), pool.losses, plan.loss)
    points = pool.realised_loss / pool.original_notional + law.unit * np.arange(plan.loss.size, dtype=times.dtype)
    split = law.units % 1
    noise = jax.lax.stop_gradient(law.unit * jnp.sqrt(model.mean_of(split * (1 - split), flat)) / 2)
    bound = jnp.zeros_like(times) if plan.loss.exact else noise.reshape(times.shape)
    return LossDistribution(times, points, not_negative(law.probabilities).reshape(*times.shape, -1), bound)


def expected_tranche_loss(model: FactorCopula, attach: Numbers, detach: Numbers, time: Numbers) -> Array:
    """`E[min(L, detach) - min(L, attach)] / (detach - attach)`, with L the pool's loss by `time` in years.

    Strikes are fractions of the pool. The result has the shape of the strikes, then that of the times.
    """
    return _expected_tranche_loss(model, *checked_strikes(attach, detach), checked_time(time), planned(model))


@jax.jit(static_argnums=4)
def _expected_tranche_loss(model: FactorCopula, attach: Array, detach: Array, times: Array, plan: Plan) -> Array:
    attach, detach = jnp.broadcast_arrays(attach, detach)
    law = lattice_law(model.scenarios(times.ravel(), plan.nodes), model.pool.losses, plan.loss)
    lost = layer_losses(Exposure.of(model.pool), law, attach, detach)[..., 1:] / (detach - attach)[..., None]
    return lost.reshape(attach.shape + times.shape)


def at_least(scenarios: Scenarios, names: int, compact: bool = False) -> Float[Array, "dates names"]:
    """The probability of at least 1, 2, ... defaults."""
    grid = counting_grid(names)
    law = mixed_law(scenarios, jnp.ones(names, scenarios.weights.dtype), grid._replace(compact=compact or grid.compact))
    return not_negative(jax.lax.cumsum(law[:, 1:], axis=1, reverse=True))


def kth_default_probability(model: FactorCopula, time: Numbers) -> Float[Array, "names *times"]:
    """The law of the kth default time: row `k - 1` is the probability of at least k defaults by `time`."""
    return _kth_default_probability(model, checked_time(time), planned(model).nodes)


@jax.jit(static_argnums=2)
def _kth_default_probability(model: FactorCopula, times: Array, nodes: int) -> Array:
    return at_least(model.scenarios(times.ravel(), nodes), model.pool.size).T.reshape(-1, *times.shape)


def joint_default_probability(
    model: FactorCopula, time: Numbers, defaults: Sequence[str | int], survivors: Sequence[str | int] = ()
) -> Float[Array, "*times"]:
    """The probability that by `time` all the names in `defaults` have defaulted and none of `survivors` has.

    Names are labels or positions. It is `E[prod p_i prod (1 - p_j)]` over the factor.
    """
    nodes = planned(model).nodes
    if isinstance(defaults, str | int) or isinstance(survivors, str | int):
        raise InputError("defaults and survivors must be lists of names")
    rows = [model.pool.position(name) for name in (*defaults, *survivors)]
    if len(set(rows)) != len(rows) or not rows:
        raise InputError("defaults and survivors must hold at least one name, and none twice")
    chosen = jax.device_put((np.array(rows, np.int32), np.arange(len(rows)) < len(defaults)))
    return _joint_default_probability(model, checked_time(time), *chosen, nodes)


@jax.jit(static_argnums=4)
def _joint_default_probability(model: FactorCopula, times: Array, rows: Array, defaulted: Array, nodes: int) -> Array:
    weights, probabilities = model.scenarios(times.ravel(), nodes)
    chosen = probabilities[rows % len(probabilities)]
    terms = jnp.where(defaulted[:, None, None], chosen, 1 - chosen)
    return jnp.sum(weights * jnp.prod(terms, axis=0), axis=-1).reshape(times.shape)
