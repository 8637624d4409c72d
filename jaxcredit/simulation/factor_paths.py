"""Paths of square-root and Gaussian factors on an even grid, and of their integrals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.models.cir import CIRFactor
from jaxcredit.models.vasicek import VasicekFactor
from jaxcredit.numerics.safe import mean_decay, mean_ramp_decay, tanh_ratio
from jaxcredit.simulation.gradients import first_order_only, likelihood_ratio, nan_gradient_where
from jaxcredit.simulation.noise import Noise

# A factor whose mean after a step is below this stays at that mean.
_EXTINCT = 1e-12
_State = tuple[Array, Array]  # the factors and their integrals
_KINKED = (
    "simulated paths have kinks in a factor's parameters, so only first derivatives are valid; "
    "take second derivatives of the analytic price"
)


class Grid(NamedTuple):
    """`steps` equal steps to `horizon`, with room for `slots` jumps on each clock."""

    horizon: Float[Array, ""]
    steps: int
    slots: int

    @property
    def step(self) -> Float[Array, ""]:
        return self.horizon / self.steps

    @property
    def times(self) -> Float[Array, " steps+1"]:
        return self.horizon * np.linspace(0, 1, self.steps + 1, dtype=self.horizon.dtype)


class FactorPath(NamedTuple):
    """Factors, with their shifts, and their integrals from 0, at the grid's times."""

    levels: Float[Array, "steps+1 factors"]
    integrals: Float[Array, "steps+1 factors"]


class Jumps(NamedTuple):
    """Arrival times, some beyond the horizon, and sizes as multiples of each factor's `jump_mean`."""

    times: Float[Array, "slots #factors"]
    sizes: Float[Array, "slots factors"]


def arrivals(rates: Float[Array, " clocks"], felt: Array, noise: Noise, grid: Grid) -> tuple[Array, Float[Array, ""]]:
    """The arrival times on Poisson clocks, and the likelihood ratio that carries their gradient in the rates.

    `felt` says whether a clock's jumps have any size. The times are NaN if more arrive than there is room for.
    """
    waits = -jnp.log(noise.uniform(grid.slots + 1, rates.size))
    times = jnp.cumsum(waits, axis=0) / jax.lax.stop_gradient(rates)
    count = jnp.sum(times < grid.horizon, axis=0).astype(times.dtype)
    rates = nan_gradient_where((rates == 0) & felt, rates)
    log_weights = count * jnp.log(jnp.where(count > 0, rates, 1.0)) - rates * grid.horizon
    return jnp.where(count > grid.slots, jnp.nan, times[:-1]), likelihood_ratio(
        jnp.sum(jnp.where(felt, log_weights, 0))
    )


def _quadratic_exponential(mean: Array, unit_variance: Array, volatility: Array, normal: Array, depth: Array) -> Array:
    """Andersen's non-negative variate with this mean, and variance `volatility^2 unit_variance`.

    `depth` is minus the log of the probability above `normal`. His two branches are blended over a range where
    both hold. A switch between them would make paths jump as parameters move, and their gradients wrong.
    """
    alive = mean > _EXTINCT
    spread = volatility * jnp.sqrt(jnp.where(alive, unit_variance, 1.0)) / jnp.where(alive, mean, 1.0)
    narrow, wide = jnp.minimum(spread, 1.5**0.5), jnp.maximum(spread, 1.0)
    root = jnp.sqrt(1 - narrow**2 / 2)
    quadratic = (jnp.sqrt(root) + narrow * jax.lax.rsqrt(2 + 2 * root) * normal) ** 2
    scale = (1 + wide**2) / 2
    exponential = scale * jnp.maximum(depth - jnp.log(scale), 0.0)
    share = jnp.clip(2 * (spread**2 - 1), 0.0, 1.0)
    return mean * jnp.where(alive, quadratic + share * (exponential - quadratic), 1.0)


def _jump_effects(factor: CIRFactor, jumps: Jumps, grid: Grid) -> Float[Array, "steps 3 factors"]:
    """What the jumps within each step add to the mean and unit variance at its end, and to its integral."""
    times = jnp.broadcast_to(jumps.times, jumps.sizes.shape)
    place = jnp.floor(jnp.where(times < grid.horizon, times / grid.step, grid.steps))
    left = jnp.where(times < grid.horizon, (place + 1) * grid.step - times, 0.0)
    sizes, decay = factor.jump_mean * jumps.sizes, jnp.exp(-factor.mean_reversion * left)
    memory = left * mean_decay(factor.mean_reversion * left)
    effects = sizes[..., None] * jnp.stack([decay, decay * memory, memory], axis=-1)
    table = jnp.zeros((grid.steps, sizes.shape[1], 3), sizes.dtype)
    table = table.at[place.astype(np.int32), np.arange(sizes.shape[1], dtype=np.int32)].add(effects, mode="drop")
    return jnp.swapaxes(table, 1, 2)


def _step_constants(k: Array, step: Array) -> tuple[Array, Array, Array, Array]:
    """`exp(-k dt)`, its first and second integrals, and the slope of a step's integral on its end point."""
    x = k * step
    level = mean_decay(x)
    return jnp.exp(-x), step * level, step**2 * (level - mean_ramp_decay(x)), step / 2 * tanh_ratio(x**2 / 4)


def _from_start(start: Array, later: tuple[Array, Array]) -> FactorPath:
    return FactorPath(jnp.concatenate([start[None], later[0]]), jnp.pad(later[1], ((1, 0), (0, 0))))


def cir_path(factor: CIRFactor, jumps: Jumps, noise: Noise, grid: Grid) -> FactorPath:
    """Paths of a vector of factors with independent diffusions. Means are exact at any step size."""
    factor = jax.tree.map(lambda leaf: first_order_only(_KINKED, leaf), factor)
    k, target, volatility = factor.mean_reversion, factor.long_run_mean, factor.volatility
    decay, memory, ramp, slope = _step_constants(k, grid.step)

    def advance(state: _State, inputs: tuple[Array, Array, Array]) -> tuple[_State, _State]:
        (level, integral), (normal, depth, effects) = state, inputs
        # Lifting a factor off 0 starts excursions too rare to be drawn, so no gradient can see them.
        stuck = (level * decay + factor.drift * memory + effects[0] <= _EXTINCT) & (volatility > 0)
        if factor.traced_drift is None:
            drift = nan_gradient_where(stuck & (target != 0), k) * nan_gradient_where(stuck & (k != 0), target)
        else:
            drift = nan_gradient_where(stuck, factor.traced_drift)
        mean = level * decay + drift * memory + nan_gradient_where(stuck, effects[0])
        unit_variance = (level * decay + drift * memory / 2) * memory + effects[1]
        moved = _quadratic_exponential(mean, unit_variance, volatility, normal, depth)
        added = level * memory + drift * ramp + effects[2] + slope * (moved - mean)
        state = moved, integral + jnp.where(added < 0, 0.0, added)
        return state, state

    start = nan_gradient_where((factor.x0 == 0) & (factor.drift == 0) & (volatility > 0), factor.x0)
    normals, tails = noise.normal(grid.steps, start.size)
    inputs = normals, -jnp.log(tails), _jump_effects(factor, jumps, grid)
    levels, integrals = _from_start(start, jax.lax.scan(advance, (start, jnp.zeros_like(start)), inputs)[1])
    overflow = jnp.where(jnp.isnan(jumps.times[0]), jnp.nan, 0.0)
    return FactorPath(levels + factor.shift + overflow, integrals + factor.shift * grid.times[:, None] + overflow)


def vasicek_path(factor: VasicekFactor, noise: Noise, grid: Grid) -> FactorPath:
    """The path of one Gaussian factor, by its exact transitions."""
    k, target = factor.mean_reversion, factor.long_run_mean
    decay, memory, ramp, slope = _step_constants(k, grid.step)
    deviation = factor.volatility * jnp.sqrt(grid.step * mean_decay(2 * k * grid.step))

    def advance(state: _State, shock: Array) -> tuple[_State, _State]:
        level, integral = state
        state = (
            level * decay + k * target * memory + shock,
            integral + level * memory + k * target * ramp + slope * shock,
        )
        return state, state

    start, shocks = factor.x0[None], deviation * noise.normal(grid.steps, 1)[0]
    return _from_start(start, jax.lax.scan(advance, (start, jnp.zeros_like(start)), shocks)[1])
