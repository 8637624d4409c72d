"""The jump diffusion on a grid of both factors: what one step back in time does to a value."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.copulas.jump_series import TERMS, cross_series
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.cir import CIRFactor, stacked
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.models.smooth_structure import SmoothTermStructure
from jaxcredit.models.state_grid import StateGrid, state_grid
from jaxcredit.numerics.propagators import propagators
from jaxcredit.numerics.safe import matmul
from jaxcredit.numerics.time_grid import TimeGrid


class Dynamics(NamedTuple):
    """What all the bonds of an issuer share. Both factors are in one, intensity first, so that they compile once.

    `from_zero` holds the zero rate, the spread and the default rate at the nodes of `grid`, were both states 0.
    """

    factors: CIRFactor
    jump_rate: Float[Array, ""]
    cross: Float[Array, "terms terms"]
    recovery: Float[Array, ""]
    grid: TimeGrid
    from_zero: Float[Array, "nodes 3"]
    curve: DiscountCurve | None
    own_zero_rates: Float[Array, " nodes"]

    @classmethod
    def of(cls, model: JumpDiffusion, structure: SmoothTermStructure) -> "Dynamics":
        """From the model and its term structure, as far as that is valid."""
        grid, factors = structure.grid, stacked(model.intensity, model.short_rate)
        own = model.short_rate.marginal_rate(grid, model.jump_rate)
        (credit, slope), (rate, _) = model.intensity.loading(grid.times), model.short_rate.loading(grid.times)
        started = grid.times > 0
        per_year = jnp.where(started, jnp.stack([rate, credit]) / jnp.where(started, grid.times, 1.0), 1.0)
        today = model.short_rate.x0 * per_year[0], model.intensity.x0 * per_year[1], model.intensity.x0 * slope
        from_zero = jnp.stack([own, structure.spreads, structure.default_rates], axis=1) - jnp.stack(today, axis=1)
        cross = model.jump_rate * cross_series(model.copula)
        return cls(factors, model.jump_rate, cross, model.recovery, grid, from_zero, model.discount, own)

    def log_match(self, times: Float[Array, " times"]) -> Float[Array, " times"]:
        """The log of the market's discount factor over that of the rate factor alone."""
        if self.curve is None:
            return jnp.zeros_like(times)
        return times * (self.grid.at(self.own_zero_rates, times) - self.curve.mean_rate(times))


class Move(NamedTuple):
    """One step: half of it for each factor alone, the joint part of the jumps, then the other half."""

    credit: Float[Array, "x x"]
    rate: Float[Array, "y y"]  # transposed
    span: Float[Array, ""]


class Lattice(NamedTuple):
    """Values on it have the axes (intensity, claim, short rate), so that each factor acts by one product."""

    grids: StateGrid  # of both factors
    credit_jumps: Float[Array, "terms*x x"]
    rate_jumps: Float[Array, "terms*y y"]
    twice: Float[Array, "terms*y y"]

    @classmethod
    def of(cls, dynamics: Dynamics, horizon: Array, end: Array, states: int) -> "Lattice":
        """Fine where the factors are likely until `horizon`, and wide enough until `end`."""
        grids = jax.vmap(lambda factor: state_grid(factor, dynamics.jump_rate, horizon, end, states))(dynamics.factors)
        jumps = _rate_transposed(grids.jump)
        left, right = jax.lax.scan(lambda power, _: (matmul(power, jumps), power), jumps, length=TERMS)[1].swapaxes(
            0, 1
        )
        mixed = matmul(dynamics.cross, right.reshape(TERMS, -1))
        # Two joint jumps in one step, to the leading term of the series. It makes the step of second order.
        twice = (np.arange(TERMS) == 1).astype(end.dtype)[:, None, None] * dynamics.cross[0, 0] ** 2 / 2 * right[1]
        return cls(grids, *(part.reshape(-1, states) for part in (left, mixed, twice)))

    def moves(self, dynamics: Dynamics, spans: Float[Array, " steps"], discounted: bool = True) -> Move:
        """The steps of these lengths. Default ends a claim, and it is `discounted` at the rate factor."""
        rates = (self.grids.nodes + dynamics.factors.shift[:, None]) * np.array([[1], [discounted]], spans.dtype)
        generators = _rate_transposed(self.grids.generator - jax.vmap(jnp.diag)(rates))
        credit, rate = propagators(generators, spans / 2)
        return Move(credit, rate, spans)

    def back(self, values: Float[Array, "x claims y"], move: Move) -> Float[Array, "x claims y"]:
        """What `values` at the end of a step are worth at its start."""
        rows, claims, columns = values.shape

        def half(table: Array) -> Array:
            moved = matmul(move.credit, table.reshape(rows, -1))
            return matmul(moved.reshape(-1, columns), move.rate)

        middle = half(values)
        terms = matmul(self.credit_jumps, middle.reshape(rows, -1)).reshape(TERMS, rows * claims, columns)
        joint = move.span * (self.rate_jumps + move.span * self.twice)
        return half(middle + matmul(terms.swapaxes(0, 1).reshape(rows * claims, -1), joint)).reshape(values.shape)

    def today(self, values: Float[Array, "x claims y"]) -> Float[Array, " claims"]:
        """The values at today's states."""
        return matmul(self.grids.start[0], matmul(values, self.grids.start[1]))


def _rate_transposed(matrices: Float[Array, "2 n n"]) -> Float[Array, "2 n n"]:
    return jnp.stack([matrices[0], matrices[1].T])
