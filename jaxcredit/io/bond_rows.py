"""The bonds in a table's rows, for quotes and trades alike."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

from jaxcredit.instruments.coupons import MAX_COUPON, CashFlows, resolve_bond
from jaxcredit.instruments.dates import day_count_name
from jaxcredit.io.parsing.cells import as_text, is_missing
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.row_kinds import cell_at, filled
from jaxcredit.io.parsing.table import Table

DEFAULT_FREQUENCY, DEFAULT_DAY_COUNT = 2, "30/360"
# A higher price is not per 100.
_PRICE = {"above": 0.0, "at_most": 900.0}

ID = Field("id", "text", "trade id, bond id, isin, cusip, identifier, security id, figi, sedol, security, bond")
MATURITY = Field("maturity", "term", "maturity date, final maturity, redemption date, mat date, mat, end date, expiry")
FREQUENCY = Field("frequency", "frequency", "coupon frequency, payment frequency, coupon freq, cpn freq, freq")
DAY_COUNT = Field("day_count", "text", "day count convention, day count basis, day cnt des, day cnt, dcc, day basis")
BOND_FIELDS = (
    ID,
    MATURITY,
    Field("coupon", "rate", "coupon rate, cpn, cpn rate", {"at_least": 0.0, "at_most": MAX_COUPON}, "percent"),
    FREQUENCY,
    DAY_COUNT,
    Field("settlement_date", "date", "settlement, settle date, settle dt, settle"),
    Field("accrual_start", "date", "accrual start date, accrual date, dated date, interest accrual date, int acc dt"),
    Field("first_coupon", "date", "first coupon date, first cpn date, first cpn dt"),
    Field("coupon_type", "text", "cpn typ, cpn type"),
    Field(
        "clean_price", "price", "price, clean, mid price, px mid, mid, market price, last price, px last, px", _PRICE
    ),
    Field("bid", "price", "bid price, price bid, px bid", _PRICE),
    Field("ask", "price", "ask price, price ask, px ask, offer, offer price", _PRICE),
)
_CASH = re.compile(r"\b(cash|csh|money market|futures?|fx|forwards?|margin|net (other|current) assets)\b", re.I)
_NOT_FIXED = re.compile(r"float|frn|variable|step|pik|index", re.I)


def skip_other_assets(table: Table) -> Table:
    """Without a fund's cash rows, which say so and have no maturity, and coupons that are marked as not fixed."""
    terms = [column.position for name in ("maturity", "tenor") for column in table.columns(name)]
    is_cash = [
        bool(terms)
        and all(is_missing(cell_at(row, position)) for position in terms)
        and any(_CASH.search(as_text(cell)) for cell in filled(row))
        for row in table.rows
    ]
    table = table.skip(is_cash, "with cash or the like and no maturity")
    floating = [bool(kind and _NOT_FIXED.search(kind)) for kind in table.values("coupon_type")]
    return table.skip(floating, "with a coupon that is not fixed")


def clean_prices(table: Table) -> list[float | None]:
    """Each row's clean price, or else the middle of its bid and ask."""
    prices = table.values("clean_price")
    unpriced = [position for position, price in enumerate(prices) if price is None]
    for position, mid in zip(unpriced, mids(table.take(unpriced), "bid", "ask"), strict=True):
        prices[position] = mid
    if 0 < max((price for price in prices if price), default=0) < 2:
        table.origin.notice("price scale", "every price is below 2, and is still read as a price per 100")
    return prices


def mids(table: Table, bid_name: str, ask_name: str) -> list[float | None]:
    """The middle of two columns, where a row has both."""
    middles: list[float | None] = []
    for position, (bid, ask) in enumerate(zip(table.values(bid_name), table.values(ask_name), strict=True)):
        if bid is None or ask is None:
            middles.append(None)
            continue
        table.origin.notice("mid", "used the mid of bid and ask where no single quote is given")
        if bid > ask:
            table.origin.notice("crossed", f"the bid is above the ask, first in row {table.rows[position].label}")
        middles.append((bid + ask) / 2)
    return middles


def bond_maturities(table: Table, days: Sequence[datetime.date]) -> list[datetime.date]:
    """Each row's maturity, which unlike a swap's cannot be a tenor."""
    return table.with_field(replace(MATURITY, kind="date")).values("maturity", required=True, after=days)


def resolve_bonds(
    table: Table, days: Sequence[datetime.date], settlements: Sequence[datetime.date | None]
) -> tuple[list[str], list[CashFlows]]:
    """Each row's label and its cash flows, seen from its entry in `days`."""
    maturities = bond_maturities(table, days)
    coupons = table.values("coupon", required=True)
    frequencies, day_counts = table.values("frequency"), table.values("day_count")
    starts, firsts = table.values("accrual_start"), table.values("first_coupon")
    ids, flows = table.values("id"), []
    for position, (maturity, coupon) in enumerate(zip(maturities, coupons, strict=True)):
        if coupon and frequencies[position] == 0:
            raise table.error(position, "frequency", "a bond with a coupon needs regular payments")
        with table.blame(position, "day_count"):
            day_count = day_count_name(day_counts[position] or DEFAULT_DAY_COUNT)
        frequency = frequencies[position] or DEFAULT_FREQUENCY
        dates = settlements[position], starts[position], firsts[position]
        with table.blame(position):
            flows.append(resolve_bond(days[position], maturity, coupon, frequency, day_count, *dates))
        ids[position] = ids[position] or f"{100 * coupon:g}% {maturity}"
    paying = [position for position, coupon in enumerate(coupons) if coupon]
    notice_default(table, "frequency", frequencies, f"{DEFAULT_FREQUENCY} coupons a year", paying)
    notice_default(table, "day_count", day_counts, DEFAULT_DAY_COUNT, paying)
    return ids, flows


def notice_default(
    table: Table, name: str, values: Sequence[object], assumed: str, among: Sequence[int] | None = None
) -> None:
    """Report the rows, `among` those where it matters, that leave a field to its default."""
    positions = range(len(table)) if among is None else among
    if rows := [table.rows[position] for position in positions if values[position] is None]:
        place = f"in {row_list(rows)}" if table.has(name) else "column"
        table.origin.notice(f"default {name}", f"no {name} {place}; assumed {assumed}")
