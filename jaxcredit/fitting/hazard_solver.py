"""The kernel of the bootstrap: hazards from par spreads, for all names at once."""

import dataclasses
from collections.abc import Callable
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.instruments.swap import Periods
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.numerics.hoisting import hoisted
from jaxcredit.pricing.legs import Legs, period_legs

# Default within half a minute: as good as at once. It ends the search and caps no result.
INSTANT_HAZARD = 1e6
_MAX_STEPS = 100


@final
class Strip(eqx.Module):
    """Par spreads of several names on the same swaps, in order of maturity. Each maturity is a pillar."""

    periods: Periods
    spreads: Float[Array, "names pillars"]
    recovery: Float[Array, " names"]
    discount: DiscountCurve

    def legs(self, hazards: Float[Array, "names pillars"], periods: Periods | None = None) -> Legs:
        """The legs of the quoted swaps, or of other `periods`, at these hazards."""
        model = HazardModel(HazardCurve(self.periods.maturity, hazards), self.discount, self.recovery)
        return period_legs(model.term_structure(self.periods.times), self.recovery, periods or self.periods)


def take_swaps(periods: Periods, index: Array | np.ndarray) -> Periods:
    """Some of the swaps, on the same dates."""
    fields = (field.name for field in dataclasses.fields(periods) if field.name not in ("times", "day_number"))
    return Periods(times=periods.times, **{name: getattr(periods, name)[index] for name in fields})


def _search(strip: Strip) -> Float[Array, "names pillars"]:
    """Newton's method pillar by pillar. A quote out of reach leaves its hazard at 0 or instant default."""
    columns = jnp.arange(strip.spreads.shape[1], dtype=jnp.int32)
    tolerance = float(jnp.finfo(strip.spreads.dtype).eps) ** 0.55

    def solve_pillar(hazards: Array, pillar: Array) -> tuple[Array, None]:
        swap, spread = take_swaps(strip.periods, pillar), strip.spreads[:, pillar]

        def with_hazard(hazard: Array) -> Array:
            return jnp.where(columns >= pillar, hazard[:, None], hazards)

        excess = hoisted(lambda hazard: strip.legs(with_hazard(hazard), swap).clean_value(spread), spread)

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            hazard, _, count = state
            value, slope = jax.jvp(excess, (hazard,), (jnp.ones_like(hazard),))
            # The value is concave in the hazard, so steps from below never pass the root.
            fallback = jnp.where(value < 0, 8 * hazard + 1, hazard / 8)
            moved = jnp.clip(jnp.where(slope > 0, hazard - value / slope, fallback), 0, INSTANT_HAZARD)
            return moved, jnp.any(jnp.abs(moved - hazard) > tolerance * (1 + hazard)), count + 1

        start = (spread / (1 - strip.recovery), jnp.array(True), jnp.int32(0))
        hazard, _, _ = jax.lax.while_loop(lambda state: state[1] & (state[2] < _MAX_STEPS), step, start)
        return with_hazard(hazard), None

    return jax.lax.scan(solve_pillar, jnp.zeros_like(strip.spreads), columns)[0]


def differentiable(strip: Strip, hazards: Float[Array, "names pillars"]) -> Float[Array, "names pillars"]:
    """The solved `hazards`, with the derivatives in `strip` that keep every quote matched."""

    def solve_linear(linear: Callable[[Array], Array], target: Array) -> Array:
        # Names do not interact, so one product for each pillar gives every name's triangular Jacobian.
        units = jnp.eye(target.shape[1], dtype=target.dtype)
        jacobian = jax.vmap(lambda unit: linear(jnp.broadcast_to(unit, target.shape)), out_axes=-1)(units)
        jacobian = jnp.where((jacobian == 0) & (units > 0), 1.0, jacobian)
        return jax.scipy.linalg.solve_triangular(jacobian, target[..., None], lower=True)[..., 0]

    def excess(values: Array) -> Array:
        return strip.legs(values).clean_value(strip.spreads)

    return jax.lax.custom_root(excess, hazards, lambda _, solved: solved, solve_linear)


@jax.jit
def solve_strip(strip: Strip) -> tuple[Float[Array, "names pillars"], Float[Array, "names pillars"], Array]:
    """The hazards, each quote's par spread less the market's, and which quotes are matched."""
    fixed = jax.lax.stop_gradient(strip)
    hazards = _search(fixed)
    errors = fixed.legs(hazards).par_spread - fixed.spreads
    matched = jnp.abs(errors) <= 300 * float(jnp.finfo(errors.dtype).eps) * (0.1 + fixed.spreads)
    return differentiable(strip, hazards), errors, matched


@jax.jit
def reachable_spreads(strip: Strip, hazards: Float[Array, "names pillars"], pillar: Array) -> Float[Array, "2 names"]:
    """The lowest and highest spread at each name's `pillar`, given its earlier hazards."""
    later = jnp.arange(hazards.shape[1], dtype=pillar.dtype) >= pillar[:, None]

    def spread_at(hazard: Array) -> Array:
        spreads = strip.legs(jnp.where(later, hazard, hazards)).par_spread
        return jnp.take_along_axis(spreads, pillar[:, None], axis=1)[:, 0]

    return jax.vmap(spread_at)(jnp.array([0, INSTANT_HAZARD], hazards.dtype))
