"""Positions in bonds and CDS from files and DataFrames."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.book import Book
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.cds_schedule import standard_schedule
from jaxcredit.instruments.coupons import CashFlows
from jaxcredit.io.bond_rows import BOND_FIELDS, clean_prices, notice_default, resolve_bonds, skip_other_assets
from jaxcredit.io.cds_rows import CDS_FIELDS, SPREAD_LIMITS, Swap, has_spreads, quoted_swaps, row_swaps
from jaxcredit.io.parsing.cells import listed, quoted
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table
from jaxcredit.io.selection import ISSUER, QUOTE_DATE, grouped, issuers, nearest_dates, select_issuer, stated_date

DEFAULT_FACE, DEFAULT_NOTIONAL = 100.0, 10_000_000.0

_FIELDS = (
    ISSUER,
    # A day on which a position was opened does not select rows, as the day of a quote does.
    Field("trade_date", "date", "date"),
    replace(QUOTE_DATE, synonyms=QUOTE_DATE.synonyms.removesuffix(", date, trade date")),
    *BOND_FIELDS,
    *CDS_FIELDS,
    Field("type", "text", "instrument type, product type, trade type, instrument, product, kind"),
    Field("notional", "number", "notional amount, nominal, nominal amount, position, amount"),
    Field("face", "number", "face value, face amount, par value, par amount, par, principal"),
    Field("side", "text", "direction, buy sell, protection"),
    Field("upfront", "rate", "points upfront, upfront points", {"at_least": -10.0, "at_most": 1.0}),
)
_CDS_TYPE = re.compile(r"\bcds\b|default.swap", re.IGNORECASE)
_BOND_TYPE = re.compile(r"(?!.*(option|future|swap|convertible|float))(.*bond|.*note|corp|fixed|zero)", re.IGNORECASE)
_SIDES = {**dict.fromkeys(("buy", "b", "buyer", "bought"), 1), **dict.fromkeys(("sell", "s", "seller", "sold"), -1)}
# Long and short are left out for swaps, where they may mean the protection or the credit.
_BOND_SIDES = {**_SIDES, "long": 1, "short": -1}


@dataclass(frozen=True)
class Trades:
    """One issuer's positions. `ids` follow the book's order: bonds, then swaps.

    `clean_prices` has one entry for each bond, if the table prices them all on the valuation date.
    `marks` has one in any case, which is NaN for a bond with no price.
    """

    issuer: str
    ids: tuple[str, ...]
    book: Book
    clean_prices: Float[np.ndarray, " bonds"] | None
    marks: Float[np.ndarray, " bonds"] | None = None


class _BondTrade(NamedTuple):
    id: str
    flows: CashFlows
    face: float
    price: float | None


class _SwapTrade(NamedTuple):
    swap: Swap
    notional: float
    upfront: float


def read_trades(source: Source, *, issuer: str | None = None, **options: Unpack[ReadOptions]) -> list[Trades]:
    """Each issuer's positions, valued on `date`, sorted by issuer. A file of quotes is also a file of trades.

    docs/files.md lists the columns and the options.
    """
    date = chosen_date(options)
    if date is None:
        raise InputError("trades need the valuation date; give --date")
    table = read_table(source, _FIELDS, options, needs=("maturity|tenor|spread",))
    table = _one_day(select_issuer(skip_other_assets(table), issuer), date)
    names, kinds = issuers(table, ""), grouped(_is_cds(table))
    bond_rows, swap_rows = kinds.get(False, []), kinds.get(True, [])
    bonds, swaps = table.take(bond_rows), table.take(swap_rows)
    bond_trades = _bond_trades(bonds, date) if len(bonds) else []
    swap_trades = _swap_trades(swaps, date) if len(swaps) else []
    own_bonds = grouped(names[position] for position in bond_rows)
    own_swaps = grouped(names[swap_rows[trade.swap.position]] for trade in swap_trades)
    return [
        _trades(
            name,
            date,
            [bond_trades[position] for position in own_bonds.get(name, [])],
            [swap_trades[position] for position in own_swaps.get(name, [])],
        )
        for name in sorted({*own_bonds, *own_swaps})
    ]


def _one_day(table: Table, date: datetime.date) -> Table:
    """A history of quotes holds the same positions many times over, so only one day of it is used."""
    days = table.values("quote_date")
    known = {day for day in days if day}
    if len(known) > 1:
        if date not in known:
            raise table.origin.error(
                f"has several quote dates, and not {date}; {nearest_dates(known, date)}. "
                "To take every row as a position, use --column quote_date="
            )
        return table.skip([day not in (date, None) for day in days], f"quoted on other days than {date}")
    return table


def _is_cds(table: Table) -> list[bool]:
    if table.has("type"):
        kinds = table.values("type", required=True)
        for position, kind in enumerate(kinds):
            if not (_CDS_TYPE.search(kind) or _BOND_TYPE.match(kind)):
                raise table.error(position, "type", f"{quoted(kind)} is not bond or cds; --column type= ignores it")
        return [bool(_CDS_TYPE.search(kind)) for kind in kinds]
    bond_terms = ("clean_price", "bid", "face", "frequency", "day_count", "accrual_start", "first_coupon")
    if not table.has("maturity"):
        return [True] * len(table)
    if table.has(*bond_terms):
        return [False] * len(table)
    in_bp = any(column.unit == "bp" for column in table.columns("coupon"))
    is_cds = in_bp or has_spreads(table) or table.has("tenor", "side", "upfront", "recovery")
    if is_cds and table.has("coupon") and not (in_bp or table.has("upfront", "recovery")):
        table.origin.notice("type", "read every row as a CDS; a type column with bond or cds says otherwise")
    return [is_cds] * len(table)


def _amounts(table: Table, names: Sequence[str], sides: Mapping[str, int], default: float) -> list[float]:
    """Each row's signed size, from the first of `names` that it fills."""
    columns = [table.values(name) for name in names]
    sizes = [next((size for size in row if size is not None), None) for row in zip(*columns, strict=True)]
    name = next((name for name in names if table.has(name)), names[0])
    if table.has(name) or default != DEFAULT_FACE:
        notice_default(table, name, sizes, f"{default:,.0f}")
    amounts = []
    for position, (size, side) in enumerate(zip(sizes, table.values("side"), strict=True)):
        amount = default if size is None else size
        if side is not None:
            sign = sides.get(re.sub(r"protection|[\W_]", "", side.casefold()))
            if sign is None:
                raise table.error(position, "side", f"must be buy or sell, got {quoted(side)}")
            if sign > 0 > amount:
                raise table.error(position, "side", f"{quoted(side)} contradicts the negative {name}")
            amount = sign * abs(amount)
        amounts.append(amount)
    return amounts


def _bond_trades(table: Table, date: datetime.date) -> list[_BondTrade]:
    settlements, prices = table.values("settlement_date"), clean_prices(table)
    priced_on = [quote or trade for quote, trade in zip(*map(table.values, ("quote_date", "trade_date")), strict=True)]
    if not any(priced_on) and any(prices) and table.spelling.noted_dates(True):
        priced_on = [stated_date(table)] * len(table)
    stale = [
        position
        for position, (day, settlement) in enumerate(zip(priced_on, settlements, strict=True))
        if (day not in (None, date) and (settlement or prices[position])) or (settlement and settlement < date)
    ]
    if stale:
        rows = row_list([table.rows[position] for position in stale])
        table.origin.notice("stale", f"ignored another day's settlement dates and prices in {rows}; settling on {date}")
    for position in stale:
        settlements[position] = prices[position] = None
    if any(prices) and not all(prices):
        table.origin.notice("prices", "some bonds have no price, so their issuers' prices are left out")
    ids, flows = resolve_bonds(table, [date] * len(table), settlements)
    faces = _amounts(table, ("face", "notional"), _BOND_SIDES, DEFAULT_FACE)
    return [_BondTrade(*terms) for terms in zip(ids, flows, faces, prices, strict=True)]


def _swap_trades(table: Table, date: datetime.date) -> list[_SwapTrade]:
    traded = [
        trade or quote or date for trade, quote in zip(*map(table.values, ("trade_date", "quote_date")), strict=True)
    ]
    if others := sorted(set(traded) - {date}):
        message = f"swaps dated {listed(others, 3)} keep that day's maturities, and any upfront counts as still due"
        table.origin.notice("seasoned", message)
    if table.has("coupon") or not has_spreads(table):
        swaps = row_swaps(table, traded, _swap_coupons(table))
    else:
        swaps = quoted_swaps(table, traded)
    for swap in swaps:
        with table.blame(swap.position):
            standard_schedule(date, swap.maturity)
    notionals, upfronts = _amounts(table, ("notional", "face"), _SIDES, DEFAULT_NOTIONAL), table.values("upfront")
    if table.has("upfront"):
        notice_default(table, "upfront", upfronts, "0")
    return [_SwapTrade(swap, notionals[swap.position], upfronts[swap.position] or 0.0) for swap in swaps]


def _swap_coupons(table: Table) -> list[float | None]:
    """Like a spread, and unlike a bond's coupon, these need a unit: 1 and 100 are both usual."""
    table.require("coupon")
    strict = table.with_field(replace(table.fields["coupon"], unitless="stop", limits=SPREAD_LIMITS))
    coupons = strict.values("coupon")
    blank = [position for position, coupon in enumerate(coupons) if coupon is None]
    for position, spread in zip(blank, table.take(blank).values("spread"), strict=True):
        if spread is None:
            raise table.error(position, "coupon", "a value is needed")
        table.origin.notice("spread as coupon", "swaps with no coupon pay their spread")
        coupons[position] = spread
    return coupons


def _trades(issuer: str, date: datetime.date, bonds: Sequence[_BondTrade], swaps: Sequence[_SwapTrade]) -> Trades:
    bond_book = Bond.from_cash_flows([trade.flows for trade in bonds]) if bonds else None
    swap_book = None
    if swaps:
        swap_book = CDS.from_dates(
            date,
            [trade.swap.maturity for trade in swaps],
            coupon=[trade.swap.rate for trade in swaps],
            upfront=[trade.upfront for trade in swaps],
            notional=[trade.notional for trade in swaps],
        )
    ids = (*(trade.id for trade in bonds), *(trade.swap.id for trade in swaps))
    prices = [trade.price for trade in bonds]
    book = Book(bond_book, [trade.face for trade in bonds], swap_book)
    marks = np.array([price or np.nan for price in prices])
    return Trades(issuer, ids, book, marks if prices and all(prices) else None, marks)
