"""The grid on which a pool's loss is counted. Its size is chosen on the host and fixes the compiled program."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError

MAX_STEPS = 2**17
# Names times grid points of one scenario, beyond which a price would take many minutes.
MAX_WORK = 2**25
_COMPACT_WORK = 1200
# A scenario's window misses less than exp(-24) of its probability, by Hoeffding's inequality.
_WINDOW_EXPONENT = 24
# A series has a multiple of this many terms.
SERIES_BLOCK = 8
_SERIES_TERMS = (48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)


class LossGrid(NamedTuple):
    """The largest possible loss is `steps` units.

    On an `exact` grid each name loses a whole number of units, and on an `equal` one exactly 1. Otherwise a
    name's loss is split between the two nearest grid points so that its mean is kept. `size` counts the
    points, and `window` those that one scenario can reach. A `compact` grid takes plain array code, which runs
    slower than the usual written-out loops but compiles several times faster.
    """

    steps: int
    size: int
    window: int
    exact: bool
    equal: bool
    compact: bool = False


class Series(NamedTuple):
    """What takes a grid's place where amounts differ by scenario: the number of `terms` of a Fourier series."""

    terms: int


def concentration(notional: Float[np.ndarray, " names"]) -> int:
    """About how many times the mean the largest notional is."""
    return math.ceil(notional.max() / notional.mean() - 0.25) if notional.mean() > 0 else 1


def series_for(names: int, largest: int, steps: int | None = None) -> Series:
    """The series for a pool whose `concentration` is `largest`, or one as fine as a grid of `steps`."""
    if steps is not None:
        terms = SERIES_BLOCK * max(2, math.ceil(steps / (2 * SERIES_BLOCK)))
        if names * terms > MAX_WORK:
            raise InputError(f"{steps:,} loss_steps for {names:,} names are beyond the limits; ask for fewer")
        return Series(terms)
    # A scenario's range is some 14 times the largest name, at most the whole pool. Small pools have lumpier losses.
    least = max(48 * min(largest, names / 14), min(256, 4800 / names))
    return Series(next((terms for terms in _SERIES_TERMS if terms >= least), _SERIES_TERMS[-1]))


@functools.cache
def counting_grid(names: int) -> LossGrid:
    """The grid of the number of defaults."""
    return _grid(np.ones(names), exact=True)


def default_steps(names: int) -> int:
    """Small pools have lumpy losses, and need many more steps for each name than large ones."""
    return names * min(max(4, 400_000 // names**2), max(4, 2**15 // names))


def grid_for(amounts: Float[np.ndarray, " names"], steps: int | None = None) -> LossGrid:
    """The coarsest exact grid for these losses or, if none is small enough, a bucketed one."""
    return _grid_for(np.asarray(amounts, np.float64).tobytes(), float(np.finfo(amounts.dtype).eps), steps)


def blind_grid(names: int, steps: int | None = None) -> LossGrid:
    """A bucketed grid that suits any losses, for when they are traced."""
    steps = steps or default_steps(names)
    return _within_limits(
        LossGrid(steps, steps + names + 1, _odd_size(min(steps + names + 1, 2 * MAX_STEPS)), False, False), names
    )


def standard_grid(grid: LossGrid, names: int) -> LossGrid:
    """A grid of the same kind for more `names`, rounded up to one of a few sizes that pools can share."""
    steps = 2 ** (grid.steps - 1).bit_length()
    window = math.ceil(2 ** (math.ceil(2 * math.log2(grid.window)) / 2))
    size = steps + 1 + (0 if grid.exact else names)
    # A window that spans its whole grid may be narrower than a scenario's reach, so it must span the new one too.
    window = size if grid.window >= grid.size else min(window, size)
    return _within_limits(LossGrid(steps, size, _odd_size(window), grid.exact, False), names)


def lattice_tolerance(eps: float) -> float:
    """The relative distance from a grid point that still counts as rounding."""
    return max(1e-10, 16 * eps)


@functools.lru_cache(maxsize=256)
def _grid_for(content: bytes, eps: float, steps: int | None) -> LossGrid:
    amounts = np.frombuffer(content)
    if not amounts.any():
        return _grid(np.ones(amounts.size), exact=True)._replace(equal=False)
    shares = amounts / amounts.sum()
    distinct = np.unique(shares[shares > 0])
    most = min(steps or 2 * default_steps(amounts.size), MAX_STEPS)
    # The smallest loss is a whole number of units, which leaves few totals to try.
    totals = np.round(np.arange(1, math.floor(most * distinct[0] + 0.5) + 1) / distinct[0])
    for share in distinct:
        units = totals * share
        totals = totals[np.abs(units - np.round(units)) <= lattice_tolerance(eps) / 2 * units]
    if totals.size and totals[0] <= most:
        return _grid(np.round(shares * totals[0]), exact=True)
    return _grid(shares * (steps or default_steps(amounts.size)), exact=False)


def _grid(units: Float[np.ndarray, " names"], exact: bool) -> LossGrid:
    steps = round(units.sum())
    size = steps + 1 + (0 if exact else units.size)
    reach = 2 * math.sqrt(_WINDOW_EXPONENT / 2 * np.sum((units if exact else units + 1) ** 2)) + 1
    equal = exact and bool((units == 1).all())
    return _within_limits(LossGrid(steps, size, _odd_size(math.ceil(min(size, reach))), exact, equal), units.size)


def _odd_size(least: int) -> int:
    """An odd length keeps every name's transform away from 0, and a long one with small factors transforms fast."""
    if least < 512:
        return least | 1
    sizes = (3**a * 5**b * 7**c for a in range(40) for b in range(9) for c in range(5))
    return min(size for size in sizes if size >= least)


def _within_limits(grid: LossGrid, names: int) -> LossGrid:
    if grid.steps > MAX_STEPS or names * grid.window > MAX_WORK:
        raise InputError(
            f"a loss grid of {grid.steps:,} steps for {names:,} names is beyond the limits ({MAX_STEPS:,} steps, and "
            f"{MAX_WORK:,} for names times the points that one scenario reaches). Ask for fewer loss_steps, round "
            "notionals and recoveries so that losses share a unit, or use the large-pool limit"
        )
    return grid._replace(compact=names * grid.window <= _COMPACT_WORK)
