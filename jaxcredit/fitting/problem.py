"""The errors of a jump-diffusion model against one issuer's quotes."""

import functools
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
from jaxcredit.pricing.bonds import BASIS_POINT, bond_value, default_free_value, price_from_yield, yield_and_dv01
from jaxcredit.pricing.legs import Legs, period_legs
from jaxcredit.pricing.quote_terms import QuoteTerms


class Details(NamedTuple):
    """Figures for each row of a problem's quotes, and for each of its bonds."""

    model: Float[Array, " quotes"]
    error_bp: Float[Array, " quotes"]
    market_yield: Float[Array, " bonds"]
    default_free: Float[Array, " bonds"]


@final
class QuoteProblem(AbstractProblem):
    """Padded quotes: clean prices of `bonds`, then spreads or upfronts of `swaps`. Spare rows have weight 0.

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
    swap_terms: QuoteTerms | None  # None if every swap has a par spread
    quoted_recovery: Float[Array, ""]

    @property
    def bond_count(self) -> int:
        """Rows that belong to bonds, spare ones included."""
        return 0 if self.bonds is None else self.bonds.shape[-1]

    @property
    def curve(self) -> DiscountCurve | None:
        """The padded curve."""
        if self.pillar_times is None or self.pillar_rates is None:
            return None
        return DiscountCurve(self.pillar_times, self.pillar_rates)

    def model(self, values: Float[Array, " parameters"]) -> JumpDiffusion:
        """The model with these parameter values, on the padded curve."""
        named = dict(zip(parameter_names(self.copula), jnp.unstack(values), strict=True))
        return JumpDiffusion.from_parameters(named, self.copula, self.curve)

    def _upfronts(self, shift: Array | float = 0.0) -> tuple[Float[Array, " swaps"], Float[Array, " swaps"]]:
        """The swaps' upfronts with `shift` added to their quoted spreads, and their rise for 1 bp more."""
        assert self.swap_terms is not None and self.swaps is not None
        given, curve = self.market[self.bond_count :], self.curve or DiscountCurve.flat(0.0)
        terms = self.swap_terms._replace(upfront=jnp.where(self.swap_terms.by_upfront, given, 0.0))
        spreads = terms.spreads(self.swaps, given, curve, self.quoted_recovery) + shift
        convert = functools.partial(terms.converted, self.swaps, discount=curve, recovery=self.quoted_recovery)
        return jax.jvp(convert, (spreads,), (jnp.full_like(spreads, BASIS_POINT),))

    def units(self) -> tuple[Float[Array, " quotes"], Float[Array, " bonds"]]:
        """The change of each quote that counts as one basis point, and the bonds' market yields."""
        spreads = jnp.full_like(self.market[self.bond_count :], BASIS_POINT)
        if self.swap_terms is not None:
            spreads = jnp.where(self.swap_terms.by_upfront, self._upfronts()[1], spreads)
        if self.bonds is None:
            return spreads, spreads[:0]
        yields, dv01 = yield_and_dv01(self.bonds, self.market[: self.bond_count])
        return jnp.concatenate([dv01, spreads]), yields

    def shifted(self, shift: Float[Array, ""]) -> Float[Array, " quotes"]:
        """The quotes with a decimal `shift` added to every yield and spread."""
        market = self.market[self.bond_count :] + shift
        if self.swap_terms is not None:
            market = jnp.where(self.swap_terms.by_upfront, self._upfronts(shift)[0], market)
        if self.bonds is None:
            return market
        return jnp.concatenate([price_from_yield(self.bonds, self.units()[1] + shift), market])

    def _swap_quotes(self, legs: Legs) -> Float[Array, " swaps"]:
        """The model's quotes. A quoted spread is the market's, plus the error in upfront over that of 1 bp."""
        if (terms := self.swap_terms) is None:
            return legs.par_spread
        upfront, (market, per_bp) = legs.clean_value(terms.coupon) / legs.settlement_discount, self._upfronts()
        quoted = self.market[self.bond_count :] + BASIS_POINT * (upfront - market) / per_bp
        return jnp.where(terms.at_par, legs.par_spread, jnp.where(terms.by_upfront, upfront, quoted))

    def residuals(self, values: Float[Array, " parameters"]) -> tuple[Float[Array, " rows"], Details]:
        model = self.model(values)
        structure = model.term_structure(jnp.concatenate([c.times for c in (self.bonds, self.swaps) if c is not None]))
        quoted, default_free = [], self.market[:0]
        if self.bonds is not None:
            quoted.append(bond_value(structure, model.recovery, self.bonds) - self.bonds.accrued)
            default_free = default_free_value(structure, self.bonds) - self.bonds.accrued
        if self.swaps is not None:
            quoted.append(self._swap_quotes(period_legs(structure, model.recovery, self.swaps)))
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
    market, weights, rows, offset, terms = [], [], [], 0, None
    for quotes, contracts in ((bonds, book), (swaps, periods)):
        if quotes is not None and contracts is not None:
            count = contracts.shape[0]
            values = quotes.values
            if isinstance(quotes, CDSQuotes) and not quotes.at_par:
                own = QuoteTerms.of(quotes)
                values = np.where(own.by_upfront, own.upfront, values)
                terms = jax.tree.map(functools.partial(np.take, indices=np.arange(count), mode="clip"), own)
            market.append(extend(values, count))
            weights.append(extend(quotes.weights, count, repeat=False))
            rows.append(offset + np.arange(len(quotes)))
            offset += count
    pillars: tuple[np.ndarray | None, ...] = (None, None, None)
    if curve is not None:
        times, rates, spare = padded_curve(curve)
        pillars = times, rates, curve_weight * (np.arange(len(times)) >= spare)
    numbers = np.concatenate(market), np.concatenate(weights), np.asarray(inverse_scale), *pillars
    arrays = jax.tree.map(lambda array: array.astype(float_type(), copy=False), numbers)
    recovery = np.asarray(0.0 if swaps is None else swaps.recovery, float_type())
    return QuoteProblem(copula, book, periods, *arrays, terms, recovery), np.concatenate(rows)
