"""Positions in bonds and CDS from files and DataFrames."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.book import Book
from jaxcredit.instruments.cds import CDS
from jaxcredit.io.bond_features import with_features
from jaxcredit.io.bond_fields import BOND_FIELDS, BOND_WATCH
from jaxcredit.io.bond_kinds import skip_cash, skip_ended, skip_other_kinds
from jaxcredit.io.cds_rows import (
    CDS_FIELDS,
    SWAP_TYPE,
    has_spreads,
    has_standard_maturities,
    has_swap_prices,
)
from jaxcredit.io.curve_choice import CURVE_FIELDS, CURVE_WATCH, RowCurves, issuer_rows
from jaxcredit.io.parsing.account import close
from jaxcredit.io.parsing.cells import quoted
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table, taken
from jaxcredit.io.peer_groups import GROUP_FIELDS
from jaxcredit.io.positions import SIZE_FIELDS, BondTrade, SwapTrade, bond_trades, swap_trades
from jaxcredit.io.selection import ISSUER, QUOTE_DATE, grouped, nearest_dates
from jaxcredit.io.swap_kinds import EFFECTIVE_DATE, skip_other_swaps
from jaxcredit.io.terms import with_terms
from jaxcredit.io.tolerance import trade_tolerance

_FIELDS = (
    ISSUER,
    # A day on which a position was opened does not select rows, as the day of a quote does.
    Field("trade_date", "date", "traded, deal date, trade dt, date"),
    replace(QUOTE_DATE, synonyms=QUOTE_DATE.synonyms.removesuffix(", date, trade date")),
    EFFECTIVE_DATE,
    Field("type", "text", "instrument type, product type, trade type, instrument, product, kind"),
    *BOND_FIELDS,
    *CDS_FIELDS,
    *CURVE_FIELDS,
    *GROUP_FIELDS,
    *SIZE_FIELDS,
)
_BOND_TYPE = re.compile(
    r"(?!.*(option|future|swap))(.*bond|.*note|corp|fixed|zero|frn|float|convertible)", re.IGNORECASE
)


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


def read_trades(
    source: Source, *, issuer: str | None = None, curves: Sequence[str] | None = None, **options: Unpack[ReadOptions]
) -> list[Trades]:
    """The positions on each credit curve, valued on `date`, sorted by issuer. A file of quotes is also one of trades.

    `curves` are the issuers of the quotes or models at hand. Trades then take the name of the curve that has their
    seniority, currency and clause, and never another's. docs/files.md lists the columns and the options.
    """
    date = chosen_date(options)
    if date is None:
        raise InputError("trades need the valuation date; give --date")
    needs = "maturity|tenor|spread|upfront|quoted_spread"
    own = needs if options.get("terms") is None else f"id|{needs}"
    table = read_table(source, _FIELDS, options, needs=(own,), tolerance=trade_tolerance)
    table = with_terms(table) if table.has("id") else table
    table = with_features(table)
    table.require(*needs.split("|"))
    table = skip_ended(_one_day(skip_cash(issuer_rows(table, issuer)), date))
    table, is_cds = _is_cds(table)
    table = skip_other_kinds(table, [not swap for swap in is_cds])
    table = skip_other_swaps(*_is_cds(table))
    table = table.sound("issuer", required=True) if table.has("issuer") else table
    row_curves = RowCurves(table, "")
    table = row_curves.select(table, issuer if table.has("issuer") else None)
    if curves is not None:
        row_curves.name_after(table, curves)
    kinds = grouped(_is_cds(table)[1])
    bond_rows, swap_rows = table.take(kinds.get(False, [])), table.take(kinds.get(True, []))
    bond_rows, bonds = bond_trades(bond_rows, date) if len(bond_rows) else (bond_rows, [])
    swap_rows, swaps = swap_trades(swap_rows, date) if len(swap_rows) else (swap_rows, [])
    own_bonds, own_swaps = (
        grouped(row_curves.labels[key] for key in row_curves.of(rows)) for rows in (bond_rows, swap_rows)
    )
    row_curves.report(table)
    watched = (*CURVE_WATCH, *BOND_WATCH * bool(bonds), *("upfront", "coupon") * bool(swaps), "side")
    watched += () if table.has("face", "notional", "quantity") else ("notional",)
    close(table, watched, used=len(bonds) + len(swaps), loss="totals and hedges leave the other positions out")
    return [
        _trades(
            name,
            date,
            [bonds[position] for position in own_bonds.get(name, [])],
            [swap for position in own_swaps.get(name, []) for swap in swaps[position]],
        )
        for name in sorted({*own_bonds, *own_swaps})
    ]


def _one_day(table: Table, date: datetime.date) -> Table:
    """A history of quotes holds the same positions many times over, so only one day of it is used."""
    table = table.sound("quote_date", "trade_date")
    days = table.values("quote_date")
    known = {day for day in days if day}
    if len(known) > 1:
        if date not in known:
            raise table.origin.error(
                f"has several quote dates, and not {date}; {nearest_dates(known, date)}. "
                "To take every row as a position, use --column quote_date="
            )
        others = [row for row, day in zip(table.rows, days, strict=True) if day not in (date, None)]
        table.origin.notice("other days", f"skipped {row_list(others)}, quoted on other days than {date}")
        return table.take(position for position, day in enumerate(days) if day in (date, None))
    return table


def _is_cds(table: Table) -> tuple[Table, list[bool]]:
    """The rows that are bonds or swaps, and which of them are swaps."""
    if not table.has("type"):
        marked = [bool(SWAP_TYPE.search(text or "")) for text in table.extras("asset_class")]
        return table, marked if any(marked) else [_holds_swaps(table)] * len(table)
    kinds = table.attempts("type", required=True)

    def is_swap(position: int) -> bool:
        if not (SWAP_TYPE.search(kind := taken(kinds[position])) or _BOND_TYPE.match(kind)):
            raise table.error(position, "type", f"{quoted(kind)} is not bond or cds; --column type= ignores it")
        return bool(SWAP_TYPE.search(kind))

    return table.each(is_swap)


def _holds_swaps(table: Table) -> bool:
    if not table.has("maturity") or (table.has("clean_price", "bid") and has_swap_prices(table)):
        return True
    in_bp = any(column.unit == "bp" for column in table.columns("coupon"))
    # A blotter of swaps may show their frequency, day count, first period or price, as a list of bonds does.
    on_protection = any("protection" in (side or "").casefold() for side in table.extras("side"))
    is_standard = has_standard_maturities(table)
    if on_protection or (is_standard and not table.has("yield") and (in_bp or table.has("upfront", "clause"))):
        return True
    bond_columns = ("clean_price", "dirty_price", "bid", "yield", "face", "frequency", "day_count", "accrual_start")
    is_cds = in_bp or has_spreads(table) or table.has("tenor", "side", "upfront", "recovery", "clause")
    is_cds = is_cds and not table.has(*bond_columns, "first_coupon")
    if is_standard and not is_cds and table.has("notional"):
        message = "read every row as a bond, though all mature on CDS dates; a type column with cds says otherwise"
        table.origin.notice("type", message)
    if is_cds and table.has("coupon") and not (in_bp or table.has("upfront", "recovery", "clause")):
        table.origin.notice("type", "read every row as a CDS; a type column with bond or cds says otherwise")
    return is_cds


def _trades(issuer: str, date: datetime.date, bonds: Sequence[BondTrade], swaps: Sequence[SwapTrade]) -> Trades:
    bond_book = Bond.from_cash_flows([trade.bond.flows for trade in bonds]) if bonds else None
    swap_book = None
    if swaps:
        swap_book = CDS.from_dates(
            [trade.traded for trade in swaps],
            [trade.swap.maturity for trade in swaps],
            coupon=[trade.coupon for trade in swaps],
            upfront=[trade.upfront for trade in swaps],
            notional=[trade.notional for trade in swaps],
            valuation_date=date,
            start=[trade.start for trade in swaps],
        )
    ids = (*(trade.bond.id for trade in bonds), *(trade.swap.id for trade in swaps))
    marks = np.array([trade.price or np.nan for trade in bonds])
    book = Book(bond_book, [trade.face for trade in bonds], swap_book)
    return Trades(issuer, ids, book, marks if bonds and not np.isnan(marks).any() else None, marks)


def joined_trades(books: Sequence[Trades]) -> tuple[Book, tuple[str, ...], list[int]]:
    """Several issuers' trades as one book, with each position's id and the place of its issuer in `books`."""
    bonds, faces, swaps, bond_labels, swap_labels = [], [], [], [], []
    for place, trades in enumerate(books):
        book, labels = trades.book, [(label, place) for label in trades.ids]
        if book.bonds is not None:
            bonds.append(book.bonds)
            faces.append(np.asarray(book.face))
            bond_labels += labels[: book.bonds.shape[0]]
        if book.swaps is not None:
            swaps.append(book.swaps)
            swap_labels += labels[-book.swaps.shape[0] :]
    ids, places = zip(*bond_labels, *swap_labels, strict=True)
    face = np.concatenate(faces) if faces else 0.0
    return Book(Bond.stack(bonds) if bonds else None, face, CDS.stack(swaps) if swaps else None), ids, list(places)
