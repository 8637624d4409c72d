"""Bond prices and CDS spreads from files and DataFrames."""

import datetime
from collections.abc import Sequence
from typing import Unpack

from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.quotes import DEFAULT_RECOVERY, BondQuotes, CDSQuotes
from jaxcredit.io.bond_rows import (
    BOND_FIELDS,
    bond_maturities,
    clean_prices,
    notice_default,
    resolve_bonds,
    skip_other_assets,
)
from jaxcredit.io.cds_rows import CDS_FIELDS, Swap, has_spreads, quoted_swaps
from jaxcredit.io.parsing.cells import is_missing, listed, quoted, tidy
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.row_kinds import cell_at, is_value
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table
from jaxcredit.io.selection import ISSUER, QUOTE_DATE, grouped, issuers, select_date, select_issuer

_FIELDS = (
    ISSUER,
    QUOTE_DATE,
    *BOND_FIELDS,
    *CDS_FIELDS,
    Field("weight", "number", "fit weight, weights", {"at_least": 0.0}),
    Field("market_value", "text", "par value"),
    Field("currency", "text", "ccy, crncy"),
)
_BOND_NEEDS = ("maturity", "coupon", "clean_price|bid")
_CDS_NEEDS = ("spread|bid_spread",)

Group = tuple[str, datetime.date]


def read_quotes(
    source: Source, *, issuer: str | None = None, **options: Unpack[ReadOptions]
) -> list[BondQuotes | CDSQuotes]:
    """The bond or CDS quotes of each issuer and date in a table, sorted by issuer and then date.

    `issuer` and `date` select rows, or stand in for a column that the table lacks. Bonds keep the table's
    order and swaps are sorted by length. docs/files.md lists the columns and the options.
    """
    table = read_table(source, _FIELDS, options, needs=("clean_price|spread|bid|bid_spread",))
    if _holds_bonds(table):
        for need in _BOND_NEEDS:
            table.require(*need.split("|"))
        return list(_bond_quotes(table, issuer, options, only_one=False))
    return list(_cds_quotes(table, issuer, options, only_one=False))


def read_bonds(source: Source, *, issuer: str | None = None, **options: Unpack[ReadOptions]) -> BondQuotes:
    """One issuer's bond prices on one day. `read_quotes` describes the arguments."""
    return _bond_quotes(read_table(source, _FIELDS, options, needs=_BOND_NEEDS), issuer, options, only_one=True)[0]


def read_cds(source: Source, *, issuer: str | None = None, **options: Unpack[ReadOptions]) -> CDSQuotes:
    """One issuer's CDS par spreads on one day. `read_quotes` describes the arguments."""
    return _cds_quotes(read_table(source, _FIELDS, options, needs=_CDS_NEEDS), issuer, options, only_one=True)[0]


def _holds_bonds(table: Table) -> bool:
    """Bond lists often show a spread and CDS lists a coupon, so neither decides alone."""
    cds_terms = table.has("tenor", "recovery") or bool(table.tenors("spread"))
    if not table.has("coupon"):
        return not cds_terms and (table.has("clean_price") or not has_spreads(table))
    if cds_terms and has_spreads(table) and table.has("maturity") and table.has("clean_price", "bid"):
        raise table.origin.error(
            "the columns fit both bonds and CDS; leave one kind out with --column spread= or --column clean_price="
        )
    return not (cds_terms and has_spreads(table))


def _keys(table: Table, issuer: str | None, days: Sequence[datetime.date], only_one: bool) -> list[Group]:
    keys = list(zip(issuers(table, issuer or table.origin.stem), days, strict=True))
    if not table.has("issuer") and (header := _unread_names(table)):
        message = (
            f"no issuer column, so every row is taken for one issuer; if {header} names them, use --column issuer="
        )
        table.origin.notice("issuer", message + header)
    if only_one and len(set(keys)) > 1:
        choices = {"issuers": sorted({name for name, _ in keys}), "dates": sorted(set(map(str, days)))}
        found = " and ".join(f"the {what} {listed(items)}" for what, items in choices.items() if len(items) > 1)
        raise table.origin.error(f"has {found}; choose with issuer= and date=, or read them all with read_quotes")
    currencies = table.values("currency")
    for (name, _), positions in grouped(keys).items():
        if len(used := {currencies[position].upper() for position in positions if currencies[position]}) > 1:
            table.origin.notice("currency", f"{name} has quotes in {listed(sorted(used))}, read as one currency")
    return keys


def _unread_names(table: Table) -> str | None:
    """The header of a column that we ignore, and whose words differ from row to row as issuers would."""
    read = {column.position for column in table.layout.columns}
    for position, header in enumerate(table.layout.header.cells):
        cells = set() if position in read else {cell_at(row, position) for row in table.rows[:200]}
        if sum(not is_missing(cell) and not is_value(cell) for cell in cells) > 1:
            return quoted(tidy(header))
    return None


def _weights(table: Table) -> list[float]:
    if not table.has("weight"):
        return [1.0] * len(table)
    column = table.columns("weight")[0]
    if table.has("market_value") and column.rank >= 0 and "fit" not in column.header.casefold():
        advice = f"--column weight={column.header} uses it in the fit"
        table.origin.notice("weight", f"ignored {column.header!r}, which looks like a share of a fund; {advice}")
        return [1.0] * len(table)
    weights = table.values("weight")
    notice_default(table, "weight", weights, "1")
    return [1.0 if weight is None else weight for weight in weights]


def _bond_quotes(table: Table, issuer: str | None, options: ReadOptions, only_one: bool) -> list[BondQuotes]:
    if not table.has("clean_price"):
        table.require("ask")
    table, days = select_date(select_issuer(skip_other_assets(table), issuer), chosen_date(options))
    # A row with no maturity is broken, not merely unquoted.
    bond_maturities(table, days)
    table = table.skip([price is None for price in clean_prices(table)], "with no price")
    table, days = select_date(table, chosen_date(options))
    keys = _keys(table, issuer, days, only_one)
    prices, weights = [price or 0.0 for price in clean_prices(table)], _weights(table)
    settlements = table.values("settlement_date")
    ids, flows = resolve_bonds(table, days, settlements)
    paying = [position for position, coupon in enumerate(table.values("coupon")) if coupon]
    notice_default(table, "settlement_date", settlements, "settlement on the quote date", paying)
    for (_, label), positions in grouped(zip(keys, ids, strict=True)).items():
        if len(positions) > 1:
            rows = listed(table.rows[position].label for position in positions)
            table.origin.notice("repeats", f"repeated bonds count once for each row, as does {label} in rows {rows}")
    return [
        BondQuotes(
            Bond.from_cash_flows([flows[position] for position in positions]),
            [prices[position] for position in positions],
            ids=[ids[position] for position in positions],
            issuer=name,
            quote_date=day,
            weights=[weights[position] for position in positions],
        )
        for (name, day), positions in sorted(grouped(keys).items())
    ]


def _cds_quotes(table: Table, issuer: str | None, options: ReadOptions, only_one: bool) -> list[CDSQuotes]:
    table, days = select_date(select_issuer(table, issuer), chosen_date(options))
    keys = _keys(table, issuer, days, only_one)
    swaps, recoveries, weights = quoted_swaps(table, days), table.values("recovery"), _weights(table)
    quotes, defaulted = [], []
    for (name, day), members in sorted(grouped(keys[swap.position] for swap in swaps).items()):
        curve = sorted((swaps[member] for member in members), key=lambda swap: swap.maturity)
        _check_distinct(table, name, curve)
        recovery = _recovery(table, recoveries, [swap.position for swap in curve])
        if recovery is None:
            defaulted.append(name or "the quotes")
        quotes.append(
            CDSQuotes(
                _standard_swaps(day, [swap.maturity for swap in curve]),
                [swap.rate for swap in curve],
                DEFAULT_RECOVERY if recovery is None else recovery,
                ids=[swap.id for swap in curve],
                issuer=name,
                quote_date=day,
                weights=[weights[swap.position] for swap in curve],
            )
        )
    if defaulted:
        names = listed(dict.fromkeys(defaulted))
        table.origin.notice("recovery", f"no recovery given for {names}; using {DEFAULT_RECOVERY}")
    return quotes


def _standard_swaps(day: datetime.date, maturities: Sequence[datetime.date]) -> CDS:
    # Terms of full length spare JAX a compilation to broadcast them for each length of curve.
    count = len(maturities)
    return CDS.from_dates(day, maturities, coupon=[0.01] * count, upfront=[0.0] * count, notional=[1.0] * count)


def _check_distinct(table: Table, issuer: str, curve: Sequence[Swap]) -> None:
    seen: dict[datetime.date, Swap] = {}
    for swap in curve:
        if (first := seen.setdefault(swap.maturity, swap)) is not swap:
            message = (
                f"{issuer} {swap.id} repeats the maturity {swap.maturity} of row {table.rows[first.position].label}"
            )
            raise table.error(swap.position, None, message.strip())


def _recovery(table: Table, recoveries: Sequence[float | None], positions: Sequence[int]) -> float | None:
    """The one recovery of a curve, which any of its rows may give."""
    given = [position for position in sorted(positions) if recoveries[position] is not None]
    for position in given:
        if recoveries[position] != recoveries[given[0]]:
            message = f"differs from row {table.rows[given[0]].label}; one issuer has one recovery on one day"
            raise table.error(position, "recovery", message)
    return recoveries[given[0]] if given else None
