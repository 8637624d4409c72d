"""Runs the kernels over a book in batches of one shape, so that time is linear in its size and memory is bounded."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.instruments.bond import Bond
from jaxcredit.precision import float_type
from jaxcredit.pricing.desk.hull_white import HullWhite
from jaxcredit.pricing.desk.oas import option_figures, option_rate_risk
from jaxcredit.pricing.desk.payments import Payments
from jaxcredit.pricing.desk.spreads import Redemptions, bullet_figures
from jaxcredit.pricing.desk.steps import Steps, induction_steps

BATCH = 32
_FEWEST_COLUMNS = 64


def _rows(host: Bond, rows: np.ndarray) -> Bond:
    """Some bonds of a book on the host, less the spare payments and windows that they do not need."""
    taken = jax.tree.map(lambda column: column[rows], dataclasses.replace(host, times=None))  # type: ignore[arg-type]
    rights, flows = taken.exercise, np.flatnonzero(taken.amounts.any(axis=0))[-1] + 1
    taken = jax.tree.map(lambda table: table[:, :flows] if table.ndim == 2 else table, taken)
    if rights is not None:
        count = max((rights.windows.side != 0).sum(axis=1).max(), 1)
        rights = taken.exercise._replace(windows=jax.tree.map(lambda table: table[:, :count], rights.windows))
    return dataclasses.replace(taken, times=host.times, exercise=rights)


def _batches(host: Bond, rows: np.ndarray) -> list[tuple[np.ndarray, Bond]]:
    """The rows in full batches, the last one filled with repeats."""
    filled = rows.take(np.arange(-(-len(rows) // BATCH) * BATCH), mode="clip").reshape(-1, BATCH)
    return [(batch, _rows(host, batch)) for batch in filled]


def _alike(parts: Sequence[Any], repeated: Sequence[str]) -> list[Any]:
    """Trees of tables, each table at one standard width in all of them. Spare columns are 0 unless `repeated`."""

    def width(*tables: np.ndarray) -> int:
        longest = max(table.shape[-1] for table in tables)
        return longest if longest == 1 else max(_FEWEST_COLUMNS, 1 << (longest - 1).bit_length())

    def widened(path: tuple, table: np.ndarray, columns: int) -> np.ndarray:
        table = table.astype(float_type()) if table.dtype.kind == "f" else table
        if table.ndim == 1:
            return table
        grown = np.zeros((len(table), columns), table.dtype)
        grown[:, : table.shape[1]] = table
        if getattr(path[-1], "name", None) in repeated:
            grown[:, table.shape[1] :] = table[:, -1:]
        return grown

    widths = jax.tree.map(width, *parts)
    return [jax.tree.map_with_path(widened, part, widths) for part in parts]


def _with_every_part(steps: Sequence[Steps]) -> list[Steps]:
    """Gives each batch the optional tables that any has, so that one program serves all."""

    def completed(parts: Sequence[Any], name: str, blank: Callable[[Any], np.ndarray]) -> list[Any]:
        if all(getattr(part, name) is None for part in parts):
            return list(parts)
        return [part._replace(**{name: blank(part)}) if getattr(part, name) is None else part for part in parts]

    at, opening = [part.moments for part in steps], [part.opening for part in steps]
    for name in ("put", "make_whole"):
        at, opening = (completed(parts, name, lambda part: 0 * part.call) for parts in (at, opening))
    steps = [part._replace(moments=one, opening=other) for part, one, other in zip(steps, at, opening, strict=True)]
    return completed(steps, "coarse", lambda part: np.ones(part.moments.times.shape, bool))


def _gathered(results: Sequence[Any], count: int) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count].astype(float), *jax.device_get(list(results)))


def bullet_batches(host: Bond, clean_prices: np.ndarray) -> list[tuple[Payments, Redemptions]]:
    """The arguments of `bullet_figures` for a whole book."""
    batches = _batches(host, np.arange(len(clean_prices)))
    tables = [(Payments.of(part, clean_prices[at]), Redemptions.of(part)) for at, part in batches]
    return _alike(tables, Redemptions._fields)


def option_batches(host: Bond, clean_prices: np.ndarray) -> tuple[np.ndarray, list[tuple[Payments, Steps]]]:
    """The positions of the bonds that have a right, and the arguments of `option_figures` in that order."""
    if host.exercise is None or not (used := host.exercise.windows.side != 0).any():
        return np.zeros(0, int), []
    # The bonds of a batch all take as many steps as its longest.
    windows, rows = host.exercise.windows, np.flatnonzero(used.any(axis=1))
    span = host.maturity - np.min(np.where(used, windows.start, np.inf), axis=1)
    rows = rows[np.argsort((span * host.frequency + 2 * (windows.end - windows.start).sum(axis=1))[rows])]
    batches = _batches(host, rows)
    payments = _alike([Payments.of(part, clean_prices[at]) for at, part in batches], ())
    steps = _alike(_with_every_part([induction_steps(part) for _, part in batches]), ("times",))
    return rows, list(zip(payments, steps, strict=True))


class Figures:
    """The yields and `Risk` of a book's bonds, in NumPy arrays. Only those with a right go through the lattice."""

    def __init__(self, bonds: Bond, clean_prices: np.ndarray, curve: DiscountCurve, model: HullWhite):
        host, rates = jax.device_get(bonds), (curve.times, curve.zero_rates)
        found = [bullet_figures(*rates, *batch) for batch in bullet_batches(host, clean_prices)]
        self._rows, self._batches = option_batches(host, clean_prices)
        (self.to_maturity, self.to_worst, self.workout), self.risk, self._by_rate = _gathered(found, len(clean_prices))
        self.z_spread = self.risk.spread.copy()
        if self._batches:
            grid = model.grid(float(host.maturity[self._rows].max()), self._batches[0][1].coarse is not None)
            self._setting = grid, HullWhite(*np.array(model, float_type())), *rates
            self._spreads = [option_figures(*self._setting, *batch) for batch in self._batches]
            for column, values in zip(self.risk, _gathered(self._spreads, len(self._rows))[0], strict=True):
                column[self._rows] = values

    @functools.cached_property
    def by_zero_rate(self) -> Float[np.ndarray, "bonds pillars"]:
        """Each dirty price's derivatives in the curve's zero rates, with its spread held."""
        if len(self._rows):
            found = [
                option_rate_risk(*self._setting, *batch, short_spread, risk.spread)
                for batch, (risk, short_spread) in zip(self._batches, self._spreads, strict=True)
            ]
            self._by_rate[self._rows] = _gathered(found, len(self._rows))
        return np.where(np.isnan(self.risk.spread)[:, None], np.nan, self._by_rate)
