"""Loss distributions, expected tranche losses and joint default probabilities."""

from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked_time
from jaxcredit.portfolio.copula import FactorCopula, planned
from jaxcredit.portfolio.engine import Lattice, lattice_law, lattice_points, mixed_law
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.grid import LossGrid, counting_grid
from jaxcredit.portfolio.layers import Exposure, checked_strikes, layer_losses, not_negative
from jaxcredit.portfolio.quadrature import Quadrature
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


def loss_law(model: FactorCopula, amounts: Array, times: Array, quadrature: Quadrature, grid: LossGrid) -> Lattice:
    """The law at each time of the sum of `amounts` over the names that have defaulted."""
    law = model.mean_over_factor(lambda scenarios: lattice_law(scenarios, amounts, grid), times, quadrature)
    # A mean of equal numbers can differ from them by rounding, which would move the grid.
    unit, units, largest = lattice_points(amounts, grid)
    return law._replace(unit=unit, units=units, largest=largest)


def loss_distribution(model: FactorCopula, time: Numbers) -> LossDistribution:
    """The law of the pool's loss by each `time` in years, past defaults included."""
    times = checked_time(time)
    return _loss_distribution(model, times, planned(model, times, far=True), model.plan().loss)


@jax.jit(static_argnums=(2, 3))
def _loss_distribution(model: FactorCopula, times: Array, quadrature: Quadrature, grid: LossGrid) -> LossDistribution:
    pool, flat = model.pool, times.ravel()
    law = loss_law(model, pool.losses, flat, quadrature, grid)
    points = pool.realised_loss / pool.original_notional + law.unit * np.arange(grid.size, dtype=times.dtype)
    split = law.units % 1
    noise = jax.lax.stop_gradient(law.unit * jnp.sqrt(model.mean_of(split * (1 - split), flat)) / 2)
    bound = jnp.zeros_like(times) if grid.exact else noise.reshape(times.shape)
    return LossDistribution(times, points, not_negative(law.probabilities).reshape(*times.shape, -1), bound)


def expected_tranche_loss(model: FactorCopula, attach: Numbers, detach: Numbers, time: Numbers) -> Array:
    """`E[min(L, detach) - min(L, attach)] / (detach - attach)`, with L the pool's loss by `time` in years.

    Strikes are fractions of the pool. The result has the shape of the strikes, then that of the times.
    """
    strikes, times = checked_strikes(attach, detach), checked_time(time)
    return _expected_tranche_loss(model, *strikes, times, planned(model, times), model.plan().loss)


@jax.jit(static_argnums=(4, 5))
def _expected_tranche_loss(
    model: FactorCopula, attach: Array, detach: Array, times: Array, quadrature: Quadrature, grid: LossGrid
) -> Array:
    attach, detach = jnp.broadcast_arrays(attach, detach)
    law = loss_law(model, model.pool.losses, times.ravel(), quadrature, grid)
    lost = layer_losses(Exposure.of(model.pool), law, attach, detach)[..., 1:] / (detach - attach)[..., None]
    return lost.reshape(attach.shape + times.shape)


def at_least(scenarios: Scenarios, names: int, compact: bool = False) -> Float[Array, "dates names"]:
    """The probability of at least 1, 2, ... defaults."""
    grid = counting_grid(names)
    law = mixed_law(scenarios, jnp.ones(names, scenarios.weights.dtype), grid._replace(compact=compact or grid.compact))
    return not_negative(jax.lax.cumsum(law[:, 1:], axis=1, reverse=True))


def kth_default_probability(model: FactorCopula, time: Numbers) -> Float[Array, "names *times"]:
    """The law of the kth default time: row `k - 1` is the probability of at least k defaults by `time`."""
    times = checked_time(time)
    return _kth_default_probability(model, times, planned(model, times))


@jax.jit(static_argnums=2)
def _kth_default_probability(model: FactorCopula, times: Array, quadrature: Quadrature) -> Array:
    reached = model.mean_over_factor(lambda scenarios: at_least(scenarios, model.pool.size), times.ravel(), quadrature)
    return reached.T.reshape(-1, *times.shape)


def joint_default_probability(
    model: FactorCopula, time: Numbers, defaults: Sequence[str | int], survivors: Sequence[str | int] = ()
) -> Float[Array, "*times"]:
    """The probability that by `time` all the names in `defaults` have defaulted and none of `survivors` has.

    Names are labels or positions. It is `E[prod p_i prod (1 - p_j)]` over the factor.
    """
    times = checked_time(time)
    quadrature = planned(model, times, far=True)
    if isinstance(defaults, str | int) or isinstance(survivors, str | int):
        raise InputError("defaults and survivors must be lists of names")
    rows = [model.pool.position(name) for name in (*defaults, *survivors)]
    if len(set(rows)) != len(rows) or not rows:
        raise InputError("defaults and survivors must hold at least one name, and none twice")
    chosen = jax.device_put((np.array(rows, np.int32), np.arange(len(rows)) < len(defaults)))
    return _joint_default_probability(model, times, *chosen, quadrature)


@jax.jit(static_argnums=4)
def _joint_default_probability(
    model: FactorCopula, times: Array, rows: Array, defaulted: Array, quadrature: Quadrature
) -> Array:
    def chance(scenarios: Scenarios) -> Array:
        chosen = scenarios.probabilities[rows % len(scenarios.probabilities)]
        terms = jnp.where(defaulted[:, None, None], chosen, 1 - chosen)
        return jnp.sum(scenarios.weights * jnp.prod(terms, axis=0), axis=-1)

    return model.mean_over_factor(chance, times.ravel(), quadrature).reshape(times.shape)
