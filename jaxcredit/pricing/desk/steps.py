"""When a book's calls and puts can be used and what they pay, as tables made on the host."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.bond_parts import CALL, PUT, Values
from jaxcredit.pricing.desk.payments import MOMENT

# In a window, the longer of the two spacings of exercise dates is this share of the time from today, within limits.
_SPACING, _SHORTEST, _LONGEST = 0.125, 1 / 24, 0.51


class Moments(NamedTuple):
    """Some times in a bond's life. A strike is the price on the face left plus known accrued, or 0 for no right."""

    times: Float[Values, "*bonds moments"]
    flow: Int[Values, "*bonds moments"]  # the first payment that is not yet past
    pays: Bool[Values, "*bonds moments"]  # whether it is due at this time
    share: Float[Values, "*bonds moments"]  # how much of it has accrued otherwise
    call: Float[Values, "*bonds moments"]
    put: Float[Values, "*bonds moments"] | None
    make_whole: Float[Values, "*bonds moments"] | None


class Steps(NamedTuple):
    """The times of an induction: from the first chance to exercise to maturity, which the spare steps repeat."""

    moments: Moments
    coarse: Bool[Values, "*bonds steps"] | None  # every other date within a window; None if all rights are for a day
    opening: Moments  # at settlement
    make_whole_spread: Float[Values, "*bonds"]


def _place(host: Bond, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """`flow`, `pays` and `share` of `Moments`, the known accrued, the face left and the time of that payment."""
    assert host.exercise is not None
    due = host.times[host.flow_index]
    # One search serves all bonds once their times are set apart.
    apart = 1000.0 * np.arange(len(due))[:, None]
    flow = np.searchsorted((due + apart).ravel(), times + apart - MOMENT) - due.shape[1] * np.arange(len(due))[:, None]

    def at(table: Any, positions: np.ndarray = flow) -> np.ndarray:
        return np.take_along_axis(table, positions, axis=1)

    paid, start = at(due), at(host.exercise.accrual_start)
    pays = paid < times + MOMENT
    share = np.where(pays, 0.0, np.clip((times - start) / np.maximum(paid - start, MOMENT), 0, 1))
    face = 100.0 * (times < host.maturity[:, None] - MOMENT)
    if host.outstanding is not None:
        face = at(np.pad(host.outstanding, ((0, 0), (0, 1))), flow + pays)
    return flow, pays, share, share * at(host.exercise.coupons), face, paid


def moments(host: Bond, times: Float[np.ndarray, "bonds moments"], known: np.ndarray | None = None) -> Moments:
    """The rights in force at `times`, between settlement and maturity. `known` is the accrued by the day count."""
    assert host.exercise is not None
    windows: Any = host.exercise.windows
    flow, pays, share, accrued, face, _ = _place(host, times)
    *_, even, _, period_end = _place(host, windows.workout)
    inside = (windows.start[:, None] < times[..., None] + MOMENT) & (times[..., None] - MOMENT < windows.end[:, None])

    def strike(chosen: np.ndarray, sign: float) -> np.ndarray:
        best = np.argmin(np.where(inside, np.where(chosen, sign * windows.price, np.inf)[:, None], np.inf), axis=-1)
        price, gap, since, until, used = (
            np.take_along_axis(table, best, axis=1)
            for table in (windows.price, windows.workout_accrued - even, windows.workout, period_end, chosen)
        )
        # The day count fixes the accrued on a window's first day. Even accrual takes over by the next coupon.
        exact = gap * np.clip((until - times) / np.maximum(until - since, MOMENT), 0, 1)
        used = used & np.take_along_axis(inside, best[..., None], axis=-1)[..., 0] & (face > 0)
        return np.where(used, price * (face / 100) + (accrued + exact if known is None else known), 0.0)

    whole, puts = windows.make_whole > 0, windows.side == PUT
    rare = (strike(chosen, sign) if chosen.any() else None for chosen, sign in ((puts, PUT), (whole, CALL)))
    return Moments(times, flow.astype(np.int32), pays, share, strike((windows.side == CALL) & ~whole, CALL), *rare)


def induction_steps(host: Bond) -> Steps:
    """Every payment and window's edge from the first right on, and evenly spaced dates between them in a window."""
    assert host.exercise is not None
    windows: Any = host.exercise.windows
    last, settlement, used = host.maturity[:, None], host.settlement[:, None], windows.side != 0
    starts, ends = np.where(used, windows.start, last), np.where(used, windows.end, last)
    first, lasting = starts.min(axis=1, keepdims=True), ends > starts + MOMENT
    events = np.sort(np.maximum(np.hstack([host.times[host.flow_index], starts, ends]), first), axis=1)
    gaps = np.diff(events, prepend=first)
    pieces = (gaps > MOMENT).astype(int)
    if lasting.any():
        middles = (events - gaps / 2)[..., None]
        within = ((starts[:, None] < middles) & (middles < ends[:, None])).any(axis=-1)
        spacing = np.clip(_SPACING * (events - gaps), _SHORTEST, _LONGEST)
        pieces *= np.where(within, 2 * np.ceil(gaps / spacing).astype(int), 1)
    # A right at settlement itself is a bound on the price, and no step.
    pieces[:, 0] = first[:, 0] > settlement[:, 0] + MOMENT
    counts, source = pieces.sum(axis=1), np.repeat(np.arange(pieces.size), pieces.ravel())
    to_go = np.cumsum(pieces)[source] - 1 - np.arange(len(source))
    filled = np.arange(counts.max()) < counts[:, None]
    times, coarse = np.repeat(last.astype(float), counts.max(), axis=1), np.ones(filled.shape, bool)
    times[filled] = events.ravel()[source] - gaps.ravel()[source] * to_go / pieces.ravel()[source]
    coarse[filled] = to_go % 2 == 0
    found = moments(host, times)
    spread = windows.spread.max(axis=1)
    steps = found._replace(pays=found.pays & filled)
    opening = moments(host, np.asarray(settlement), np.asarray(host.accrued)[:, None])
    return Steps(steps, coarse if lasting.any() else None, opening, spread)
