"""One issuer's positions in every scenario. Arrays have standard sizes, so that issuers share compiled programs."""

import datetime
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.fitting.padding import extend, padded_bonds, padded_periods
from jaxcredit.instruments.book import Book
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.swap import Periods
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.precision import float_type
from jaxcredit.pricing.legs import swap_value
from jaxcredit.risk.greeks import SingleName
from jaxcredit.risk.stress_kernels import Move, Quoted, solve_scenarios, stressed_legs, stressed_prices
from jaxcredit.risk.stress_rates import MovedCurves
from jaxcredit.risk.stress_shocks import RateMoves, StressScenario

TENORS = (0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0)
_BATCH = 16


class Holding(NamedTuple):
    """The positions on one credit curve. `keys` are the names by which a shock reaches it, widest first.

    `periods` are those of a bootstrap's swaps, if they are known.
    """

    issuer: str
    keys: tuple[str, ...]
    ids: tuple[str, ...]
    book: Book
    model: SingleName
    periods: Periods | None = None


class Outcome(NamedTuple):
    """`misses` says, by a scenario's position, which par spread was out of reach."""

    values: Float[np.ndarray, " positions"]
    profits: Float[np.ndarray, "scenarios positions"]
    misses: dict[int, str]
    negative_states: list[int]  # the scenarios in which an option's induction reaches intensities below 0


class _Market(NamedTuple):
    rates: RateMoves
    spread: float
    share: float
    recovery: float


@functools.lru_cache(maxsize=64)
def _swaps(date: datetime.date | None, pillars: tuple[float, ...] | None) -> Periods:
    """The swaps that end at a hazard curve's pillars, or those of the usual tenors."""
    if date is None:
        return CDS.from_years(pillars or TENORS).periods
    if pillars is None:
        return CDS.from_dates(date, tenor=TENORS).periods
    return CDS.from_dates(date, [date + datetime.timedelta(max(int(365 * t + 0.01), 1)) for t in pillars]).periods


def _quoted(holding: Holding, curves: MovedCurves, book: Book) -> tuple[Quoted, Float[np.ndarray, " swaps"]]:
    """The kernel's constant arguments, and the maturities of the swaps that are not spare."""
    model = holding.model
    assert model.discount is not None
    own = tuple(jax.device_get(model.curve.times).tolist()) if isinstance(model, HazardModel) else None
    swaps = jax.device_get(holding.periods or _swaps(model.discount.date, own))
    periods, pillars = padded_periods(swaps), swaps.maturity
    if isinstance(model, HazardModel):
        times, hazards = jax.device_get((model.curve.times, model.curve.hazards))
        pillars = np.r_[times, times[-1] + np.arange(1, periods.shape[0] - len(times) + 1, dtype=times.dtype)]
        model = HazardModel(HazardCurve(pillars, extend(hazards, len(pillars))), curves.today, model.recovery)
    else:
        model = eqx.tree_at(lambda old: old.discount, model, curves.today)
    dated = (swaps, book.bonds, book.swaps and book.swaps.periods)
    horizon = max(part.times.max() for part in dated if part is not None)
    return jax.device_put(Quoted(model, periods, pillars, horizon)), np.asarray(swaps.maturity)


def _moves(markets: Sequence[_Market], curves: MovedCurves, spreads: np.ndarray, count: int, today: _Market) -> Any:
    """A full batch of the kernel's scenarios, and which of them are wanted."""
    amounts, shares, recoveries = (np.array(column) for column in list(zip(*markets, strict=True))[1:])
    # The intensity first takes the size that a flat curve would need, so its volatility and jumps keep in proportion.
    losses = np.array([1.0 if new == today.recovery else (1 - today.recovery) / (1 - new) for new in recoveries])
    rates = np.array([curves.zero_rates[market.rates] for market in markets])
    numbers = rates, recoveries, (1 + shares) * losses, spreads * (1 + shares[:, None]) + amounts[:, None]
    counts = np.array([0 if market == today else count for market in markets], np.int32)
    rows = [extend(array, _BATCH) for array in (*(array.astype(float_type()) for array in numbers), counts)]
    return jax.device_put((Move._make(rows), np.arange(_BATCH) < len(markets)))


def _miss(years: np.ndarray, wanted: np.ndarray, reached: np.ndarray) -> str:
    gaps = reached - wanted
    missed = ~(np.abs(gaps) <= 1e-9 + 300 * np.finfo(gaps.dtype).eps * (0.1 + np.abs(wanted)))
    if not missed.any():
        return ""
    at = int(np.argmax(np.where(missed, np.abs(gaps), 0)))
    cause = "needs a negative default intensity" if gaps[at] > 0 else "is more than any default intensity gives"
    return (
        f"a par spread of {1e4 * wanted[at]:,.2f} bp at {years[at]:.2g} years {cause}, "
        f"and the nearest is {1e4 * reached[at]:,.2f} bp"
    )


def stress_issuer(holding: Holding, scenarios: Sequence[StressScenario], curves: MovedCurves) -> Outcome:
    """Prices each distinct market once. A scenario that leaves the issuer alone is today's, and gains exactly 0."""
    book, recovery = jax.device_get(holding.book), float(jax.device_get(holding.model.recovery))
    today, credits = _Market((), 0.0, 0.0, recovery), [scenario.credit_of(holding.keys) for scenario in scenarios]
    recoveries = [recovery if credit.recovery is None else credit.recovery for credit in credits]
    markets = [
        today if credit.default else _Market(scenario.rates, *(credit.spreads or (0.0, 0.0)), new)
        for scenario, credit, new in zip(scenarios, credits, recoveries, strict=True)
    ]
    if recovery < 1 and (lossless := [s for s, m in zip(scenarios, markets, strict=True) if m.recovery == 1]):
        raise lossless[0].shocks[0].error(f"a recovery of 100% leaves {holding.issuer} no spread to hold")
    distinct = list(dict.fromkeys([today, *markets]))
    quoted, years = _quoted(holding, curves, book)
    unmoved = _moves([today], curves, np.zeros(quoted.periods.shape), 0, today)
    spreads = jax.device_get(solve_scenarios(quoted, *unmoved)[1])[0]
    bonds = book.bonds and jax.device_put(padded_bonds(book.bonds))
    periods = book.swaps and jax.device_put(padded_periods(book.swaps.periods))

    def batch(start: int) -> Any:
        moves, wanted = _moves(distinct[start : start + _BATCH], curves, spreads, len(years), today)
        stressed, reached = solve_scenarios(quoted, moves, wanted)
        prices = bonds and stressed_prices(stressed, wanted, bonds)
        return moves.spreads, reached, prices, periods and stressed_legs(stressed, wanted, periods)

    batches = jax.device_get([batch(start) for start in range(0, len(distinct), _BATCH)])
    targets, reached, prices, legs = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(distinct)], *batches)
    values, given_up, paid, per_recovery = _values(book, prices, legs)
    if not np.isfinite(values[0]).all():
        raise InputError(f"the model of {holding.issuer or 'the book'} gives no finite value before any shock")
    places = {market: row for row, market in enumerate(distinct)}
    rows = [places[market] for market in markets]
    profits = values[rows] - values[0]
    for row, credit in enumerate(credits):
        if credit.default:
            profits[row] = paid + per_recovery * recoveries[row] - given_up
    missed = [_miss(years, one[: len(years)], other[: len(years)]) for one, other in zip(targets, reached, strict=True)]
    return Outcome(
        values[0],
        profits + 0.0,
        {at: missed[row] for at, row in enumerate(rows) if row and missed[row]},
        [at for at, row in enumerate(rows) if prices is not None and prices[1][row].min() < -1e-4],
    )


def _values(book: Any, prices: Any, legs: Any) -> list[np.ndarray]:
    """Each position's value in each market. Then what a default today ends, and pays: at no recovery, and per unit."""
    parts = []
    if book.bonds is not None:
        values = prices[0][:, : len(book.face)] * book.face / 100
        left = book.face if book.bonds.outstanding is None else book.face * book.bonds.outstanding[:, 0] / 100
        parts.append((values, values[0], 0 * left, left))
    if (swaps := book.swaps) is not None:
        legs = jax.tree.map(lambda table: table[:, : swaps.shape[0]], legs)
        left, clean = swaps.notional * swaps.periods.covered_now, swaps.notional * legs.clean_value(swaps.coupon)
        parts.append((swap_value(legs, swaps), clean[0], left, -left))
    return [np.concatenate(column, axis=-1).astype(np.float64) for column in zip(*parts, strict=True)]
