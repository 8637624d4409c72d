"""Thousands of bespoke tranches on one universe of names, with their deltas summed by name."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, final

import jax
import numpy as np

from jaxcredit.batch.journal import Journal, fingerprint
from jaxcredit.batch.progress import progress_bar
from jaxcredit.batch.sharding import DEFAULT_MEMORY_MB, chosen_devices, map_rows
from jaxcredit.checks import InputError, Numbers, check_type, host_numbers
from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.instruments.tranche_quotes import tranche_labels
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.portfolio.factor import AbstractCopulaFactor
from jaxcredit.portfolio.pool import checked_steps
from jaxcredit.portfolio.recovery import checked_floor
from jaxcredit.pricing.valuation_date import check_date
from jaxcredit.risk.bespoke_rows import Row, make_row, price_row, single_tranche
from jaxcredit.risk.through_bootstrap import PoolQuotes
from jaxcredit.tabular import Tabular

Members: TypeAlias = Sequence[str | int] | Mapping[Any, float]

_ROWS_IN_HAND = 1024


@final
class NameDeltas(Tabular):
    """Money per basis point of each name's CDS quotes: `quote_deltas` by maturity, and their sums `deltas`.

    `hedge_notionals` is the protection to buy in each name's quoted swap nearest the book's mean maturity.
    """

    def __init__(self, names: Sequence[str], quotes: PoolQuotes, by_hazard: np.ndarray, horizon: float):
        self.names, self.maturities, self.quote_deltas = names, jax.device_get(quotes.pillars), quotes.deltas(by_hazard)
        self.deltas = self.quote_deltas.sum(axis=1)
        self.hedge_maturities, own = quotes.own_deltas(horizon)
        self.hedge_notionals = np.divide(-self.deltas, own, out=np.zeros_like(own), where=own > 0)

    def headline(self) -> str:
        return f"Deltas of {len(self.names):,} names, {self.deltas.sum():,.6g} per bp in all"

    def columns(self) -> dict[str, Any]:
        hedge = {"hedge_notional": self.hedge_notionals, "hedge_maturity_years": self.hedge_maturities}
        return {"name": self.names, "delta": self.deltas, **hedge}


@final
class TrancheBatch(Tabular):
    """Each tranche's `values`, `par_spreads` and `correlation_deltas` (per point), and the deltas `by_name`.

    A row's `status` is "priced", "bad_input" or "not_finite". Other than "priced", it has a message, its figures
    are NaN, and it adds nothing to the deltas.
    """

    def __init__(
        self, labels: list[str], figures: np.ndarray, status: list[str], messages: list[str], by_name: NameDeltas
    ):
        self.labels, self.status, self.messages, self.by_name = labels, status, messages, by_name
        self.values, self.par_spreads, self.correlation_deltas = figures.T * [[1], [1], [0.01]]

    def headline(self) -> str:
        priced = self.status.count("priced")
        return f"{priced:,} of {len(self.status):,} tranches priced, worth {np.nansum(self.values):,.6g}"

    def columns(self) -> dict[str, Any]:
        return {
            "tranche": self.labels,
            "status": self.status,
            "value": self.values,
            "par_spread_bp": 1e4 * self.par_spreads,
            "correlation_delta": self.correlation_deltas,
            "message": self.messages,
        }


class _Universe:
    """The names' curves on the host, to be picked from."""

    def __init__(self, source: Bootstrap | HazardModel):
        check_type("universe", source, (Bootstrap, HazardModel), "the result of bootstrap, or a HazardModel")
        self.model = source.model if isinstance(source, Bootstrap) else source
        self.hazards, self.recovery = jax.device_get((self.model.curve.hazards, self.model.recovery))
        if self.recovery.ndim != 1:
            raise InputError("the universe must hold several names")
        count = len(self.recovery)
        self.names = source.issuers if isinstance(source, Bootstrap) else tuple(map(str, range(count)))
        self._faults = source.messages if isinstance(source, Bootstrap) else [""] * count
        self._rows: dict[Any, int | None] = {row: row for row in range(count)}
        for row, name in enumerate(self.names):
            self._rows[name] = None if name in self._rows else row

    def pick(self, members: Members) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a pool's names, and their notionals."""
        if isinstance(members, str) or not hasattr(members, "__len__") or not len(members):
            raise InputError("a pool is a list of names, or a mapping from names to notionals")
        names = jax.device_get(members).tolist() if isinstance(members, np.ndarray | jax.Array) else list(members)
        rows: list[Any] = [self._rows.get(name) if isinstance(name, str | int | np.integer) else None for name in names]
        if None in rows:
            raise InputError(f"the universe has no name {names[rows.index(None)]!r}, or has it twice")
        if len(set(rows)) < len(rows):
            raise InputError(f"the pool holds {self.names[int(np.argmax(np.bincount(rows)))]!r} more than once")
        if faults := [self._faults[row] for row in rows if self._faults[row]]:
            raise InputError(f"a name has no curve. {faults[0]}")
        amounts = list(members.values()) if isinstance(members, Mapping) else np.ones(len(rows))
        return np.array(rows), host_numbers("notional", amounts, above=0).astype(self.recovery.dtype)

    def floors(self, floor: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
        """The recovery floors of a pool's names, if there are any."""
        if floor is None:
            return None
        own = np.broadcast_to(floor, self.recovery.shape)[rows]
        checked_floor(own, self.recovery[rows], [self.names[row] for row in rows])
        return own


def price_tranches(
    universe: Bootstrap | HazardModel,
    pools: Sequence[Members],
    tranches: Tranche,
    factor: AbstractCopulaFactor | Sequence[AbstractCopulaFactor],
    *,
    loss_steps: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    memory_mb: float = DEFAULT_MEMORY_MB,
    recovery_floor: Numbers | None = None,
) -> TrancheBatch:
    """Price tranche k on the names `pools[k]` of `universe`, and sum every delta by name.

    A pool lists issuers or positions, with equal notionals, or maps them to notionals. `factor` is one law or
    one for each tranche. A bad row gets a status and stops no other. Finished rows are appended to the file
    `checkpoint`, and a later call with the same inputs takes them from there. The work is spread over `devices`
    (all by default), with about `memory_mb` of working memory on each. `recovery_floor` is as in `FactorCopula`: one
    number, or one for each name of the universe.
    """
    names, steps = _Universe(universe), checked_steps(loss_steps)
    check_type("tranches", tranches, Tranche, "a Tranche")
    check_date(names.model, tranches)
    floor = jax.device_get(checked_floor(recovery_floor, np.ones_like(names.recovery), names.names))
    laws = list(factor) if isinstance(factor, Sequence) else [factor] * len(pools)
    if tranches.shape != (len(pools),) or len(laws) != len(pools):
        raise InputError(
            f"give one pool and law for each tranche; got {len(pools)} and {len(laws)} for {tranches.shape}"
        )
    for law in laws:
        check_type("factor", law, AbstractCopulaFactor, "a copula law such as GaussianFactor")
        if np.ndim(getattr(law, "correlation", 0)):
            raise InputError("in a batch each law has one correlation for all of its pool")
    book, shared = jax.device_get(tranches), (names.model.curve.times, names.model.discount)
    journal, chosen, market = Journal(checkpoint, "tranche"), chosen_devices(devices), fingerprint(shared)
    figures, status, messages = np.full((len(pools), 3), np.nan), ["priced"] * len(pools), [""] * len(pools)
    by_hazard = np.zeros(names.hazards.shape)

    with progress_bar("Pricing", len(pools), progress) as advance:
        for first in range(0, len(pools), _ROWS_IN_HAND * len(chosen)):
            members, results, waiting = {}, {}, dict[Any, list[tuple[int, Row, str]]]()
            for trade in range(first, min(first + _ROWS_IN_HAND * len(chosen), len(pools))):
                try:
                    members[trade], notional = names.pick(pools[trade])
                    pool = names.hazards[members[trade]], names.recovery[members[trade]], notional
                    terms = jax.device_get(laws[trade]), single_tranche(book, trade)
                    row = make_row(shared[0], *pool, *terms, steps, names.floors(floor, members[trade]))
                except InputError as error:
                    status[trade], messages[trade] = "bad_input", str(error)
                    advance()
                    continue
                key = (
                    ""
                    if checkpoint is None
                    else fingerprint(row, type(row.factor).__name__, row.plan, book.write_down, market)
                )
                if (stored := journal.get(key)) is None:
                    waiting.setdefault(row.working_bytes, []).append((trade, row, key))
                else:
                    results[trade] = stored
                    advance()
            for size, entries in waiting.items():
                rows = [(row,) for _, row, _ in entries]
                for place, priced in map_rows(
                    price_row, rows, shared, row_bytes=size, memory_mb=memory_mb, devices=chosen
                ):
                    trade, _, key = entries[place]
                    results[trade] = {
                        "figures": np.array(priced[:3]),
                        "by_hazard": priced.by_hazard[: len(members[trade])],
                    }
                    journal.add(key, results[trade])
                    advance()
            # Sums go in the book's order, so that a resumed run gives the same digits.
            for trade, result in sorted(results.items()):
                if np.isfinite(result["figures"][0]) and np.isfinite(result["by_hazard"]).all():
                    figures[trade] = result["figures"]
                    by_hazard[members[trade]] += result["by_hazard"]
                else:
                    status[trade], messages[trade] = "not_finite", "the value or a delta is not a finite number"

    horizon = float(np.mean(book.maturity))
    by_name = NameDeltas(names.names, PoolQuotes.of(universe, horizon), by_hazard, horizon)
    return TrancheBatch(tranche_labels(tranches), figures, status, messages, by_name)
