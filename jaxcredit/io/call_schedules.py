"""A table of calls and puts, matched to a table of bonds by the identifier."""

import datetime
import re
from dataclasses import replace
from typing import NamedTuple

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond_terms import STYLES, Call, Put
from jaxcredit.io.bond_fields import CALL_PRICE, CALL_STYLE, ID, MAKE_WHOLE
from jaxcredit.io.parsing.account import close
from jaxcredit.io.parsing.cells import listed, quoted
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.table import Table, read_table
from jaxcredit.io.terms import identifiers

_FIELDS = (
    ID,
    Field("call_date", "date", "date, exercise date, start date, call start, call dt, from, put date"),
    replace(CALL_PRICE, synonyms=f"{CALL_PRICE.synonyms}, price, strike, exercise price, redemption price, put price"),
    replace(
        CALL_STYLE, name="style", synonyms=f"call style, {CALL_STYLE.synonyms}", tells="american|bermudan|european"
    ),
    Field("type", "text", "option type, right, call put, put call, kind", tells="call|put", usual="call"),
    Field("until", "date", "end date, call end, call end date, to"),
    replace(MAKE_WHOLE, hint="make whole"),
)
_STYLES = {
    **{style.replace("_", ""): style for style in STYLES},
    **dict.fromkeys(("a", "continuous", "anytime"), "american"),
    **dict.fromkeys(("b", "e", "european", "discrete", "onetime", "bermuda"), "bermudan"),
}


class Right(NamedTuple):
    """A call or a put, and where it was read if that was another table."""

    terms: Call | Put
    place: str = ""


def style_name(text: str | None, default: str) -> str:
    """The entry of `STYLES` that a cell spells."""
    if (style := _STYLES.get(re.sub(r"[\W_]", "", (text or default).casefold()))) is None:
        raise InputError(f"{quoted(str(text))} is not one of {', '.join(STYLES)}")
    return style


def scheduled_rights(table: Table, day: datetime.date | None) -> list[tuple[Right, ...]]:
    """Each row's rights in the table of its `calls` option. `day` places two-digit years."""
    options = table.options
    if options.get("calls") is None:
        return [()] * len(table)
    table.require("id")
    own: ReadOptions = {"sheet": options.get("calls_sheet"), "columns": options.get("calls_columns")}
    own |= {name: options.get(name) for name in ("day_first", "decimal", "encoding")}  # type: ignore[typeddict-item]
    calls = read_table(options["calls"], _FIELDS, own, needs=("id", "call_date", "call_price"), flag_prefix="calls-")
    rights, keys, places = _rights(calls, day), identifiers(calls), dict[str, list[int]]()
    for position, own_keys in enumerate(keys):
        for key in dict.fromkeys(own_keys):
            places.setdefault(key, []).append(position)
    found = [next((places[key] for key in row if key in places), []) for row in identifiers(table)]
    used = {position for rows in found for position in rows}
    if unknown := [position for position in range(len(calls)) if position not in used]:
        where = (
            f"{row_list([calls.rows[at] for at in unknown])}: {listed(dict.fromkeys(keys[at][0] for at in unknown))}"
        )
        if not used:
            raise calls.origin.error(f"none of its bonds is in {table.origin.name}; see {where}")
        calls.origin.notice("unknown", f"{table.origin.name} has no bond for the schedule in {where}")
    close(calls, ("style", "type", "make_whole_spread"))
    return [tuple(rights[position] for position in rows) for rows in found]


def _rights(calls: Table, day: datetime.date | None) -> list[Right]:
    after = [day] * len(calls) if day else []
    ids, prices = calls.values("id", required=True), calls.values("call_price", required=True)
    starts, ends = calls.values("call_date", required=True, after=after), calls.values("until", after=after)
    styles, kinds, spreads = map(calls.values, ("style", "type", "make_whole_spread"))
    usual = "put" if "put" in calls.columns("call_date")[0].header.casefold().replace("call/put", "") else "call"
    rights, seen = [], dict[tuple, int]()
    for at, row in enumerate(calls.rows):
        if (kind := {"c": "call", "p": "put"}.get(text := (kinds[at] or usual).casefold(), text)) not in (
            "call",
            "put",
        ):
            raise calls.error(at, "type", f"{quoted(kinds[at])} is not call or put")
        with calls.blame(at, "style"):
            style = style_name(styles[at], "american" if kind == "call" else "bermudan")
        if prices[first := seen.setdefault((ids[at], kind, starts[at], style, spreads[at]), at)] != prices[at]:
            raise calls.error(at, "call_price", f"row {calls.rows[first].label} gives this {kind} another price")
        with calls.blame(at):
            terms = starts[at], prices[at], style, ends[at]
            right = Call(*terms, spreads[at] or None) if kind == "call" else Put(*terms)
        rights.append(Right(right, f"{calls.origin.name}, row {row.label}"))
    return rights
