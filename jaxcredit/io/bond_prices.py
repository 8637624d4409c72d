"""Each bond's clean price, from whichever of its prices and yields a row gives."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond_parts import CALL, Windows
from jaxcredit.instruments.coupons import CashFlows
from jaxcredit.io.bond_fields import PRICE_LIMITS
from jaxcredit.io.bond_kinds import settled
from jaxcredit.io.bond_rows import BondRow
from jaxcredit.io.parsing.cells import quoted
from jaxcredit.io.parsing.table import Table
from jaxcredit.pricing.desk.payments import MOMENT

# In the order of preference. Two columns give their middle.
_YIELDS = (("yield",), ("bid_yield", "ask_yield"), ("yield_to_worst",))
_PRICES = (("clean_price",), ("bid", "ask"), ("dirty_price",))
_CLEAN = re.compile(r"clean.*|price|px|pct.*|percent.*|%.*|per 100|yield|ytm|bid|ask|mid|last|close|eval.*", re.I)
_DIRTY = re.compile(r"(dirty|full|gross|invoice|all.in)\b.*", re.I)


class Quote(NamedTuple):
    """A row's quote, and the field that it is from."""

    field: str
    value: float

    @property
    def is_yield(self) -> bool:
        return "yield" in self.field


class Price(NamedTuple):
    """A clean price per 100, and the ask less the bid, or 0."""

    clean: float
    bid_ask: float


def street_price(flows: CashFlows, rate: float) -> float:
    """`price_from_yield` with a simple last period, on the host, where reading a file compiles nothing."""
    amounts = flows.amounts if flows.floating is None else flows.amounts + flows.floating.assumed
    return _discounted(flows, amounts, flows.first_period + flows.later_periods, rate)


def _discounted(flows: CashFlows, amounts: np.ndarray, periods: np.ndarray, rate: float) -> float:
    if periods[0] == periods[-1] <= 1:
        return float(amounts.sum() / (1 + rate * periods[0] / flows.frequency) - flows.accrued)
    return float(amounts @ (1 + rate / flows.frequency) ** -periods - flows.accrued)


def worst_price(flows: CashFlows, rate: float) -> float:
    """The clean price of a fixed-coupon bond whose yield to worst is `rate`: the least over its ways to end."""
    prices, periods = [street_price(flows, rate)], flows.first_period + flows.later_periods
    windows = () if flows.exercise is None else map(Windows._make, zip(*flows.exercise.windows, strict=True))
    face = np.full(len(periods), 100.0) if flows.outstanding is None else flows.outstanding
    for call in (window for window in windows if window.side == CALL and not window.make_whole):
        open_on = np.flatnonzero((flows.times[:-1] > call.workout) & (flows.times[:-1] <= call.end + MOMENT))
        first = int(np.searchsorted(flows.times, call.workout + MOMENT)), call.workout_periods, call.workout_accrued
        for paid, until, accrued in [first, *((int(k) + 1, periods[k], 0.0) for k in open_on)]:
            if paid < len(periods):
                amounts = np.append(flows.amounts[:paid], call.price * face[paid] / 100 + accrued)
                prices.append(_discounted(flows, amounts, np.append(periods[:paid], until), rate))
    return min(prices)


def middle(table: Table, cells: Sequence[Any]) -> float | None:
    """One cell's value, or the middle of a bid and an ask. It raises if a cell that it needs is broken."""
    if None in cells:
        return None
    for cell in cells:
        if isinstance(cell, InputError):
            raise cell
    if len(cells) > 1:
        table.origin.notice("mid", "used the mid of bid and ask where no single quote is given")
    return sum(cells) / len(cells)


def width(table: Table, position: int, bid: Any, ask: Any) -> float:
    """The ask less the bid, or 0 if either is unknown or they are crossed."""
    if not (isinstance(bid, float) and isinstance(ask, float)):
        return 0.0
    if bid > ask:
        table.origin.notice("crossed", f"the bid is above the ask, first in row {table.rows[position].label}")
    return max(ask - bid, 0.0)


def row_quotes(table: Table) -> tuple[Table, list[Quote | None]]:
    """The rows whose quotes are not broken, and each one's best quote, if it has any."""
    kinds, columns = table.values("quote_type"), dict[str, list[Any]]()
    coupons, structures = table.extras("coupon"), table.extras("maturity_type")
    known = settled(table)

    def cell(name: str, position: int) -> Any:
        # Lesser sources are read only if some row needs them.
        if name not in columns:
            columns[name] = table.attempts(name)
        return columns[name][position]

    def best(position: int) -> Quote | None:
        if (kind := kinds[position]) and not (_CLEAN.fullmatch(kind) or _DIRTY.fullmatch(kind)):
            raise table.error(position, "quote_type", f"{quoted(kind)} is not clean, dirty or yield")
        by_yield = str(kind).casefold() in ("yield", "ytm")
        for names in _YIELDS if by_yield else (*_PRICES, *_YIELDS):
            if (value := middle(table, [cell(name, position) for name in names])) is not None:
                if value == 0 and coupons[position]:
                    # Vendors fill a missing yield with 0.
                    continue
                # A floater's yield rests on the vendor's guess of the index.
                if names in _YIELDS and "floating" in known[position]:
                    return None
                # Above par, the worst date may be a call's.
                to_call = names == ("yield_to_worst",) and value < (coupons[position] or 0)
                to_call = to_call and "call" not in known[position]
                is_bullet = str(structures[position]).casefold() in ("at maturity", "bullet")
                return None if to_call and not is_bullet else Quote(names[0], value)
        return None

    return table.each(best)


def clean_prices(table: Table, bonds: Sequence[BondRow]) -> tuple[Table, list[tuple[BondRow, Price | None]]]:
    """The rows whose quotes give a price or are missing, and each one's bond and price."""
    quotes, kinds = row_quotes(table)[1], table.values("quote_type")
    bids, asks, bid_yields, ask_yields = map(table.extras, ("bid", "ask", "bid_yield", "ask_yield"))

    def priced(at: int) -> tuple[BondRow, Price | None]:
        flows, quote, sides = bonds[at].flows, quotes[at], (bids[at], asks[at])
        if quote is None:
            return bonds[at], None
        if None in sides and None not in (yields := (bid_yields[at], ask_yields[at])):
            sides = street_price(flows, max(yields)), street_price(flows, min(yields))
        if quote.field == "yield_to_worst" and flows.exercise is not None:
            table.origin.notice("worst", "where there is no price, took it from the yield to worst and the calls")
            clean = worst_price(flows, quote.value)
        elif quote.is_yield:
            table.origin.notice("yields", "where there is no price, took it from the yield to maturity")
            clean = street_price(flows, quote.value)
        else:
            is_dirty = quote.field == "dirty_price" or bool(_DIRTY.fullmatch(kinds[at] or ""))
            clean = quote.value - flows.accrued * is_dirty
        if not 0 < clean <= PRICE_LIMITS["at_most"]:
            raise table.error(at, quote.field, f"gives a clean price of {clean:.6g}")
        return bonds[at], Price(clean, width(table, at, *sides))

    kept, found = table.each(priced)
    if 0 < max((price.clean for _, price in found if price), default=0) < 2:
        table.origin.notice("price scale", "every price is below 2, and is still read as a price per 100")
    return kept, found
