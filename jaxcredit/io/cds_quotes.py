"""CDS quotes in a table's rows: par spreads, quoted spreads, upfronts and prices, in long or wide form."""

import datetime
from collections.abc import Sequence
from typing import Any

from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.quotes import DEFAULT_RECOVERY, CDSQuotes
from jaxcredit.io.cds_cells import QUOTE_FIELDS, QuoteCells, SwapQuote, check_layout
from jaxcredit.io.cds_rows import row_terms, standard_swap, with_swap_coupons
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table, taken, tenor_years

_PAR_COUPON = 0.01


def quoted_swaps(table: Table, days: Sequence[datetime.date]) -> tuple[Table, list[list[SwapQuote]]]:
    """The rows that are not broken, and each one's quotes, traded on its entry in `days`."""
    table = with_swap_coupons(table)
    names = [name for fields in QUOTE_FIELDS.values() for name in fields]
    tenors: list[Any] = sorted({tenor for name in names for tenor in table.tenors(name)}, key=tenor_years)
    is_long = not tenors or (table.has(*names) and table.has("tenor", "maturity"))
    if is_long:
        tenors, terms, ids = [None], row_terms(table, days), table.values("id")
    check_layout(table, is_long)
    cells, gaps, doubts = QuoteCells(table), [], []

    def build(at: int) -> list[SwapQuote]:
        found = []
        for tenor in tenors:
            term, label = (taken(terms[at]), ids[at]) if is_long else (tenor, None)
            if quote := cells.quote(at, tenor):
                found.append(SwapQuote(standard_swap(table, at, days[at], term, label), *quote))
                if cells.is_contradicted(at, tenor, found[-1], days[at]):
                    doubts.append(table.rows[at])
        if 0 < len(found) < len(tenors):
            gaps.append(table.rows[at])
        return found

    kept, quotes = table.each(build)
    if not any(quotes):
        raise table.origin.error(f"there is no spread in {row_list(kept.rows)}")
    if gaps:
        table.origin.notice("no spread", f"skipped the contracts with no spread in {row_list(gaps)}")
    if doubts:
        message = f"the upfront or price in {row_list(doubts)} is far from what the spread beside it implies"
        table.origin.notice("contradicted", f"{message}; check its unit, and that it is positive when the buyer pays")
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
