"""Pools and tranche quotes from files and DataFrames."""

import dataclasses
import datetime
from typing import Any, Unpack, final

import numpy as np

from jaxcredit.checks import InputError, check_type
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.fitting.task import check_curve_date
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.quotes import DEFAULT_RECOVERY, CDSQuotes
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.instruments.tranche_quotes import TrancheQuotes
from jaxcredit.io.bond_rows import notice_default
from jaxcredit.io.cds_rows import CDS_FIELDS, SPREAD_LIMITS, TENOR, quoted_swaps
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table, tenor_years
from jaxcredit.io.selection import ISSUER, QUOTE_DATE, grouped, issuers, select_date
from jaxcredit.portfolio.pool import Pool
from jaxcredit.tabular import Tabular

_MATURITY = Field("maturity", "date", "maturity date, expiry, end date")
_POOL_FIELDS = (
    dataclasses.replace(ISSUER, synonyms=f"{ISSUER.synonyms}, constituent"),
    QUOTE_DATE,
    _MATURITY,
    *CDS_FIELDS,
    Field("id", "text"),
    Field("notional", "number", "notional amount, exposure, amount, size, weight, index weight", {"at_least": 0.0}),
)
_TRANCHE_FIELDS = (
    QUOTE_DATE,
    TENOR,
    _MATURITY,
    Field("attach", "rate", "attachment, attachment point, attach point, lower, k1", {"at_least": 0.0, "below": 1.0}),
    Field("detach", "rate", "detachment, detachment point, detach point, upper, k2", {"above": 0.0, "at_most": 1.0}),
    Field("upfront", "rate", "points upfront, upfront fee, puf", {"at_least": -10.0, "at_most": 1.0}),
    Field("running", "rate", "running spread, running coupon, coupon, spread, premium", SPREAD_LIMITS),
    Field(
        "index", "rate", "index spread, index level, ref spread, reference spread, ref", {"above": 0.0, "below": 25.0}
    ),
)


@final
class PoolFile(Tabular):
    """The constituents of a pool on one day: each name's CDS `quotes` and its `notional`, in the file's order."""

    def __init__(self, quotes: list[CDSQuotes], notional: list[float], quote_date: datetime.date):
        self.quotes, self.notional, self.quote_date = quotes, np.array(notional), quote_date
        self.names = tuple(part.issuer for part in quotes)

    def bootstrap(self, discount: DiscountCurve) -> Bootstrap:
        """Every name's curve. It raises if any name's quotes cannot be matched."""
        check_type("discount", discount, DiscountCurve, "a DiscountCurve")
        check_curve_date(discount, self.quote_date)
        curves = Bootstrap(self.quotes, discount, single=False)
        curves.check()
        return curves

    def pool(self, curves: DiscountCurve | Bootstrap, *, loss_steps: int | None = None) -> Pool:
        """The pool, from the result of `bootstrap` or straight from the discount curve."""
        solved = curves if isinstance(curves, Bootstrap) else self.bootstrap(curves)
        if solved.issuers != self.names:
            raise InputError("these curves are not of the pool's names")
        return Pool(solved.model.curve, solved.model.recovery, self.notional, names=self.names, loss_steps=loss_steps)

    def headline(self) -> str:
        return f"{len(self.names):,} names on {self.quote_date}"

    def columns(self) -> dict[str, Any]:
        ids = dict.fromkeys(label for part in self.quotes for label in part.ids)
        spreads = [dict(zip(part.ids, 1e4 * part.spreads, strict=True)) for part in self.quotes]
        terms = {"name": self.names, "notional": self.notional, "recovery": [part.recovery for part in self.quotes]}
        return terms | {f"{label} bp": [each.get(label, np.nan) for each in spreads] for label in ids}


def _shared(table: Table, name: str, values: list[Any], positions: list[int], owner: str) -> Any:
    """The one value of a field in a group of rows, any of which may give it."""
    given = [position for position in positions if values[position] is not None]
    for position in given:
        if values[position] != values[given[0]]:
            raise table.error(position, name, f"differs from row {table.rows[given[0]].label}; {owner} has one {name}")
    return values[given[0]] if given else None


def read_pool(source: Source, **options: Unpack[ReadOptions]) -> PoolFile:
    """A pool's names, CDS spreads, recoveries and notionals on one day. docs/tranches.md lists the columns."""
    table = read_table(source, _POOL_FIELDS, options, needs=("issuer", "spread|bid_spread"))
    table, days = select_date(table, chosen_date(options))
    if len(set(days)) > 1:
        raise table.origin.error(f"has the dates {listed(sorted(set(map(str, days))))}; choose with --date")
    rows, swaps = grouped(issuers(table, "")), quoted_swaps(table, days)
    recoveries, notionals = table.values("recovery"), table.values("notional")
    by_row, contracts = grouped(swap.position for swap in swaps), dict[tuple[datetime.date, ...], CDS]()
    quotes, amounts, defaulted = [], [], []
    for name, positions in rows.items():
        curve = sorted((swaps[k] for row in positions for k in by_row.get(row, ())), key=lambda swap: swap.maturity)
        maturities = tuple(swap.maturity for swap in curve)
        if not curve:
            raise table.error(positions[0], None, f"{name} has no spread; a pool cannot leave a name out")
        if len(set(maturities)) < len(curve) or (len(positions) > 1 and not table.has("spread", "bid_spread")):
            raise table.error(positions[-1], "issuer", f"{name} is a duplicate of row {table.rows[positions[0]].label}")
        if (recovery := _shared(table, "recovery", recoveries, positions, "a name")) is None:
            defaulted.append(positions[0])
        if (notional := _shared(table, "notional", notionals, positions, "a name")) is None and table.has("notional"):
            raise table.error(positions[0], "notional", "a value is needed")
        if maturities not in contracts:
            ones = np.ones(len(curve))
            contracts[maturities] = CDS.from_dates(
                days[0], maturities, coupon=ones / 100, upfront=0 * ones, notional=ones
            )
        terms = [swap.rate for swap in curve], DEFAULT_RECOVERY if recovery is None else recovery
        ids = [swap.id for swap in curve]
        quotes.append(CDSQuotes(contracts[maturities], *terms, ids=ids, issuer=name, quote_date=days[0]))
        amounts.append(1.0 if notional is None else notional)
    notice_default(table, "recovery", recoveries, str(DEFAULT_RECOVERY), defaulted)
    if not table.has("notional"):
        notice_default(table, "notional", notionals, "equal notionals of 1")
    if not any(amounts):
        raise table.origin.error("at least one notional must be above 0")
    return PoolFile(quotes, amounts, days[0])


def read_tranche_quotes(source: Source, **options: Unpack[ReadOptions]) -> list[TrancheQuotes]:
    """The tranche quotes of each date and maturity, in that order. docs/tranches.md lists the columns.

    A tenor gives contracts of exactly that many years. A maturity date gives the standard CDS dates.
    """
    table = read_table(source, _TRANCHE_FIELDS, options, needs=("attach", "detach", "running", "tenor|maturity"))
    table, days = select_date(table, chosen_date(options))
    attach, detach, running = (table.values(name, required=True) for name in ("attach", "detach", "running"))
    upfronts, indices, maturities = table.values("upfront"), table.values("index"), table.values("maturity", after=days)
    notice_default(table, "upfront", upfronts, "0")
    keys = []
    for position, (day, maturity, tenor) in enumerate(zip(days, maturities, table.values("tenor"), strict=True)):
        if maturity is None and tenor is None:
            raise table.error(position, "tenor" if table.has("tenor") else "maturity", "a value is needed")
        if attach[position] >= detach[position]:
            strikes = f"{100 * attach[position]:g}% and {100 * detach[position]:g}%"
            raise table.error(position, "attach", f"attach must be below detach, got {strikes}")
        if attach[position] == 0 and upfronts[position] is None and table.has("upfront"):
            raise table.error(position, "upfront", "an equity tranche needs a value; write 0 if it has no upfront")
        keys.append((day, tenor_years(tenor) if maturity is None else (maturity - day).days / 365, maturity))
    found = []
    for (day, years, maturity), positions in sorted(grouped(keys).items(), key=lambda group: group[0][:2]):
        for first, *repeats in grouped((attach[row], detach[row]) for row in positions).values():
            if repeats:
                raise table.error(
                    positions[repeats[0]], None, f"repeats the tranche of row {table.rows[positions[first]].label}"
                )
        rows = sorted(positions, key=lambda row: (detach[row], attach[row]))
        strikes_of = [attach[row] for row in rows], [detach[row] for row in rows]
        terms: dict[str, Any] = {
            "coupon": [running[row] for row in rows],
            "upfront": [upfronts[row] or 0.0 for row in rows],
        }
        index = _shared(table, "index", indices, positions, "a day's maturity")
        with table.blame(rows[0]):
            if maturity is None:
                tranches = Tranche.from_years(*strikes_of, years, **terms)
            else:
                tranches = Tranche.from_dates(*strikes_of, day, maturity, **terms)
        found.append(TrancheQuotes(tranches, index, quote_date=day))
    return found
