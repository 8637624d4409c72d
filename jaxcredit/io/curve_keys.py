"""What splits an issuer into curves: seniority, currency and restructuring clause, and the names of those curves."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxcredit.io.selection import grouped, name_key

SENIOR = "senior unsecured"
# The first pattern that is found in a text gives its tier.
_TIERS = {
    "senior non-preferred": r"non ?pref|\bsnp\b|snrlac|bail ?in",
    "junior subordinated": r"\b(jr|junior|jnr) ?sub|jrsubut2|\b(at1|t1|ut2|coco)\b|tier ?(1|i)\b|upper tier",
    "senior subordinated": r"\b(sr|senior|snr) ?sub",
    "subordinated": r"(?<!un)(?<!non )subord|(?<!non )\bsub\b(?! sov)|sublt2|\bl?t2\b|tier ?(2|ii)\b",
    "first lien": r"\b(1st|first) lien|\b1l\b|\blien ?1",
    "second lien": r"\b(2nd|second) lien|\b2l\b|\blien ?2",
    "third lien": r"\b(3rd|third) lien|\b3l\b|\blien ?3",
    "secured": r"(?<!non )\bsecured|\bsecd?\b|secdom",
    "covered": r"covered",
    SENIOR: r"unsec|unsub|non (sec|sub)|snrfor|^(sr|senior|snr|sen|su)( (pref|note|debt|bond)\w*)?$",
    "preferred": r"^pref|\bpfd\b",
}
_CLAUSES = {"MM": r"mod\w* mod|^mmr$", "MR": r"^mod", "XR": r"^(no|ex|without)\b|^nr$", "CR": r"^(full|old|cum)|^fr$"}
CURRENCIES = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|HKD|SGD|CNY|CNH|KRW|INR|BRL|MXN|ZAR|TRY|PLN|CZK|HUF|RUB|ILS|IDR|MYR"
    "|THB|TWD|CLP|COP|PEN|PHP|RON|AED|SAR"
)
CLAUSE_CODES = r"(?:CR|MR|MM|XR)(?:14)?"
_SYMBOLS = {"$": "USD", "US$": "USD", "US DOLLAR": "USD", "€": "EUR", "EURO": "EUR", "£": "GBP", "¥": "JPY"}
_OTHER_TIER = "rank "


class CurveKey(NamedTuple):
    """One credit curve. A part that the file does not give is blank."""

    issuer: str
    tier: str = ""
    currency: str = ""
    clause: str = ""

    @property
    def is_senior(self) -> bool:
        """Whether the curve is senior unsecured, as one with no tier is taken to be."""
        return self.tier in ("", SENIOR)

    def label(self, *parts: str) -> str:
        """The issuer's name with these parts, or with all that are given."""
        shown = ", ".join(filter(None, parts or self[1:]))
        return f"{self.issuer} ({shown})".strip() if shown else self.issuer


def tier_name(text: str) -> str:
    """Our name for a seniority. One that we do not know is a tier of its own."""
    words = " ".join(re.findall(r"[^\W_]+", text.casefold()))
    return next((tier for tier, pattern in _TIERS.items() if re.search(pattern, words)), _OTHER_TIER + words)


def currency_code(text: str) -> str:
    """A currency in capitals, by its code if it is a usual symbol."""
    return _SYMBOLS.get(text.upper(), text.upper())


def clause_code(text: str) -> str:
    """A restructuring clause by its usual code, such as XR14."""
    words = " ".join(re.findall(r"[a-z]+", text.casefold()))
    code = next((code for code, pattern in _CLAUSES.items() if re.search(pattern, words)), words.upper())
    return code + "14" * ("14" in text)


def curve_labels(keys: Iterable[CurveKey]) -> dict[CurveKey, str]:
    """An issuer's only curve has its plain name. Several are told apart, with nothing added for senior unsecured."""
    distinct, labels = list(dict.fromkeys(keys)), {}
    for positions in grouped(key.issuer for key in distinct).values():
        own = [distinct[position] for position in positions]
        currencies, clauses = (len({key[part] for key in own}) > 1 for part in (2, 3))
        for key in own:
            tier = "" if key.is_senior or len(own) == 1 else key.tier
            labels[key] = key.label(tier, key.currency * currencies, key.clause * clauses)
    return labels


def parse_label(label: str) -> CurveKey:
    """The inverse of `CurveKey.label`. Brackets that hold anything else are part of the name."""
    match = re.fullmatch(r"(.*?) ?\(([^()]+)\)", label)
    found = {}
    for part in map(str.strip, match[2].split(",") if match else ()):
        if part.casefold() in _TIERS or part.startswith(_OTHER_TIER):
            found["tier"] = part.casefold()
        elif re.fullmatch(CURRENCIES, part.upper()):
            found["currency"] = part.upper()
        elif re.fullmatch(CLAUSE_CODES, part.upper()):
            found["clause"] = part.upper()
        else:
            return CurveKey(label)
    return CurveKey(match[1], **found) if match else CurveKey(label)


def agree(one: CurveKey, other: CurveKey) -> bool:
    """Whether nothing that both keys say tells them apart. No tier means senior unsecured."""
    same_tier = (one.tier or SENIOR) == (other.tier or SENIOR)
    return same_tier and all(a == b or not (a and b) for a, b in zip(one[2:], other[2:], strict=True))


def match_curves(keys: Sequence[CurveKey], known: Sequence[CurveKey]) -> dict[CurveKey, CurveKey]:
    """The one of the `known` curves that each key belongs to, where that is clear. No two keys share one.

    Where each side has one curve of the issuer and only one side gives its tier, they match without `agree`.
    """
    by_issuer, own = grouped(name_key(key.issuer) for key in known), grouped(name_key(key.issuer) for key in keys)
    found = {}
    for key in keys:
        curves = [known[position] for position in by_issuer.get(name_key(key.issuer), ())]
        fitting = [curve for curve in curves if agree(key, curve)]
        if len(curves) == len(own[name_key(key.issuer)]) == 1 and not (key.tier and curves[0].tier):
            fitting = curves if agree(key._replace(tier=""), curves[0]._replace(tier="")) else []
        fitting = [curve for curve in fitting if curve[2:] == key[2:]] or fitting
        if len(fitting) == 1:
            found[key] = fitting[0]
    claims = grouped(found.values())
    return {key: curve for key, curve in found.items() if len(claims[curve]) == 1 or key[2:] == curve[2:]}
