"""Tells the bonds whose terms are known from the other things in a list of holdings, which are set aside by name."""

import re
from collections.abc import Sequence

from jaxcredit.io.parsing.cells import Cell, Row, as_text, is_missing
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.row_kinds import cell_at
from jaxcredit.io.parsing.table import Table

_NOT_FIXED = "with a coupon that is not fixed"
# For each feature: why its rows are skipped, the headers of a column that flags it, and the words that mark it.
_KINDS = {
    "defaulted": (
        "in default",
        r"defaulted|(in|is) default|default (flag|date|status|indicator)|^default$|trad\w+ flat",
        r"defaulted|(in )?default|flat trading|trad\w+ flat",
    ),
    "perpetual": ("with no final maturity (perpetual)", r"perpetual|perp", r"perp|perpetual|undated"),
    "convertible": (
        "with a right to convert",
        r"convertible|exchangeable|conversion (price|ratio)",
        r"convertibles?|conv|cvt|exchangeable",
    ),
    "inflation_linked": (
        "with payments linked to inflation",
        r"(inflation|index) (linked|indexed|protected)|linker|^(is )?(linked|indexation)$",
        r"inflation|index.linked|linker|tips|i/l|cpi|rpi",
    ),
    "pay_in_kind": (f"{_NOT_FIXED} (pay-in-kind)", r"pik|pay\w* in kind", r"pik|pay\w*.in.kind|toggle"),
    "step_up": (f"{_NOT_FIXED} (stepped)", r"step ?(up|down|coupon|cpn)", r"step(ped|.?up|.?down)?"),
    "floating": (
        f"{_NOT_FIXED} (floating, or fixed and then floating)",
        r"floater|floating|frn|flt|to float|reset (index|idx|spread|margin|date|freq\w*)|(quoted|coupon) margin"
        r"|^margin( bps?)?$",
        r"float(er|ing)?|frns?|flt|fltg|variable|var|vrn|f2f|fix\w*.to.\w+|sofr|libor|euribor|sonia",
    ),
    "sinkable": (
        "with a sinking fund or amortisation",
        r"sinkable|sinker|sinking(?!.* protect)|amorti[sz]ing",
        r"sink(able|er|ing)?|amorti[sz]\w+",
    ),
}
# The columns of terms that mark a kind as well, and what a row of that kind lacks when it is set aside.
_TERMS = {
    "call": ("call_date", "call_price", "par_call_date", "make_whole_spread", "put_date", "put_price"),
    "floating": ("margin", "reset_date", "reset_index"),
    "step_up": ("coupon_steps",),
    "sinkable": ("sinking_schedule",),
}
_LACKS = {
    "perpetual": "no call",
    "floating": "no margin_bp, or no reset_date, or a cap, floor or index that is not modelled",
    "step_up": "no coupon_steps",
    "sinkable": "no sinking_schedule",
}
# No file has this column: it is joined, and its cells are what was made of each row's terms.
FEATURES = Field("features_as_read", "text")
KIND_FIELDS = (
    Field(
        "coupon_type",
        "text",
        "cpn typ, cpn type, coupon typ, interest type, interest rate type, rate type, coupon class, coupon structure",
        hint=r"(coupon|cpn|interest) (type|typ|kind|style)",
        tells=r"fixed|fix\w*.to.\w+|float\w*( rate)?|variable|frn|step.*|pay.in.kind|pik"
        r"|(\w+ )?(sofr|libor|euribor|sonia)\b.*",
        # One index for every row is more likely the benchmark of a spread.
        usual="fixed|sofr|libor|euribor|sonia",
    ),
    Field(
        "maturity_type",
        "text",
        "mty typ, mty type, redemption type, maturity typ, structure, features, status, calc typ des",
        joint=True,
        tells=r"at maturity|bullet|callable|sinkable|convertible|putt?able|perp\w*|\w+/(call|put|sink)",
        usual="at maturity|bullet|callable",
    ),
    Field(
        "asset_class",
        "text",
        "asset type, security type, security typ, sec type, instrument type, product type, sub product type, "
        "bond type, issue type, debt type, type, class",
        joint=True,
    ),
    Field("description", "text", "security description, security name, security des, bond name, desc", joint=True),
    Field(
        "index_ratio",
        "number",
        "inflation factor, inflation index ratio, inflation ratio, index factor, idx ratio, cpi ratio",
        hint=r"inflation|(index|idx|indexation) (ratio|factor|coefficient)|cpi",
    ),
    Field(
        "factor",
        "number",
        "pool factor, current factor, principal factor, sink factor, sinking fund factor, bond factor, mtg factor",
        hint=r"(?<!discount )(?<!risk )(?<!conversion )(?<!weight )factor",
    ),
    Field("redemption", "number", "redemption value, redemption price, redemp val", {"at_least": 50, "at_most": 200}),
    Field("call", "text", joint=True, hint=r"(call|calls|callable|ytc|putt?able|put)(?!.* protect)"),
    Field("bounded", "text", joint=True, hint=r"(coupon|cpn|rate) (floor|cap)|^(floor|cap)( pct| bps?)?$"),
    Field("call_protected", "text", "call protection"),
    *(Field(name, "text", joint=True, hint=headers) for name, (_, headers, _) in _KINDS.items()),
)
KIND_WATCH = ("coupon_type", "maturity_type", "index_ratio", "factor")

_CASH = re.compile(r"\b(cash|csh|money market|futures?|fx|forwards?|margin|net (other|current) assets)\b", re.I)
# Some issuers have Cash in their names.
_CASH_NAME = re.compile(r"([a-z]{3} )?cash( (and|&|collateral|balance|equiv|[a-z]{3}$).*)?|.*\bcsh fnd\b.*", re.I)
_FORWARD_SWAP = re.compile(r"forward.*\bcds\b|\bcds\b.*forward", re.I)
_OTHER_ASSET = re.compile(
    r"\b(equity|equities|stock|etf|mutual fund|swaps?|cds|options?|warrants?|loans?(?! note| part)|c?mbs|abs|clo|cmo"
    r"|(mortgage|asset).backed|derivatives?|repo)\b",
    re.I,
)
_FIXED = re.compile(r"(plain |vanilla )*(f|fix|fxd|fixed|zero|zc|oid|straight|plain|vanilla|discount|bullet)\b", re.I)
_RESET = re.compile(r"(?<!non-)(?<!no )\b(reset\w*|margin|adjustable|then)\b", re.I)
_ENDED = re.compile(r"(?<!not )\b(called|redeemed|matured|terminated|cancell?ed|unwound)\b", re.I)
_NO = re.compile(
    r"n|f|nc|none|false|0([.,]0+)?%?|(no|not|non)\b.*|noncall\w*|bullet|fixed|at maturity|performing", re.I
)
_DIGITS = "0123456789-/., "
_OPTION = re.compile(r"(?<!non-)(?<!non )(?<!not )\b(call|callable|put|putt?able)\b", re.I)


def skip_cash(table: Table) -> Table:
    """Without a fund's cash rows: those that say so, and those with no maturity that mention it."""
    terms = zip(table.attempts("maturity"), table.attempts("tenor"), strict=True)
    texts = zip(*map(table.extras, ("asset_class", "type", "issuer")), strict=True)
    is_cash = [
        bool(
            (_CASH.search(f"{kind} {other}") and not _FORWARD_SWAP.search(f"{kind} {other}"))
            or _CASH_NAME.fullmatch(name or "")
        )
        or (term == (None, None) and table.has("maturity", "tenor") and any(_CASH.search(str(c)) for c in row.cells))
        for row, term, (kind, other, name) in zip(table.rows, terms, texts, strict=True)
    ]
    for column in table.columns("sector"):
        sectors = (as_text(cell_at(row, column.position)) for row in table.rows)
        is_cash = [cash or bool(_CASH_NAME.fullmatch(text)) for cash, text in zip(is_cash, sectors, strict=True)]
    return table.skip(is_cash, "with cash or the like")


def skip_ended(table: Table) -> Table:
    """Without the bonds and swaps whose status says that they do not run to maturity."""
    ended = [bool(_ENDED.search(text or "")) for text in table.extras("maturity_type")]
    return table.skip(ended, "called, matured or terminated")


def skip_other_kinds(table: Table, is_bond: Sequence[bool] | None = None) -> Table:
    """Without the rows, among those marked `is_bond`, whose payments do not follow from the terms that they give."""
    marks, kinds, known = row_marks(table), table.values("coupon_type"), settled(table)
    tests: dict[str, Sequence[object]] = {
        "with another kind of asset": [_OTHER_ASSET.search(text or "") for text in table.extras("asset_class")]
    }
    for name, (reason, _, _) in _KINDS.items():
        rows = zip(marked(table, name, marks), known, strict=True)
        tests[reason + (f" and {_LACKS[name]}" if name in _LACKS else "")] = [
            flag and name not in own for flag, own in rows
        ]
    # What cannot be read as a factor is not 1 either.
    tests["with an inflation index ratio"] = [ratio not in (None, 0, 1) for ratio in table.attempts("index_ratio")]
    factors = zip(table.attempts("factor"), known, strict=True)
    tests["with a factor on the principal"] = [
        f not in (None, 0, 1, 100) and "sinkable" not in own for f, own in factors
    ]
    tests[_NOT_FIXED] = [
        kind and not says_fixed(kind) and not own & {"floating", "step_up"}
        for kind, own in zip(kinds, known, strict=True)
    ]
    # Beside a call, the redemption price may be the call's.
    redemptions = zip(table.extras("redemption"), has_options(table), strict=True)
    tests["with a redemption other than at par"] = [not call and paid not in (None, 100) for paid, call in redemptions]
    reasons = [
        next((reason for reason, found in tests.items() if found[at]), None) if is_bond is None or is_bond[at] else None
        for at in range(len(table))
    ]
    if all(reasons):
        return table.skip([True] * len(table), " or ".join(map(str, dict.fromkeys(reasons))))
    for reason in filter(None, dict.fromkeys(reasons)):
        table = table.skip([other == reason for other in reasons], reason)
        reasons = [other for other in reasons if other != reason]
    return table


def says_fixed(coupon_type: str) -> bool:
    """Whether a coupon type is that of a coupon which never changes."""
    return bool(_FIXED.match(coupon_type) and not _RESET.search(coupon_type))


def marked(table: Table, name: str, marks: Sequence[str] | None = None) -> list[bool]:
    """Whether a column or the words about each row show it to be of one of the kinds."""
    marks = row_marks(table) if marks is None else marks
    pattern = re.compile(rf"(?<!non-)(?<!non )(?<!not )(?<!no )\b(?:{_KINDS[name][2]})\b")
    found = set(filter(pattern.search, set(marks)))
    return [text in found or flag for text, flag in zip(marks, _flags(table, name), strict=True)]


def settled(table: Table) -> list[frozenset[str]]:
    """The kinds, and "call" for a schedule, of which each row gives the terms."""
    return [frozenset() if found is None else found.settled for found in table.values(FEATURES.name)]


def lacks_schedule(table: Table) -> list[bool]:
    """Whether each row is marked as callable or puttable, and does not say when."""
    return [flag and "call" not in own for flag, own in zip(has_options(table), settled(table), strict=True)]


def has_options(table: Table) -> list[bool]:
    """Whether each row is marked as callable or puttable."""
    unprotected = [bool(text and _NO.fullmatch(text)) for text in table.extras("call_protected")]
    columns = zip(_flags(table, "call"), unprotected, table.extras("maturity_type"), strict=True)
    return [flag or is_open or bool(_OPTION.search(text or "")) for flag, is_open, text in columns]


def _flags(table: Table, name: str) -> list[bool]:
    flags = [bool(text) and not all(map(_NO.fullmatch, text.split(" | "))) for text in table.extras(name)]
    for column in (column for column in table.layout.columns if column.field.name in _TERMS.get(name, ())):
        cells = (_raw(row, column.position) if column.joined else cell_at(row, column.position) for row in table.rows)
        given = (not (cell is None or is_missing(cell) or _NO.fullmatch(str(cell))) for cell in cells)
        flags = [flag or is_given for flag, is_given in zip(flags, given, strict=True)]
    return flags


def row_marks(table: Table) -> list[str]:
    """The words about each row. The first word of a name is left out, since it is the issuer's: VAR ENERGI."""
    columns = [table.extras(name) for name in ("coupon_type", "maturity_type", "asset_class", "type")]
    for column in table.layout.columns:
        if column.field.name in ("issuer", "id", "description", "maturity", "coupon"):
            texts = [cell if isinstance(cell := _raw(row, column.position), str) else "" for row in table.rows]
            is_name = column.field.kind == "text"
            columns.append([text.strip().partition(" ")[2] if is_name else text.strip(_DIGITS) for text in texts])
    return [" | ".join(filter(None, row)).casefold() for row in zip(*columns, strict=True)]


def _raw(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""
