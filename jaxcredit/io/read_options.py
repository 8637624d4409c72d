"""Options on swaps and indices from files and DataFrames."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

from jaxcredit.instruments.cds_option import MAX_VOLATILITY, CDSOption, checked_terms, option_schedule
from jaxcredit.instruments.option_quotes import OptionQuotes
from jaxcredit.io.bond_fields import COUPON, ID, MATURITY
from jaxcredit.io.cds_rows import SPREAD_LIMITS, TENOR, row_terms, standard_swap
from jaxcredit.io.parsing.account import close, notice_bond_options
from jaxcredit.io.parsing.cells import quoted
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.options import ReadOptions, chosen_date
from jaxcredit.io.parsing.origin import row_list
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.parsing.table import Table, read_table, taken
from jaxcredit.io.selection import ISSUER, QUOTE_DATE, grouped, select_date, select_issuer

_SHARE, _PREMIUM = {"above": 0.0, "at_most": 1.0}, {"at_least": 0.0, "at_most": 1.0}
_FIELDS = (
    replace(ISSUER, synonyms=f"{ISSUER.synonyms}, index name, index"),
    QUOTE_DATE,
    replace(ID, synonyms="option id, trade id, identifier"),
    Field("underlying", "text", "underlying type", tells="index|single( name)?"),
    Field("expiry", "date", "expiry date, expiration, expiration date, option expiry, exercise date"),
    replace(MATURITY, synonyms="maturity date, swap maturity, index maturity, underlying maturity, end date"),
    TENOR,
    replace(COUPON, unitless="stop", limits=SPREAD_LIMITS, wide=False),
    Field("side", "text", "option type, payer receiver, pay rec, type"),
    Field(
        "position", "text", "buy sell, long short, direction", tells="buy|sell|bought|sold|long|short", usual="buy|long"
    ),
    Field("notional", "number", "notional amount, nominal, size, amount", hint="notional|nominal|size|quantity"),
    Field("strike", "rate", "strike spread, spread strike", SPREAD_LIMITS, hint="strike"),
    Field("strike_price", "price", "price strike", {"above": 0.0}),
    Field(
        "vol",
        "rate",
        "volatility, implied vol, implied volatility, mid vol, iv",
        {"at_least": 0.0, "at_most": MAX_VOLATILITY},
        hint="vol|volatility",
    ),
    Field("vol_type", "text", "volatility type, volatility of", tells="price|spread"),
    Field("premium", "rate", "mid premium, market premium, option premium, source premium", _PREMIUM, hint="premium"),
    Field("index_factor", "rate", "factor, current factor", _SHARE, "fraction", hint="factor"),
    Field("trade_factor", "rate", "original factor, factor at trade", _SHARE, "fraction"),
    Field("realised_loss", "rate", "realized loss, accumulated loss", _PREMIUM, hint="loss|losses|defaults?"),
    Field("weight", "number", "fit weight", {"at_least": 0.0}),
    Field("exercise", "text", "exercise style, style", tells="american|bermudan"),
)
_WATCHED = ("underlying", "position", "notional", "vol_type", "index_factor", "realised_loss", "exercise")
_WORDS = {
    "side": {"payer": "pay|payer|pay fixed", "receiver": "rec|receive|receiver|rcv|rcvr|receive fixed"},
    "underlying": {"single": "single|single[ _-]?name|cds", "index": "index"},
    "position": {"buy": "buy|bought|long|b", "sell": "sell|sold|short|s"},
    "vol_type": {"spread": "spread", "price": "price"},
    "exercise": {"european": "european|e"},
}
_USUAL_VOLATILITY = {"spread": (0.1, MAX_VOLATILITY), "price": (0.005, 0.3)}
_INDEX_NAME = re.compile(r"cdx|itraxx|itrx", re.IGNORECASE)


class OptionRow(NamedTuple):
    """One option. `terms` are the keywords of `CDSOption`, and `place` names its row in a message."""

    issuer: str
    day: datetime.date
    id: str
    expiry: datetime.date
    maturity: datetime.date
    terms: dict[str, Any]
    volatility: float | None
    premium: float | None
    weight: float
    place: str


def read_options(source: Source, *, issuer: str | None = None, **options: Unpack[ReadOptions]) -> list[OptionQuotes]:
    """The options of each issuer and date in a table, sorted by both. docs/options.md lists the columns."""
    rows = option_rows(source, issuer, options)
    groups = sorted(grouped((row.issuer, row.day) for row in rows).items())
    return [option_quotes([rows[at] for at in positions]) for _, positions in groups]


def option_quotes(rows: Sequence[OptionRow]) -> OptionQuotes:
    """The rows of one day as one book."""
    terms: Any = {name: [row.terms[name] for row in rows] for name in rows[0].terms}
    book = CDSOption.from_dates(rows[0].day, [row.expiry for row in rows], [row.maturity for row in rows], **terms)
    _, _, ids, *_, volatilities, premiums, weights, _ = zip(*rows, strict=True)
    return OptionQuotes(book, premiums, volatilities=volatilities, ids=ids, issuer=rows[0].issuer, weights=weights)


def option_rows(source: Source, issuer: str | None, options: ReadOptions) -> list[OptionRow]:
    """The options in the table's order. A fault in any row stops the reading."""
    table = read_table(source, _FIELDS, options, needs=("expiry", "maturity|tenor", "side", "strike|strike_price"))
    notice_bond_options(table)
    table, days = select_date(select_issuer(table, issuer), chosen_date(options))
    issuers = table.values("issuer", required=True) if table.has("issuer") else [issuer or ""] * len(table)
    expiries, ends = table.values("expiry", required=True, after=days), row_terms(table, days)
    words = {name: _words(table, name) for name in _WORDS}
    numbers = {field.name: table.values(field.name) for field in _FIELDS if field.kind in ("rate", "price", "number")}
    ids, rows = table.values("id"), []
    for at, day in enumerate(days):
        cells: dict[str, Any] = {name: column[at] for name, column in (words | numbers).items()}
        maturity, terms = (
            standard_swap(table, at, day, taken(ends[at]), None).maturity,
            _terms(table, at, cells, issuers[at]),
        )
        _notice_volatility(table, at, cells)
        with table.blame(at):
            option_schedule(day, expiries[at], maturity)
        strike = f"{terms['strike_price']:g}" if terms["strike"] is None else f"{1e4 * terms['strike']:g} bp"
        label, weight = ids[at] or f"{expiries[at]} {strike} {terms['side']}", cells["weight"]
        place = str(table.error(at, None, "")).removesuffix(": ")
        quote = cells["vol"], cells["premium"], 1.0 if weight is None else weight
        rows.append(OptionRow(issuers[at], day, label, expiries[at], maturity, terms, *quote, place))
    close(table, (*_WATCHED, *("vol", "premium") * (not table.has("vol", "premium"))))
    return rows


def _words(table: Table, name: str) -> list[str | None]:
    found = []
    for at, text in enumerate(table.values(name, required=name == "side")):
        meant = [word for word, forms in _WORDS[name].items() if text and re.fullmatch(forms, text, re.IGNORECASE)]
        if text is not None and not meant:
            raise table.error(at, name, f"must be {' or '.join(_WORDS[name])}, got {quoted(text)}")
        found.append(next(iter(meant), None))
    return found


def _notice_volatility(table: Table, at: int, cells: dict[str, Any]) -> None:
    """A spread's volatility is some five times a price's, so one taken for the other shows in its size."""
    kind, volatility = cells["vol_type"] or ("price" if cells["strike_price"] else "spread"), cells["vol"]
    least, most = _USUAL_VOLATILITY[kind]
    if volatility and (volatility < least or (volatility > most and not cells["vol_type"])):
        table.origin.notice(
            f"{kind} volatility",
            f"{row_list([table.rows[at]])}: {100 * volatility:g}% is {'low' if volatility < least else 'high'} for "
            f"the lognormal volatility of a {kind}, which it is taken as; check its unit, and its vol_type",
        )


def _terms(table: Table, at: int, cells: dict[str, Any], issuer: str) -> dict[str, Any]:
    underlying, coupon, notional = cells["underlying"], cells["coupon"], cells["notional"]
    if underlying is None:
        underlying = "index" if cells["strike_price"] or _INDEX_NAME.search(issuer) else "single"
        taken_for = "an index" if underlying == "index" else "a single name"
        table.origin.notice(
            f"underlying {issuer}", f"no underlying is given for {issuer or 'the options'}; took {taken_for}"
        )
    if underlying == "single" and coupon not in (None, cells["strike"]):
        table.origin.notice(
            "single coupon", "a single-name option delivers a swap that pays its strike, not the coupon"
        )
    if cells["position"] == "buy" and (notional or 0) < 0:
        raise table.error(at, "position", "buy contradicts the negative notional")
    if notional is None and (table.has("notional") or cells["position"] == "sell"):
        raise table.error(at, "notional", "a value is needed")
    terms = {
        "strike": cells["strike"],
        "strike_price": cells["strike_price"],
        "side": cells["side"],
        "underlying": underlying,
        "coupon": coupon if underlying == "index" else None,
        "volatility_of": cells["vol_type"],
        "factor": cells["index_factor"],
        "trade_factor": cells["trade_factor"],
        "realised_loss": cells["realised_loss"],
    }
    with table.blame(at):
        checked_terms(terms)  # type: ignore[arg-type]
    return terms | {
        "notional": 1.0 if notional is None else -abs(notional) if cells["position"] == "sell" else notional
    }
