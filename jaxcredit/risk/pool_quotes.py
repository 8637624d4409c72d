"""The CDS quotes behind a pool's curves, and the chain rule from hazards to them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import checked
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.fitting.bootstrap import Bootstrap, Group, combined_model
from jaxcredit.fitting.hazard_solver import Strip, differentiable
from jaxcredit.instruments.cds import CDS
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.pricing.bonds import BASIS_POINT


class PoolQuotes(NamedTuple):
    """Solved CDS quotes of all names, whose curves share `pillars`."""

    groups: Sequence[Group]
    pillars: Float[Array, " pillars"]

    @classmethod
    def of(cls, source: Bootstrap | HazardModel, horizon: float) -> "PoolQuotes":
        """The quotes of a bootstrap. For bare curves, the par spreads of swaps that end at their pillars.

        The last hazard goes on for ever, so its swap is made to reach `horizon`.
        """
        if isinstance(source, Bootstrap):
            return cls(source.groups, source.pillars)
        times = np.array(jax.device_get(source.curve.times), float)
        times[-1] = max(times[-1], horizon) if times.size > 1 else horizon
        return cls([_par_group(source, CDS.from_years(times))], checked("pillars", times))

    @property
    def spreads(self) -> list[Array]:
        """The quotes, one table for each group."""
        return [group.strip.spreads for group in self.groups]

    def curves(self, spreads: Sequence[Array]) -> HazardCurve:
        """The names' curves as a function of `spreads`, which must have the values that were solved for."""
        moved = []
        for group, spread in zip(self.groups, spreads, strict=True):
            strip = eqx.tree_at(lambda strip: strip.spreads, group.strip, spread)
            hazards = differentiable(strip, jnp.where(group.matched.all(axis=1, keepdims=True), group.hazards, 0.0))
            moved.append(group._replace(strip=strip, hazards=hazards, matched=jnp.ones_like(group.matched)))
        return combined_model(moved, self.pillars).curve

    def deltas(self, by_hazard: Float[np.ndarray, "names pillars"]) -> Float[np.ndarray, "names pillars"]:
        """Money per basis point of each quote, from money per unit of each hazard. It is 0 where none is quoted."""
        return self._laid_out(_pulled_back(self, checked("deltas", by_hazard))) * BASIS_POINT

    def own_deltas(self, horizon: float) -> tuple[Float[np.ndarray, " names"], Float[np.ndarray, " names"]]:
        """The maturity of each name's quoted swap nearest `horizon`, and that swap's value per basis point."""
        annuities, pillars = self._laid_out(_annuities(self.groups)), jax.device_get(self.pillars)
        nearest = np.argmin(np.where(annuities > 0, np.abs(pillars - horizon), np.inf), axis=1)
        return pillars[nearest], BASIS_POINT * annuities[np.arange(len(nearest)), nearest]

    def _laid_out(self, tables: Any) -> Float[np.ndarray, "names pillars"]:
        pillars, groups, tables = jax.device_get((self.pillars, self.groups, tables))
        full = np.zeros((sum(map(len, tables)), pillars.size))
        for group, table in zip(groups, tables, strict=True):
            columns = np.abs(group.strip.periods.maturity[:, None] - pillars).argmin(axis=1)
            full[group.members[:, None], columns] = table
        return full


@jax.jit
def _par_group(model: HazardModel, swaps: CDS) -> Group:
    hazards = model.curve.hazards
    # A name that loses nothing has no spread, and no risk; any recovery will do for it.
    strip = Strip(swaps.periods, hazards, jnp.where(model.recovery < 1, model.recovery, 0.0), model.discount)
    strip = eqx.tree_at(lambda strip: strip.spreads, strip, strip.legs(hazards).par_spread)
    positions = (jnp.arange(size, dtype=jnp.int32) for size in hazards.shape)
    return Group(strip, hazards, jnp.zeros_like(hazards), jnp.ones(hazards.shape, bool), *positions)


@jax.jit
def _pulled_back(quotes: PoolQuotes, by_hazard: Array) -> list[Array]:
    return jax.grad(lambda spreads: jnp.sum(quotes.curves(spreads).hazards * by_hazard))(quotes.spreads)


@jax.jit
def _annuities(groups: Sequence[Group]) -> list[Array]:
    return [group.strip.legs(group.hazards).risky_annuity for group in groups]


@jax.jit
def parallel_moves(quotes: PoolQuotes) -> tuple[Float[Array, "names pillars"], Float[Array, "names pillars"]]:
    """The first and second derivatives of the hazards as all quotes rise together, per basis point."""

    def hazards(shift: Array) -> Array:
        return quotes.curves([spread + BASIS_POINT * shift for spread in quotes.spreads]).hazards

    zero = jnp.zeros((), quotes.pillars.dtype)
    return jax.jvp(lambda shift: jax.jvp(hazards, (shift,), (zero + 1,))[1], (zero,), (zero + 1,))
