"""Desk analytics for the bonds in a file, a DataFrame or a set of quotes."""

import warnings
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from jaxcredit.checks import InputError, InputNotice, Numbers, check_type
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.quotes import BondQuotes, one_each
from jaxcredit.io.bond_checks import calls_that_matter
from jaxcredit.io.bond_fields import BOND_QUOTES, BOND_WATCH
from jaxcredit.io.curve_choice import CURVE_WATCH
from jaxcredit.io.parsing.account import close
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.parsing.options import ReadOptions
from jaxcredit.io.parsing.sources import Source
from jaxcredit.io.positions import SIZE_FIELDS, bond_sizes
from jaxcredit.io.read_quotes import QUOTE_FIELDS, chosen_rows, open_quotes, priced_bonds, quote_days
from jaxcredit.io.selection import grouped
from jaxcredit.risk.bond_analytics import BondAnalytics, PricedBonds

_FIELDS = (*(field for field in QUOTE_FIELDS if field.name not in ("face", "market_value")), *SIZE_FIELDS)


def bond_analytics(
    bonds: "Source | BondQuotes | Sequence[BondQuotes]",
    curve: DiscountCurve,
    *,
    rate_volatility: float = 0.01,
    rate_mean_reversion: float = 0.03,
    face: Numbers | None = None,
    issuer: str | None = None,
    **options: Unpack[ReadOptions],
) -> BondAnalytics:
    """Accrued, yields to maturity and to worst, G-spread, Z-spread, OAS, discount margin, durations and key-rate DV01s.

    `bonds` are one day's prices or yields: a file or a DataFrame, read as by `read_quotes`, or quotes. The OAS is on a
    Hull-White short rate with this normal volatility, a decimal a year, and this mean reversion. Sizes, for the totals,
    come from the table or from `face`. Spreads compound at each bond's frequency, and no credit model enters.
    """
    check_type("curve", curve, DiscountCurve, "a DiscountCurve")
    if isinstance(bonds, BondQuotes | list | tuple):
        if issuer is not None or any(value is not None for value in options.values()):
            raise InputError("issuer and the readers' options go with a file or a DataFrame, not with quotes")
        found = [_from_quotes([bonds] if isinstance(bonds, BondQuotes) else bonds)]
    elif isinstance(bonds, Bond):
        raise InputError("bonds need their prices: give BondQuotes(bonds, clean_prices)")
    else:
        found = read_priced_bonds(bonds, issuer, {**options, "date": options.get("date") or curve.date})
    if len(found) > 1:
        raise InputError(f"the bonds are quoted on {listed(str(day.date) for day in found)}; choose one with date=")
    (priced,) = found
    if face is not None:
        count = len(priced.ids)
        priced = priced._replace(face=one_each("face", face if np.ndim(face) else np.full(count, face), count))
    return BondAnalytics(priced, curve, rate_volatility, rate_mean_reversion)


def _from_quotes(parts: Sequence[BondQuotes]) -> PricedBonds:
    for part in parts:
        check_type("each set of quotes", part, BondQuotes, "BondQuotes")
    if len(days := {part.quote_date for part in parts} - {None}) > 1:
        raise InputError(f"the bonds are quoted on {listed(sorted(map(str, days)))}; give one day's")
    bonds = parts[0].bonds if len(parts) == 1 else Bond.stack([part.bonds for part in parts])
    issuers, ids = zip(*((part.issuer, label) for part in parts for label in part.ids), strict=True)
    prices = np.concatenate([part.clean_prices for part in parts])
    return PricedBonds(bonds, prices, issuers, ids, next(iter(days), None), None)


def read_priced_bonds(source: Source, issuer: str | None, options: ReadOptions) -> list[PricedBonds]:
    """The bonds of each quote date, in the table's order, with their sizes if it has any."""
    table = open_quotes(source, options, ("maturity", "coupon", BOND_QUOTES), _FIELDS)
    table, curves = chosen_rows(table, issuer, bonds=True, every_curve=True)
    is_sized = table.has("face", "notional", "quantity")
    table, bonds, prices = priced_bonds(bond_sizes(table)[0] if is_sized else table)
    faces, issuers = bond_sizes(table)[1] if is_sized else None, [curves.labels[key] for key in curves.of(table)]
    if len(currencies := {text.upper() for text in table.extras("currency") if text}) > 1:
        message = f"{table.origin.name}: the bonds are in {listed(sorted(currencies))}, and all are put on one curve"
        warnings.warn(message, InputNotice, 1)
    called = calls_that_matter(table, bonds, [price.clean for price in prices])
    if ids := [bond.id for bond, matters in zip(bonds, called, strict=True) if matters]:
        message = f"the yield to worst of {listed(ids)} is to a call that has no schedule (--calls)"
        table.origin.notice("worst call", f"{message}; their yields, spreads and durations here are too high")
    days = grouped(quote_days(table))
    close(table, (*BOND_WATCH, *CURVE_WATCH), loss="the totals leave the others out" * is_sized)
    return [
        PricedBonds(
            Bond.from_cash_flows([bonds[at].flows for at in rows]),
            np.array([prices[at].clean for at in rows]),
            [issuers[at] for at in rows],
            [bonds[at].id for at in rows],
            day,
            None if faces is None else np.array([faces[at] for at in rows]),
        )
        for day, rows in sorted(days.items())
    ]
