"""How each model draws one scenario's default times."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.copulas.gaussian import Gaussian
from jaxcredit.copulas.student import StudentT
from jaxcredit.models.affine import known_hazards
from jaxcredit.models.common_factor import CommonFactorIntensities
from jaxcredit.models.counterparty import CounterpartyRisk
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.issuers import JointIssuers
from jaxcredit.models.joint import JointIntensities
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.numerics.safe import mean_decay
from jaxcredit.portfolio.copula import FactorCopula
from jaxcredit.portfolio.factor import AbstractCopulaFactor
from jaxcredit.portfolio.heavy_tails import StudentTFactor
from jaxcredit.portfolio.intensities import IntensityFactor
from jaxcredit.portfolio.latent import AbstractLatentFactor, GaussianFactor
from jaxcredit.simulation.copula_model import CopulaModel, curve_defaults, time_of_level
from jaxcredit.simulation.factor_paths import FactorPath, Grid
from jaxcredit.simulation.gradients import likelihood_ratio, nan_gradient_where, undifferentiable
from jaxcredit.simulation.noise import Noise
from jaxcredit.simulation.states import state_paths

# The share of weighted scenarios in which some name is made to default at an arbitrary time.
_DEFENSIVE_SHARE = 0.05
_SHAPE_OF_LAW = (
    "simulation has no valid gradient in the shape of this factor law, only in its correlation: "
    "leave the other parameters out (see `wrt`), or differentiate the analytic price"
)


class Draw(NamedTuple):
    """Default times, infinite beyond the horizon, and the scenario's weight, which carries their gradient."""

    default_times: Float[Array, " names"]
    weight: Float[Array, ""]
    intensities: FactorPath | None = None
    short_rate: FactorPath | None = None


def _within_step(share: Array, hazard: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """The fraction of a step by which `share` of its defaults have come, and the log of their density there.

    The intensity integrates to `hazard` over the step, along a line that is in proportion `start` to `end`.
    """
    start, end = jnp.maximum(start, 0.0), jnp.maximum(end, 0.0)
    # A density that reached 0 would give its likelihood ratio no finite variance.
    tilt = jnp.clip((end - start) / (end + start + 1e-6), -0.95, 0.95)
    share, h, c = jax.lax.stop_gradient((jnp.clip(share, 0.0, 1 - 1e-7), hazard + 1e-12, tilt))
    used = -jnp.log1p(share * jnp.expm1(-h)) / h
    u = 2 * used / (1 - c + jnp.sqrt((1 - c) ** 2 + 4 * c * used))
    return u, jnp.log((1 + tilt * (2 * u - 1)) / mean_decay(hazard)) - hazard * u * (1 + tilt * (u - 1))


def grid_defaults(path: FactorPath, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    """Independent defaults at these intensities, whose integrals are exact at the grid's times.

    Weighted draws can also default where the probability is flat. They weigh nothing there, but their weight
    has a gradient that would otherwise be missed.
    """
    probabilities = -jnp.expm1(-path.integrals)
    size = probabilities.shape[1]
    share = _DEFENSIVE_SHARE / size if weighted else 0.0
    proposal = (1 - share) * jax.lax.stop_gradient(probabilities) + share * (grid.times / grid.horizon)[:, None]
    uniforms = noise.uniform(size)
    step = jnp.sum(proposal[1:] < uniforms, axis=0, dtype=jnp.int32)

    def ends(table: Array) -> Array:
        return jnp.take_along_axis(table, jnp.stack([step, step + 1]), axis=0, mode="clip")

    def around(table: Array) -> tuple[Array, Array]:
        low, high = ends(table)
        return low, jnp.where(step < grid.steps, high, 1.0) - low

    (low, mass), (before, after) = around(proposal), ends(path.integrals)
    fraction, log_density = _within_step((uniforms - low) / mass, after - before, *ends(path.levels))
    times = jnp.minimum((step.astype(low.dtype) + fraction) * grid.step, grid.horizon)
    times = jnp.where(step < grid.steps, times, jnp.inf) + 0 * proposal[-1]
    return Draw(times, jnp.prod(around(probabilities)[1] / mass) * likelihood_ratio(jnp.sum(log_density)))


@functools.singledispatch
def draw(model: Any, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    """One scenario. Unless `weighted`, it follows the model's own law and its weight is of no use."""
    raise NotImplementedError(type(model).__name__)


@draw.register
def _(model: HazardModel, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    return Draw(*curve_defaults(model.curve, model.recovery.size, None, noise, grid.horizon))


@draw.register
def _(model: CopulaModel, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    pool = model.pool
    return Draw(*curve_defaults(pool.curves, pool.size, model.copula, noise, grid.horizon, model.joins == "survivals"))


@draw.register
def _(model: FactorCopula, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    pool, factor = model.pool, model.factor
    if isinstance(factor, IntensityFactor):
        return draw(factor.intensities, noise, grid, weighted)
    if isinstance(factor, GaussianFactor | StudentTFactor):
        correlation = factor.correlation
        if correlation.ndim:
            # A pair's correlation is sqrt(rho_i rho_j), whose slope at 0 is infinite.
            loadings = jnp.sqrt(nan_gradient_where(correlation == 0, correlation))
            correlation = jnp.where(jnp.eye(pool.size, dtype=bool), 1.0, jnp.outer(loadings, loadings))
        copula = Gaussian(correlation) if isinstance(factor, GaussianFactor) else StudentT(correlation, factor.dof)
        return Draw(*curve_defaults(pool.curves, pool.size, copula, noise, grid.horizon))
    if isinstance(factor, AbstractCopulaFactor) and not weighted:
        levels = -jnp.log1p(-factor.uniforms(noise.key(), 1, pool.size)[0])
        return Draw(time_of_level(pool.curves, levels, grid.horizon), jnp.ones_like(grid.horizon))
    # A sampler may choose or reject, which a gradient would not see. Only the correlation is known to play no part.
    fixed = factor
    if isinstance(factor, AbstractLatentFactor):
        fixed = eqx.tree_at(lambda law: law.correlation, factor, replace_fn=jax.lax.stop_gradient)
    drawn, times = undifferentiable(fixed, _SHAPE_OF_LAW).sample(noise.key(), 1), grid.times[1:]
    later = jnp.broadcast_to(factor.conditional(model.marginals(times), times, drawn)[..., 0], (pool.size, grid.steps))
    integrals = -jnp.log1p(-jnp.minimum(jnp.pad(later.T, ((1, 0), (0, 0))), 1 - jnp.finfo(later.dtype).eps))
    return grid_defaults(FactorPath(jnp.ones_like(integrals), integrals), noise, grid, weighted)


@draw.register
def _(
    model: JumpDiffusion | JointIntensities | JointIssuers | CommonFactorIntensities,
    noise: Noise,
    grid: Grid,
    weighted: bool,
) -> Draw:
    paths = state_paths(model, noise, grid)
    intensities = paths.whole(known_hazards(model), grid)
    times, ratio, *_ = grid_defaults(intensities, noise, grid, weighted)
    return Draw(times, paths.weight * ratio, intensities, paths.short_rate)


@draw.register
def _(model: CounterpartyRisk, noise: Noise, grid: Grid, weighted: bool) -> Draw:
    joint = draw(model.joint, noise, grid, weighted)
    if model.independent_buyer is None:
        return joint
    buyer = draw(model.independent_buyer, noise, grid, weighted)
    return Draw(jnp.concatenate([joint.default_times, buyer.default_times]), joint.weight * buyer.weight)
