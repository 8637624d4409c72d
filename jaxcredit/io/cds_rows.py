"""The credit default swaps in a table's rows, for quotes and trades alike."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from jaxcredit.instruments.cds_schedule import standard_maturity, standard_schedule
from jaxcredit.io.bond_rows import mids
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table

SPREAD_LIMITS = {"at_least": 0.0, "below": 25.0}

TENOR = Field("tenor", "tenor", "term, time to maturity", {"at_most": 150.0})
SPREAD = Field(
    "spread",
    "rate",
    "par spread, cds spread, mid spread, spread mid, quoted spread, cds, mid, premium",
    SPREAD_LIMITS,
    wide=True,
    bare=True,
)
RECOVERY = Field("recovery", "rate", "recovery rate, rec rate, rr", {"at_least": 0.0, "below": 1.0}, "fraction")
CDS_FIELDS = (
    TENOR,
    SPREAD,
    RECOVERY,
    Field("bid_spread", "rate", "spread bid, bid", SPREAD_LIMITS),
    Field("ask_spread", "rate", "spread ask, ask, offer spread, offer", SPREAD_LIMITS),
)


class Swap(NamedTuple):
    """A contract, with the position of its row and its quoted spread or its coupon."""

    position: int
    id: str
    maturity: datetime.date
    rate: float


def has_spreads(table: Table) -> bool:
    """Whether the table has quoted spreads in any layout."""
    return table.has("spread") or bool(table.tenors("spread")) or (table.has("bid_spread") and table.has("ask_spread"))


def quoted_swaps(table: Table, days: Sequence[datetime.date]) -> list[Swap]:
    """The quotes of a long or a wide table, each traded on its row's entry in `days`."""
    if not has_spreads(table):
        table.require("spread")
    tenors = table.tenors("spread")
    if tenors and not (table.has("spread") and table.has("tenor", "maturity")):
        columns = {tenor: table.values("spread", tenor=tenor) for tenor in tenors}
        swaps = [
            _swap(table, position, day, tenor, spread, None)
            for position, day in enumerate(days)
            for tenor, spreads in columns.items()
            if (spread := spreads[position]) is not None
        ]
        gaps = [row for at, row in enumerate(table.rows) if any(spreads[at] is None for spreads in columns.values())]
    else:
        spreads = table.values("spread")
        unquoted = [position for position, spread in enumerate(spreads) if spread is None]
        for position, mid in zip(unquoted, mids(table.take(unquoted), "bid_spread", "ask_spread"), strict=True):
            spreads[position] = mid
        swaps = row_swaps(table, days, spreads)
        gaps = [row for row, spread in zip(table.rows, spreads, strict=True) if spread is None]
    if not swaps:
        raise table.origin.error(f"there is no spread in {row_list(gaps)}")
    if gaps:
        table.origin.notice("no spread", f"skipped the contracts with no spread in {row_list(gaps)}")
    return swaps


def row_swaps(table: Table, days: Sequence[datetime.date], rates: Sequence[float | None]) -> list[Swap]:
    """One swap for each row that has a rate. A maturity outranks a tenor."""
    table.require("tenor", "maturity")
    maturities, tenors, ids = table.values("maturity", after=days), table.values("tenor"), table.values("id")
    swaps = []
    for position, rate in enumerate(rates):
        term = tenors[position] if maturities[position] is None else maturities[position]
        if term is None:
            raise table.error(position, "tenor" if table.has("tenor") else "maturity", "a value is needed")
        if rate is not None:
            swaps.append(_swap(table, position, days[position], term, rate, ids[position]))
    return swaps


def _swap(
    table: Table, position: int, day: datetime.date, term: datetime.date | str | float, rate: float, label: str | None
) -> Swap:
    with table.blame(position):
        maturity = term if isinstance(term, datetime.date) else standard_maturity(day, term)
        standard_schedule(day, maturity)
    if isinstance(term, float):
        term = f"{term:g}Y" if term.is_integer() else f"{round(12 * term)}M"
    return Swap(position, label or f"CDS {term}", maturity, rate)
