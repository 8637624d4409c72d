"""Finds the quotes and curves of a history that would teach it false dynamics: stale ones, and spikes."""

import collections
import itertools

import jax
import numpy as np
import numpy.lib.stride_tricks as windows

from jaxcredit.fitting.history.day import Day, counted, labels_of

# A quote is stale once it has stood still on this many dates running, while others moved.
_STALE_RUN = 4
# A spike leaves the median of five dates by this many times the 85% quantile of the 40 moves around it.
_SPIKE, _NEAR_MOVES = 6.0, 20
_SHORT_LIVED = 8
_CURVE_POINTS = 2.0, 10.0


def screen(days: list[Day], rates_move: bool) -> list[str]:
    """Give each day its labels, weights and remark. Returns a note on each kind of change."""
    return _follow_tenors(days) + (_mark_curves(days) if rates_move else []) + _mark_spikes(days) + _mark_stale(days)


def _follow_tenors(days: list[Day]) -> list[str]:
    """A constant-maturity curve has new instruments all the time, so each takes the label of the nearest before it."""
    lives = list(collections.Counter(label for day in days for label in day.labels).values())
    if len(days) < 2 * _SHORT_LIVED or np.median(lives) >= _SHORT_LIVED:
        return []
    known: dict[str, float] = {}
    for day in days:
        names: list[str] = []
        for years in day.task.joined("maturities").tolist():
            gap, name = min(((abs(years - last), n) for n, last in known.items() if n not in names), default=(9, ""))
            names.append(name if gap < 0.55 else f"{years:.1f}Y")
            known[names[-1]] = years
        day.labels = labels_of(names)
    return ["The instruments change from date to date, so quotes are followed by their tenor."]


def _spikes(values: np.ndarray) -> np.ndarray:
    """Which values leave their series for a date or two and come back. A lasting jump is no spike."""
    moves = np.abs(np.diff(values))
    if np.count_nonzero(moves) < _NEAR_MOVES / 2:
        return np.zeros(values.shape, bool)
    level = np.median(windows.sliding_window_view(np.pad(values, 2, "edge"), 5), axis=1)
    near = windows.sliding_window_view(np.pad(moves, _NEAR_MOVES, "reflect"), 2 * _NEAR_MOVES)
    usual = np.maximum(np.quantile(near, 0.85, axis=1), np.median(moves[moves > 0]))
    return np.abs(values - level) > _SPIKE * usual


def _mark_curves(days: list[Day]) -> list[str]:
    fresh = [day for day in days if not day.remark]
    curves = jax.device_get([day.task.curve for day in fresh])
    repeats = [False, *(np.array_equal(old.zero_rates, new.zero_rates) for old, new in itertools.pairwise(curves))]
    rates = np.array([np.interp(_CURVE_POINTS, curve.times, curve.zero_rates) for curve in curves])
    wild, notes = np.any([_spikes(series) for series in rates.T], axis=0), []
    for remark, marks, words in (("stale curve", repeats, "repeats the date before"), ("spike", wild, "spikes")):
        marked = list(itertools.compress(fresh, marks))
        for day in marked:
            day.remark = remark
        if marked:
            notes.append(f"The curve {words} on {counted([day.date for day in marked])}: not used in the fit.")
    return notes


def _mark_spikes(days: list[Day]) -> list[str]:
    """A mistyped quote would pass for a jump and for volatility. Where most of a date's spike, the date goes."""
    series = collections.defaultdict(list)
    for place, day in enumerate(days):
        for row, value in enumerate(day.task.joined("values")):
            if day.weights[row] > 0:
                series[day.labels[row]].append((place, row, value))
    wild = collections.defaultdict(list)
    for cells in series.values():
        for place, row, _ in itertools.compress(cells, _spikes(np.array([value for *_, value in cells]))):
            wild[place].append(row)
    named = []
    for place, rows in sorted(wild.items()):
        day = days[place]
        if len(rows) > np.count_nonzero(day.weights) / 2:
            day.remark = day.remark or "spike"
        else:
            day.weights[rows] = 0.0
        named += [f"{day.labels[row][0]} on {day.date}" for row in rows]
    return [f"Did not use {counted(named, 'quote')} that spiked and came back within two dates."] * bool(named)


def _mark_stale(days: list[Day]) -> list[str]:
    """A date that repeats the one before says nothing. Nor does a quote that stands still while the others move."""
    values = [dict(zip(day.labels, day.task.joined("values").tolist(), strict=True)) for day in days]
    runs: dict[tuple[str, int], list[tuple[Day, int]]] = {}
    repeated, frozen = [], {}
    for day, (before, now) in zip(days[1:], itertools.pairwise(values), strict=True):
        still = np.array([before.get(label) == value for label, value in now.items()])
        if still[day.weights > 0].all():
            repeated.append(day.date)
            day.remark = day.remark or "stale"
            continue
        runs = {label: [*runs.get(label, []), (day, row)] for row, label in enumerate(now) if still[row]}
        for label, run in runs.items():
            for owner, row in run[-_STALE_RUN:] if len(run) >= _STALE_RUN else ():
                owner.weights[row], frozen[owner.date, label] = 0.0, f"{label[0]} on {owner.date}"
    notes = [f"Every quote repeats the date before on {counted(repeated)}: priced, and not used in the fit."] * bool(
        repeated
    )
    return notes + [f"Gave no weight to {counted(list(frozen.values()), 'stale quote')}."] * bool(frozen)
