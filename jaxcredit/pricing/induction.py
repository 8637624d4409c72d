"""The value of a bond's calls and puts under the jump diffusion, by backward induction over both factors.

The induction without exercise gives the straight bond S, and the one with it S - O. Both steps are linear, so it
carries S and O: where no state exercises, O stays exactly 0. A second O skips every other chance within an American
window. The two differ by as much as the first falls short of exercise at any moment.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.numerics.interpolation import chebyshev_points
from jaxcredit.numerics.safe import matmul
from jaxcredit.numerics.smoothing import rounded_gain
from jaxcredit.pricing.exercise_steps import STEP_POINTS, Steps
from jaxcredit.pricing.lattice import Dynamics, Lattice, Move
from jaxcredit.pricing.option_terms import Marks, Rights

# The exercise decision is spread over this many cells to either side.
_BLUR = 1.5


class _Step(NamedTuple):
    move: Move
    match: Float[Array, ""]  # the discount that makes the rate factor match the curve
    credit_income: Float[Array, "x points"]  # times the next: the payments and recovery within the step
    rate_income: Float[Array, "points y"]
    call: Float[Array, " y"]
    put: Float[Array, ""]
    chances: Float[Array, "2"]
    freshness: Float[Array, "2 2"]


def _plan(dynamics: Dynamics, lattice: Lattice, steps: Steps) -> tuple[_Step, Float[Array, ""]]:
    """Every step, and today's make-whole amount. Claims that fall due within a step are valued in closed form."""
    claims, spans, (credit_states, rate_states) = steps.claims, steps.spans, lattice.grids.nodes
    offsets = spans[:, None] * chebyshev_points(STEP_POINTS).astype(spans.dtype)
    log_match = dynamics.log_match(jnp.concatenate([claims.times, (steps.times[:-1, None] + offsets).ravel()]))
    at_claims, at_points = log_match[: claims.times.size], log_match[claims.times.size :].reshape(offsets.shape)
    matched, inside = (
        jnp.exp(at_claims - matmul(at_points[:, 0], steps.membership)),
        jnp.exp(at_points - at_points[:, :1]),
    )
    waits = claims.times - matmul(steps.times[:-1], steps.membership)
    amounts = matched * jnp.stack([claims.amounts, claims.replaced * jnp.exp(-steps.make_whole_spread * waits)])
    paid, replaced = matmul(steps.membership, amounts[..., None] * steps.payment_weights)
    at_default = inside * (dynamics.recovery * steps.recovered - steps.forfeited)

    loadings = jax.lax.optimization_barrier(dynamics.factors.loading(offsets.ravel()))
    (credit, rate), (slope, _) = (part.reshape(2, *offsets.shape) for part in loadings)
    zero_rates, spreads, default_rates = jnp.unstack(dynamics.grid.at(dynamics.from_zero, offsets), axis=-1)
    states = credit_states[:, None]
    credit_income = (paid + at_default * default_rates)[:, None] + (at_default * slope)[:, None] * states
    credit_income *= jnp.exp(-(offsets * spreads)[:, None] - credit[:, None] * states)
    rate_income = jnp.exp(-(offsets * zero_rates)[..., None] - rate[..., None] * rate_states)

    moves, match = lattice.moves(dynamics, spans), inside[:, -1]
    incomes = jnp.sum(replaced[..., None] * rate_income, axis=1)
    redemptions = _redemptions(moves.rate, match * jnp.exp(-steps.make_whole_spread * spans), incomes)
    rights = Rights._make(part[:, None] for part in steps.rights)
    calls, puts = rights.call_price(redemptions) - rights.carried, steps.rights.put - steps.rights.carried
    plan = _Step(moves, match, credit_income, rate_income, calls, puts, steps.chances, steps.freshness)
    return plan, matmul(redemptions[0], lattice.grids.start[1])


def _redemptions(halves: Float[Array, "steps y y"], discounts: Array, incomes: Array) -> Float[Array, "steps y"]:
    """At each step's start, the payments that a make-whole call replaces, at the default-free rate plus its spread."""

    def back(value: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        half, discount, income = step
        return (discount * matmul(matmul(value, half), half) + income,) * 2

    return jax.lax.scan(back, jnp.zeros_like(incomes[0]), (halves, discounts, incomes), reverse=True)[1]


def _blur(values: Float[Array, "x claims y"]) -> Float[Array, "x claims y"]:
    """How much the values change across the cells that a decision is spread over."""
    padded = jnp.pad(values, ((1, 1), (0, 0), (1, 1)), mode="edge")
    down, across = padded[2:, :, 1:-1] - padded[:-2, :, 1:-1], padded[1:-1, :, 2:] - padded[1:-1, :, :-2]
    return _BLUR / 2 * jnp.sqrt(down**2 + across**2 + 1e-10)


def _share(gap: Array, blur: Array) -> Array:
    """The slope of `rounded_gain`: how much of a cell exercises."""
    return jax.jvp(lambda x: rounded_gain(x, blur), (gap,), (jnp.ones_like(gap),))[1]


def _back(lattice: Lattice, values: Float[Array, "x 3 y"], step: _Step) -> tuple[Array, tuple[Array, Array]]:
    """The straight bond and both options one step earlier, and the shares of cells that are called and put."""
    values = step.match * lattice.back(values, step.move)
    straight = values[:, :1] + matmul(step.credit_income, step.rate_income)[:, None]
    held = straight - values[:, 1:]
    call, put = held - step.call, step.put - held
    # A make-whole price moves with rates as the bond does, which leaves little to blur.
    blur = _blur(held - (step.call - step.call[0]))
    # A kink that the last step left needs no more smoothing, which would add up to a bias.
    call_blur, put_blur = (blur * (fresh[:, None] + 1e-3) for fresh in step.freshness)
    options = values[:, 1:] + step.chances[:, None] * (rounded_gain(call, call_blur) - rounded_gain(put, put_blur))
    shares = _share(call, call_blur)[:, :1], _share(put, put_blur)[:, :1]
    return jnp.concatenate([straight, options], axis=1), shares


class Induction(NamedTuple):
    """The option's value at settlement if it is not exercised then, on both schedules; if called; and if put."""

    waiting: Float[Array, "2"]
    called: Float[Array, ""]
    put: Float[Array, ""]
    lattice: Lattice
    shares: tuple[Array, Array]

    @classmethod
    def of(cls, dynamics: Dynamics, steps: Steps, marks: Marks, states: int) -> "Induction":
        """On a grid of `states` for each factor."""
        lattice = Lattice.of(dynamics, steps.horizon, steps.times[-1], states)
        plan, redemption = _plan(dynamics, lattice, steps)
        nothing = jnp.zeros((states, 3, states), redemption.dtype)
        values, shares = jax.lax.scan(lambda later, step: _back(lattice, later, step), nothing, plan, reverse=True)
        called = marks.price - steps.now.call_price(redemption / marks.settlement_discount)
        waiting = lattice.today(values)[1:] / marks.settlement_discount
        return cls(waiting, called, marks.price - steps.now.put, lattice, shares)

    @property
    def value(self) -> Float[Array, ""]:
        """The calls' value to the issuer less the puts' to the holder."""
        fine, coarse = jnp.clip(self.waiting, self.called, self.put)
        return jnp.clip(2 * fine - coarse, self.called, self.put)

    def call_probability(self, dynamics: Dynamics, steps: Steps) -> Float[Array, ""]:
        """The probability, under the pricing measure, that a call comes before default, a put and maturity."""

        def back(later: Array, step: tuple[Move, Array, tuple[Array, Array]]) -> tuple[Array, None]:
            move, chance, (called, put) = step
            waiting = self.lattice.back(later, move)
            return waiting + chance * (called * (1 - waiting) - put * waiting), None

        parts = self.lattice.moves(dynamics, steps.spans, discounted=False), steps.chances[:, 0], self.shares
        later = self.lattice.today(jax.lax.scan(back, jnp.zeros_like(self.shares[0][0]), parts, reverse=True)[0])[0]
        later = jnp.where(self.waiting[0] >= self.put, 0.0, jnp.clip(later, 0.0, 1.0))
        return jnp.where(self.waiting[0] <= self.called, 1.0, later)
