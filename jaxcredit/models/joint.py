"""Intensities of several names that jump together."""

from collections.abc import Callable
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, check_type, checked_scalar
from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.many_jumps import shared_loss
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.cir import CIRFactor
from jaxcredit.models.many_names import (
    AbstractJointModel,
    Positions,
    Tree,
    check_intensity,
    cir_rates,
    corners,
    per_name,
    segment_rule,
    take,
)
from jaxcredit.numerics.safe import matmul
from jaxcredit.numerics.time_grid import TimeGrid

_POINT_COUNTS = tuple(2**power for power in range(8, 21))


@final
class JointIntensities(AbstractJointModel):
    """Each name's intensity is a CIR factor with a diffusion of its own, and all jump at the same moments.

    `intensity` is a `CIRFactor` of arrays, one entry a name. Jumps arrive `jump_rate` times a year and `copula`
    joins their sizes; a Gaussian or Student-t copula may hold a correlation matrix. Prices need a `discount`
    curve. Events of three or more names use `points` fixed Sobol points, a power of two.
    """

    intensity: CIRFactor
    jump_rate: Float[Array, ""]
    copula: AbstractCopula
    recovery: Float[Array, " names"]
    discount: DiscountCurve | None
    points: int = eqx.field(static=True)

    def __init__(
        self,
        intensity: CIRFactor,
        jump_rate: Numbers,
        copula: AbstractCopula,
        recovery: Numbers = 0.4,
        discount: DiscountCurve | None = None,
        *,
        points: int = 2**14,
    ):
        check_intensity("intensity", intensity)
        shape = intensity.x0.shape
        if len(shape) != 1 or not shape[0]:
            raise InputError(f"intensity must be a CIRFactor of lists, one entry for each name; got shape {shape}")
        check_type("copula", copula, AbstractCopula, "a copula such as Gaussian(0.5)")
        copula.check_dimension(shape[0])
        check_type("discount", discount, (DiscountCurve, type(None)), "a DiscountCurve or None")
        if points not in _POINT_COUNTS:
            raise InputError(f"points must be a power of two from 2**8 to 2**20, got {points!r}")
        self.intensity = intensity
        self.jump_rate = checked_scalar("jump_rate", jump_rate, at_least=0)
        self.copula = copula
        self.recovery = per_name("recovery", recovery, shape[0], at_least=0, at_most=1)
        self.discount = discount
        self.points = int(points)

    def select(self, names: Positions) -> "JointIntensities":
        dependence = self.copula.dependence
        if dependence.ndim:
            dependence = dependence[jnp.ix_(jnp.asarray(names), jnp.asarray(names))]
        parts = (*take((self.intensity, self.recovery), names), dependence)
        return eqx.tree_at(lambda model: (model.intensity, model.recovery, model.copula.dependence), self, parts)

    def _map(self, function: Callable[[Array], Tree], rows: Float[Array, "cases k"]) -> Tree:
        # On Sobol points a case takes up to 200 MB. One keeps a CPU busy; a GPU needs few launches.
        if self.recovery.size > 2 and len(rows) > 1:
            at_once = None if jax.default_backend() == "cpu" else min(len(rows), 16)
            return jax.lax.map(jax.checkpoint(function), rows, batch_size=at_once)
        return jax.vmap(function)(rows)

    def grid(self, times: Float[Array, "..."]) -> TimeGrid:
        return TimeGrid(times, self.intensity.bend())

    def marginal_rates(self, grid: TimeGrid) -> tuple[Float[Array, "names nodes"], Float[Array, "names nodes"]]:
        return cir_rates(self.intensity, grid, self.jump_rate)

    def log_dependence(
        self, early: Float[Array, " names"], late: Float[Array, " open"], dates: Float[Array, " dates"]
    ) -> Float[Array, " corners"]:
        if early.size == 1:
            return jnp.zeros(2**late.size, early.dtype)
        # A jump at u costs name i its size times B_i(t_i - u), so the integrand has a kink at each date.
        # It is continuous there, which lets the dates move without a boundary term.
        factor, ends = self.intensity, jnp.sort(dates)
        speed = jnp.max(abs(factor.mean_reversion) + 2 * factor.volatility + factor.jump_mean)
        before, masses = segment_rule(jnp.diff(ends, prepend=0.0), speed, factor.bend())
        times = jnp.stack([early, jnp.append(late, early[late.size :])], axis=1) if late.size else early[:, None]
        left = ((times[:, :, None] - ends)[..., None] + before).reshape(early.size, -1)
        loadings = jax.vmap(lambda one, t: one.loading(t)[0])(factor, jnp.where(left > 0, left, 0.0))
        exposures = (factor.jump_mean[:, None] * loadings).reshape(*times.shape, -1)
        shared = shared_loss(self.copula, jnp.moveaxis(exposures, -1, 0), corners(late.size, early.size), self.points)
        return self.jump_rate * matmul(masses.ravel(), shared)
