"""How each intensity model draws the paths of its states."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.models.cir import CIRFactor, stacked
from jaxcredit.models.common_factor import CommonFactorIntensities
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.issuers import JointIssuers
from jaxcredit.models.joint import JointIntensities
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.simulation.dependence import draw_joined
from jaxcredit.simulation.factor_paths import FactorPath, Grid, Jumps, arrivals, cir_path, vasicek_path
from jaxcredit.simulation.gradients import nan_gradient_where
from jaxcredit.simulation.noise import Noise


class StatePaths(NamedTuple):
    """One scenario before any default is drawn. `moves` are the states less today's, as `Affine` takes them."""

    intensities: FactorPath  # without the model's known hazards
    moves: Float[Array, "steps+1 names states"]
    weight: Float[Array, ""]  # 1, with the gradient in the jump rates
    short_rate: FactorPath | None = None

    def whole(self, known: HazardCurve | None, grid: Grid) -> FactorPath:
        """The intensities with the known hazards."""
        if known is None:
            return self.intensities
        levels, integrals = self.intensities
        return FactorPath(levels + known.hazard(grid.times).T, integrals - known.log_survival(grid.times).T)


def _moves(names: int, *paths: FactorPath) -> Float[Array, "steps+1 names states"]:
    moves = (jnp.broadcast_to(path.levels - path.levels[0], (len(path.levels), names)) for path in paths)
    return jnp.stack(list(moves), axis=-1)


def _on_one_clock(
    factor: CIRFactor, model: JumpDiffusion | JointIntensities | JointIssuers, noise: Noise, grid: Grid
) -> tuple[FactorPath, Array]:
    fastest = jnp.max(model.jump_rate)
    times, weight = arrivals(fastest[None], jnp.any(factor.jump_mean > 0), noise, grid)
    sizes = draw_joined(model.copula, noise, grid.slots, factor.x0.size).exponentials
    if model.jump_rate.ndim:
        # An exponential has no memory, so lowering it makes jumps rarer and leaves their law alone.
        rates = nan_gradient_where((model.jump_rate == 0) & (factor.jump_mean > 0), model.jump_rate)
        share = jnp.where(rates > 0, rates, 1.0) / jnp.where(fastest > 0, fastest, 1.0)
        sizes = jnp.where(rates > 0, jnp.maximum(sizes + jnp.log(share), 0.0), 0.0 * rates)
    return cir_path(factor, Jumps(times, sizes), noise, grid), weight


def _on_own_clocks(factor: CIRFactor, rates: Array, noise: Noise, grid: Grid) -> tuple[FactorPath, Array]:
    factor = jax.tree.map(jnp.atleast_1d, factor)
    times, weight = arrivals(jnp.atleast_1d(rates), factor.jump_mean > 0, noise, grid)
    return cir_path(factor, Jumps(times, -jnp.log(noise.uniform(*times.shape))), noise, grid), weight


@functools.singledispatch
def state_paths(model: Any, noise: Noise, grid: Grid) -> StatePaths:
    """One scenario of the model's factors."""
    raise NotImplementedError(type(model).__name__)


@state_paths.register
def _(model: HazardModel, noise: Noise, grid: Grid) -> StatePaths:
    still = jnp.zeros((grid.steps + 1, model.recovery.size), grid.horizon.dtype)
    return StatePaths(FactorPath(still, still), still[..., None], jnp.ones_like(grid.horizon))


@state_paths.register
def _(model: JumpDiffusion, noise: Noise, grid: Grid) -> StatePaths:
    path, weight = _on_one_clock(stacked(model.intensity, model.short_rate), model, noise, grid)
    intensity, rate = (FactorPath(*(part[:, column] for part in path)) for column in (slice(1), 1))
    return StatePaths(intensity, (path.levels - path.levels[0])[:, None], weight, rate)


@state_paths.register
def _(model: JointIntensities | JointIssuers, noise: Noise, grid: Grid) -> StatePaths:
    path, weight = _on_one_clock(model.intensity, model, noise, grid)
    return StatePaths(path, _moves(model.recovery.size, path), weight)


@state_paths.register
def _(model: CommonFactorIntensities, noise: Noise, grid: Grid) -> StatePaths:
    if isinstance(model.factor, CIRFactor):
        common, weight = _on_own_clocks(model.factor, model.jump_rate, noise, grid)
    else:
        common, weight = vasicek_path(model.factor, noise, grid), jnp.ones_like(grid.horizon)
    levels = model.loading * common.levels + model.base_intensity
    integrals, paths = model.loading * common.integrals + model.base_intensity * grid.times[:, None], [common]
    if model.own is not None:
        own, ratio = _on_own_clocks(model.own, model.own_jump_rate, noise, grid)
        levels, integrals, weight, paths = levels + own.levels, integrals + own.integrals, weight * ratio, [common, own]
    if not isinstance(model.factor, CIRFactor):
        # Default is the first passage, which a negative intensity does not undo.
        integrals = jax.lax.cummax(integrals, axis=0)
    return StatePaths(FactorPath(levels, integrals), _moves(model.recovery.size, *paths), weight)
