"""The errors of a jump-diffusion model against one issuer's quotes."""

from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.engine.solver import AbstractProblem
from jaxcredit.fitting.padding import extend, padded_bonds, padded_curve, padded_periods
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.quotes import BondQuotes, CDSQuotes
from jaxcredit.instruments.swap import Periods
from jaxcredit.models.jump_diffusion import JumpDiffusion, parameter_names
from jaxcredit.numerics.safe import log1p_ratio
from jaxcredit.precision import float_type
from jaxcredit.pricing.bonds import BASIS_POINT, bond_value, default_free_value, yield_and_dv01
from jaxcredit.pricing.legs import period_legs


class Details(NamedTuple):
    """Figures for each row of a problem's quotes, and for each of its bonds."""

    model: Float[Array, " quotes"]
    error_bp: Float[Array, " quotes"]
    market_yield: Float[Array, " bonds"]
    default_free: Float[Array, " bonds"]


@final
class QuoteProblem(AbstractProblem):
    """Padded quotes: clean prices of `bonds`, then par spreads of `swaps`. Spare rows have weight 0.

    The residuals are those quotes' errors, then the curve's pillars against the rate factor alone.
    """

    copula: str = eqx.field(static=True)
    bonds: Bond | None
    swaps: Periods | None
    market: Float[Array, " quotes"]
    weights: Float[Array, " quotes"]
    inverse_scale: Float[Array, ""]  # of the robust loss, per bp; 0 is least squares
    pillar_times: Float[Array, " pillars"] | None
    pillar_rates: Float[Array, " pillars"] | None
    pillar_weights: Float[Array, " pillars"] | None

    @property
    def bond_count(self) -> int:
        """Rows that belong to bonds, spare ones included."""
        return 0 if self.bonds is None else self.bonds.shape[-1]

    def model(self, values: Float[Array, " parameters"]) -> JumpDiffusion:
        """The model with these parameter values, on the padded curve."""
        curve = None
        if self.pillar_times is not None and self.pillar_rates is not None:
            curve = DiscountCurve(self.pillar_times, self.pillar_rates)
        named = dict(zip(parameter_names(self.copula), jnp.unstack(values), strict=True))
        return JumpDiffusion.from_parameters(named, self.copula, curve)

    def units(self) -> tuple[Float[Array, " quotes"], Float[Array, " bonds"]]:
        """The change of each quote that counts as one basis point, and the bonds' market yields."""
        spreads = jnp.full_like(self.market[self.bond_count :], BASIS_POINT)
        if self.bonds is None:
            return spreads, spreads[:0]
        yields, dv01 = yield_and_dv01(self.bonds, self.market[: self.bond_count])
        return jnp.concatenate([dv01, spreads]), yields

    def residuals(self, values: Float[Array, " parameters"]) -> tuple[Float[Array, " rows"], Details]:
        model = self.model(values)
        structure = model.term_structure(jnp.concatenate([c.times for c in (self.bonds, self.swaps) if c is not None]))
        quoted, default_free = [], self.market[:0]
        if self.bonds is not None:
            quoted.append(bond_value(structure, model.recovery, self.bonds) - self.bonds.accrued)
            default_free = default_free_value(structure, self.bonds) - self.bonds.accrued
        if self.swaps is not None:
            quoted.append(period_legs(structure, model.recovery, self.swaps).par_spread)
        units, yields = self.units()
        modelled = jnp.concatenate(quoted)
        errors = (modelled - self.market) / units
        # Squared, this is the Cauchy loss: quadratic within the scale and logarithmic beyond it.
        rows = self.weights * errors * jnp.sqrt(log1p_ratio((errors * self.inverse_scale) ** 2))
        if model.discount is not None and self.pillar_weights is not None:
            gaps = model.own_zero_rate(model.discount.times) - model.discount.zero_rates
            rows = jnp.concatenate([rows, gaps / BASIS_POINT * self.pillar_weights])
        return rows, Details(modelled, errors, yields, default_free)


def make_problem(
    bonds: BondQuotes | None,
    swaps: CDSQuotes | None,
    curve: DiscountCurve | None,
    copula: str,
    curve_weight: float,
    inverse_scale: float,
) -> tuple[QuoteProblem, np.ndarray]:
    """The problem in NumPy arrays, and the rows in it of the real quotes."""
    book = None if bonds is None else padded_bonds(bonds.bonds)
    periods = None if swaps is None else padded_periods(swaps.swaps.periods)
    market, weights, rows, offset = [], [], [], 0
    for quotes, contracts in ((bonds, book), (swaps, periods)):
        if quotes is not None and contracts is not None:
            count = contracts.shape[0]
            market.append(extend(quotes.values, count))
            weights.append(extend(quotes.weights, count, repeat=False))
            rows.append(offset + np.arange(len(quotes)))
            offset += count
    pillars: tuple[np.ndarray | None, ...] = (None, None, None)
    if curve is not None:
        times, rates, spare = padded_curve(curve)
        pillars = times, rates, curve_weight * (np.arange(len(times)) >= spare)
    numbers = np.concatenate(market), np.concatenate(weights), np.asarray(inverse_scale), *pillars
    arrays = jax.tree.map(lambda array: array.astype(float_type(), copy=False), numbers)
    return QuoteProblem(copula, book, periods, *arrays), np.concatenate(rows)
