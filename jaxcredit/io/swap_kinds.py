"""Tells standard single-name swaps from the other credit derivatives in a book, which are set aside by name."""

import datetime
import re
from collections.abc import Sequence

from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table

EFFECTIVE_DATE = Field("effective_date", "date", "start date, protection start, protection start date, effective")

_OTHER_PRODUCT = re.compile(r"option|swaption|tranche|basket|\b[fn]td\b|to.default|digital|binary", re.I)
_FORWARD = re.compile("forward", re.I)
# Step-in is the next day, which a holiday may put off.
_LATEST_START = datetime.timedelta(5)
_STANDARD_DAY_COUNT = re.compile(r"a(ct(ual)?)?\W*360", re.I)


def skip_other_swaps(table: Table, is_swap: Sequence[bool]) -> Table:
    """Without the rows, among those marked `is_swap`, that the standard contract would misprice."""
    if not any(is_swap):
        return table
    columns = map(table.extras, ("type", "asset_class", "factor", "effective_date"))
    reasons = [_reason(*cells) if swap else None for swap, *cells in zip(is_swap, *columns, strict=True)]
    terms = zip(table.rows, is_swap, reasons, *map(table.extras, ("frequency", "day_count")), strict=True)
    if rows := [
        row
        for row, swap, reason, frequency, day_count in terms
        if swap and not reason and (frequency not in (None, 4) or not _STANDARD_DAY_COUNT.match(day_count or "A360"))
    ]:
        message = f"swaps are priced as quarterly and Act/360, though other terms are given in {row_list(rows)}"
        table.origin.notice("swap terms", message)
    for reason in filter(None, dict.fromkeys(reasons)):
        table = table.skip([other == reason for other in reasons], reason)
        reasons = [other for other in reasons if other != reason]
    return table


def _reason(kind: str | None, asset: str | None, factor: float | None, start: datetime.date | None) -> str | None:
    if _OTHER_PRODUCT.search(f"{kind} {asset}"):
        return "with another kind of credit derivative"
    if factor not in (None, 0, 1, 100):
        return "with a factor on the notional"
    return (
        "with a forward start and no effective_date" if start is None and _FORWARD.search(f"{kind} {asset}") else None
    )


def forward_starts(table: Table, date: datetime.date) -> list[datetime.date | None]:
    """Each swap's first day of protection, where that is later than a standard trade's would be."""
    days = zip(table.extras("effective_date"), table.extras("trade_date"), strict=True)
    return [start if start and start > min(traded or date, date) + _LATEST_START else None for start, traded in days]
