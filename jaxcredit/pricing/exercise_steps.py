"""One bond's life cut into the steps of an induction. Every window's ends are among the steps' ends."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcredit.instruments.bond import MOMENT, Bond
from jaxcredit.numerics.interpolation import basis, chebyshev_points, host_basis
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.safe import matmul
from jaxcredit.pricing.option_terms import (
    NEVER,
    Claims,
    Marks,
    Rights,
    claims_of,
    make_whole_spread,
    rights_at,
    windows_of,
)

# Within a step, the value of a payment is a polynomial in its time through this many points.
STEP_POINTS = 6
# Steps are even in the root of the time since this many years ago, and longer where nobody can exercise.
_HEAD_START = 0.02
_QUIET_DENSITY = 0.25
# The share of the options' life in which a factor moves by about a cell.
_CELL_TIME = 0.04


class Steps(NamedTuple):
    """Spare steps come last and have no length. `rights` holds at each step's start, and `now` at settlement.

    `membership` is 1 for the step that holds each claim. The three tables after it are weights on a step's points.
    """

    times: Float[Array, " steps+1"]
    horizon: Float[Array, ""]  # the last chance to exercise
    rights: Rights
    now: Rights
    chances: Float[Array, "steps 2"]  # 1 where the fine and the coarse induction may exercise
    freshness: Float[Array, "steps 2 2"]  # of a call, then of a put, in each of the two
    claims: Claims
    membership: Float[Array, "steps claims"]
    payment_weights: Float[Array, "claims points"]
    recovered: Float[Array, "steps points"]
    forfeited: Float[Array, "steps points"]
    make_whole_spread: Float[Array, ""]

    @property
    def spans(self) -> Float[Array, " steps"]:
        """Each step's length in years."""
        return jnp.diff(self.times)


def step_ends(bond: Bond, pairs: int) -> tuple[Float[Array, " steps+1"], Bool[Array, " steps"]]:
    """About `2 pairs` steps and one more for each short gap between dates, and which are first in their pair."""
    starts, ends, maturity, settlement = jax.lax.stop_gradient((*windows_of(bond)[:2], bond.maturity, bond.settlement))
    # An option that is open at settlement is exercised on the closed form, and needs no step of its own.
    dates = jnp.concatenate([starts, ends])
    dates = jnp.where(dates > settlement + MOMENT, jnp.minimum(dates, maturity), maturity)
    edges = jnp.concatenate([0 * maturity[None], jnp.sort(dates), maturity[None]])
    middles, roots = (edges[:-1] + edges[1:])[:, None] / 2, jnp.sqrt(edges + _HEAD_START)
    american = ((starts <= jnp.maximum(middles, settlement)) & (middles < ends)).any(axis=1)
    masses = jnp.cumsum(jnp.diff(roots) * jnp.where(american, 1.0, _QUIET_DENSITY))
    # The offset keeps round dates away from ties, which rounding would break at random.
    shares = jnp.diff(jnp.floor(pairs * masses / jnp.maximum(masses[-1], 1e-9) + 0.4871), prepend=0.0)
    counts = jnp.where(shares > 0, 2 * shares, jnp.where(jnp.diff(edges) > MOMENT, 1.0, 0.0))
    reached = jnp.cumsum(counts)
    number = np.arange(2 * pairs + 2 * starts.size + 1, dtype=edges.dtype)
    gap = jnp.sum(number[:, None] >= reached[:-1], axis=1, dtype=jnp.int32)
    within = number - (reached - counts)[gap]
    root = roots[gap] + jnp.diff(roots)[gap] * within / jnp.maximum(counts[gap], 1)
    times = jnp.where(number >= reached[-1], maturity, jnp.where(within == 0, edges[gap], root**2 - _HEAD_START))
    return times, (within % 2 == 0)[:-1]


@functools.cache
def _integrals() -> Float[np.ndarray, "points points"]:
    """The mean of each point's polynomial from 0 to each point."""
    nodes, weights = gauss_legendre(STEP_POINTS)
    return np.einsum("q,iqj->ij", weights, host_basis(STEP_POINTS, chebyshev_points(STEP_POINTS)[:, None] * nodes))


def _freshness(times: Array, rights: Rights, chances: Bool[Array, "steps 2"], horizon: Array) -> Array:
    """From 0 if a right's next chance follows at once, to 1 if the factors cross a cell of the grid before then."""
    is_open = jnp.stack([rights.call, rights.make_whole_floor, -rights.put], axis=1) < NEVER / 2
    dates = jnp.where(is_open[..., None] & chances[:, None], times[:, None, None], NEVER)
    waits = jax.lax.cummin(jnp.concatenate([dates[1:], jnp.full_like(dates[:1], NEVER)]), reverse=True)
    waits = jax.lax.stop_gradient(waits - times[:, None, None])
    call, whole, put = jnp.unstack(waits / (waits + _CELL_TIME * horizon + MOMENT), axis=1)
    return jnp.stack([jnp.where(is_open[:, :1], call, whole), put], axis=1)


def steps_of(bond: Bond, marks: Marks, pairs: int) -> Steps:
    """The steps of one bond."""
    times, leading = step_ends(bond, pairs)
    claims, spans, dtype = claims_of(bond, marks), jnp.diff(times), times.dtype
    # A payment on the day of a call still belongs to the holder, and so to the step before.
    later = (claims.times > times[:, None] + MOMENT).at[0].set(True).astype(dtype)
    membership = later[:-1] - later[1:]
    waits, lengths = claims.times - matmul(times[:-1], membership), matmul(spans, membership)
    weights = basis(STEP_POINTS, waits / jnp.where(lengths > 0, lengths, 1.0))
    means = _integrals().astype(dtype)

    def until_claims(amounts: Float[Array, " claims"]) -> Float[Array, "steps points"]:
        whole = (matmul(later[1:], amounts) * spans)[:, None] * means[-1]
        return whole + matmul(membership, (amounts * waits)[:, None] * matmul(weights, means))

    live = (times[:-1] > bond.settlement + MOMENT) & (spans > 0)
    rights, horizon = rights_at(bond, times[:-1]), jax.lax.stop_gradient(windows_of(bond).end.max())
    each, chances = Rights._make(part[1:] for part in rights), jnp.stack([live, live & leading], axis=1)
    return Steps(
        times,
        horizon,
        each,
        Rights._make(part[0] for part in rights),
        chances.astype(dtype),
        _freshness(times[:-1], each, chances, horizon),
        claims,
        membership,
        weights,
        until_claims(claims.recovered),
        until_claims(claims.forfeited),
        make_whole_spread(bond),
    )
