"""CDS quotes in a table's rows: par spreads, quoted spreads, upfronts and prices, in long or wide form."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.quotes import DEFAULT_RECOVERY, CDSQuotes
from jaxcredit.io.bond_prices import middle, width
from jaxcredit.io.cds_rows import Swap, has_any, row_terms, standard_swap, with_swap_coupons
from jaxcredit.io.parsing.cells import listed, quoted
from jaxcredit.io.parsing.origin import Unsettled, row_list
from jaxcredit.io.parsing.table import Table, taken, tenor_years

# Each kind's mid, bid and ask. A row that has several kinds is read by the first, which is what changes hands.
_FIELDS = {
    "upfront": ("upfront", "bid_upfront", "ask_upfront"),
    "price": ("clean_price", "bid", "ask"),
    "quoted_spread": ("quoted_spread", "bid_quoted_spread", "ask_quoted_spread"),
    "par_spread": ("spread", "bid_spread", "ask_spread"),
}
_SPELLED = {
    "upfront": r"up.?front|puf|upf|points|pts",
    "price": r"price",
    "quoted_spread": r"quoted|conv|flat",
    "par_spread": r"par|spread|running",
}
_STANDARD_COUPONS_BP = (25, 50, 100, 300, 500, 750, 1000)
_PAR_COUPON = 0.01


class SwapQuote(NamedTuple):
    """A contract's quote, in the unit that `CDSQuotes` takes for its kind."""

    swap: Swap
    kind: str
    value: float
    coupon: float | None
    bid_ask: float


def quoted_swaps(table: Table, days: Sequence[datetime.date]) -> tuple[Table, list[list[SwapQuote]]]:
    """The rows that are not broken, and each one's quotes, traded on its entry in `days`."""
    table = with_swap_coupons(table)
    names = [name for fields in _FIELDS.values() for name in fields]
    tenors: list[Any] = sorted({tenor for name in names for tenor in table.tenors(name)}, key=tenor_years)
    is_long = not tenors or (table.has(*names) and table.has("tenor", "maturity"))
    if is_long:
        tenors, terms, ids = [None], row_terms(table, days), table.values("id")
    elif loose := [name for name in ("upfront", "quoted_spread") if table.has(name)]:
        header = table.columns(loose[0])[0].header
        raise table.origin.error(
            f"{header!r} does not say which tenor it is for; name it as in --column '{loose[0]}_5y_pct={header}', "
            f"or leave it out with --column {loose[0]}="
        )
    cells, gaps = _Cells(table), []

    def build(at: int) -> list[SwapQuote]:
        found = []
        for tenor in tenors:
            term, label = (taken(terms[at]), ids[at]) if is_long else (tenor, None)
            if quote := cells.quote(at, tenor):
                found.append(SwapQuote(standard_swap(table, at, days[at], term, label), *quote))
        if 0 < len(found) < len(tenors):
            gaps.append(table.rows[at])
        return found

    kept, quotes = table.each(build)
    if not any(quotes):
        raise table.origin.error(f"there is no spread in {row_list(kept.rows)}")
    if gaps:
        table.origin.notice("no spread", f"skipped the contracts with no spread in {row_list(gaps)}")
    return kept, quotes


def curve_quotes(
    day: datetime.date, curve: Sequence[SwapQuote], recovery: float | None, contracts: dict[tuple, CDS], **labels: Any
) -> CDSQuotes:
    """One curve's quotes. Curves with the same swaps share them through `contracts`."""
    maturities = tuple(quote.swap.maturity for quote in curve)
    coupons = tuple(_PAR_COUPON if quote.coupon is None else quote.coupon for quote in curve)
    if (key := (day, maturities, coupons)) not in contracts:
        # Terms of full length spare JAX a compilation to broadcast them for each length of curve.
        count = len(curve)
        contracts[key] = CDS.from_dates(day, maturities, coupon=coupons, upfront=[0.0] * count, notional=[1.0] * count)
    widths = [quote.bid_ask for quote in curve]
    return CDSQuotes(
        contracts[key],
        [quote.value for quote in curve],
        DEFAULT_RECOVERY if recovery is None else recovery,
        ids=[quote.swap.id for quote in curve],
        quote_date=day,
        quote_type=[quote.kind for quote in curve],
        bid_ask=widths if any(widths) else None,
        **labels,
    )


class _Cells:
    """A table's quote columns, each parsed when a row first needs it."""

    def __init__(self, table: Table):
        self._table, self._types = table, table.values("quote_type")
        self._kinds = [kind for kind, names in _FIELDS.items() if has_any(table, *names)]
        # A plain "Mid" or "Bid" may as well be a spread with no unit.
        prices = [column for column in table.layout.columns if column.field.name in _FIELDS["price"]]
        if prices and not any(c.rank < 0 or re.search(r"price|px", c.header, re.IGNORECASE) for c in prices):
            self._kinds.remove("price")
        if not self._kinds and not any(self._types):
            table.require("spread")
        self._columns: dict[tuple[str, str | None], list[Any]] = {}

    def _cell(self, name: str, at: int, tenor: str | None) -> Any:
        if (name, tenor) not in self._columns:
            self._columns[name, tenor] = self._table.attempts(name, tenor=tenor)
        return self._columns[name, tenor][at]

    def _value(self, kind: str, at: int, tenor: str | None) -> float | None:
        mid, bid, ask = (self._cell(name, at, tenor) for name in _FIELDS[kind])
        return middle(self._table, [bid, ask] if mid is None else [mid])

    def _stated_kind(self, at: int) -> str | None:
        if (text := self._types[at]) is None:
            return None
        for kind, pattern in _SPELLED.items():
            if re.search(pattern, text, re.IGNORECASE):
                return kind
        raise self._table.error(at, "quote_type", f"{quoted(text)} is not one of {listed(_FIELDS)}")

    def quote(self, at: int, tenor: str | None) -> tuple[str, float, float | None, float] | None:
        """The kind, value, coupon and bid-ask of a row's quote for a tenor, if it has one."""
        table, stated = self._table, self._stated_kind(at)
        coupon = self._cell("coupon", at, tenor)
        coupon = self._cell("coupon", at, None) if coupon is None else coupon
        # A column of spreads holds whichever kind of spread the row says.
        sources = [stated, *["par_spread"] * (stated == "quoted_spread")] if stated else self._kinds
        values = ((source, self._value(source, at, tenor)) for source in sources)
        source, value = next((pair for pair in values if self._counts(*pair, at, tenor, coupon)), ("", None))
        if value is None:
            if stated and any(self._cell(names[0], at, tenor) is not None for names in _FIELDS.values()):
                raise Unsettled(
                    str(table.error(at, "quote_type", f"the row has no {_FIELDS[stated][0]} column's value"))
                )
            return None
        kind = stated or source
        sides = [self._cell(name, at, tenor) for name in _FIELDS[source][1:]]
        if kind == "quoted_spread" and None in sides:
            sides = [self._cell(name, at, tenor) for name in _FIELDS["par_spread"][1:]]
        if kind != "par_spread":
            coupon = self._coupon(at, tenor, kind) if coupon is None else taken(coupon)
            if len(self._kinds) > 1 and not stated and has_any(table, "coupon"):
                table.origin.notice(f"kind {kind}", f"rows that give their {kind.replace('_', ' ')} are read by it")
        elif not isinstance(coupon, float):
            coupon = None
        elif not stated and len(self._kinds) == 1:
            advice = "if they are quoted spreads, name their column quoted_spread_bp"
            table.origin.notice("par", f"has coupons, and its spreads are read as par spreads; {advice}")
        return kind, value, coupon, width(table, at, *sides)

    def _counts(self, kind: str, value: float | None, at: int, tenor: str | None, coupon: Any) -> bool:
        """Whether to use a quote. Beside a spread, an upfront of 0 is a filler; a par spread needs no coupon."""
        if value is None or kind == "par_spread" or self._types[at]:
            return value is not None
        if kind == "upfront" and value == 0:
            spreads = [self._value(other, at, tenor) for other in ("quoted_spread", "par_spread")]
            return all(spread is None for spread in spreads)
        if coupon is None and any("par" in c.header.casefold() for c in self._table.columns("spread", tenor)):
            self._table.origin.notice("no coupon", "has no coupon for its other quotes, so the par spreads are used")
            return self._value("par_spread", at, tenor) is None
        return True

    def _coupon(self, at: int, tenor: str | None, kind: str) -> float:
        """With no coupon column, the spread beside an upfront is the running coupon, if it is a standard one."""
        table = self._table
        spread = None if kind == "quoted_spread" else self._value("par_spread", at, tenor)
        if spread is None:
            error = table.error(at, "coupon", f"the {kind.replace('_', ' ')} needs the running coupon, as coupon_bp")
            raise error if has_any(table, "coupon") else Unsettled(str(error))
        if round(1e4 * spread, 6) not in _STANDARD_COUPONS_BP:
            header = next(iter(table.columns("spread", tenor) or table.columns("bid_spread", tenor))).header
            message = (
                f"{1e4 * spread:g} bp beside the {kind} may be the running coupon or a par spread; use "
                f"--column 'coupon_bp={header}' or --column {_FIELDS[kind][0]}="
            )
            raise Unsettled(str(table.error(at, "spread", message)))
        table.origin.notice("running", f"the spread beside each {kind} is read as the running coupon")
        return spread
