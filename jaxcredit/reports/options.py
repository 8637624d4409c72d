"""The report of a list of options."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.io.read_options import OptionRow
from jaxcredit.io.selection import grouped
from jaxcredit.reports.parts import Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_NAMES, _PLOTTED_EXPIRIES = 3, 8
_TERMS = ("issuer", "id", "side", "expiry", "strike_bp", "strike_price")
_PRICES = ("premium_bp", "implied_vol_pct", "market_premium_bp", "error_bp")
_GREEKS = ("id", "forward_spread_bp", "delta", "gamma", "vega", "theta", "value")
_UNITS = (
    "Delta is the notional of the delivered swap that moves as 1 of the option does, and gamma its change for +1 bp "
    "of spread. Vega, for a point of volatility, and theta, for a day, are in bp of the notional. All are for an "
    "option that is held."
)


def options_report(rows: Sequence[OptionRow], figures: Sequence[Mapping[str, Any]]) -> Report:
    """The options in the file's order, with the book's totals if it has sizes."""
    records = [_record(row, found) for row, found in zip(rows, figures, strict=True)]
    columns = {name: [record[name] for record in records] for name in records[0]}
    sized, parts = any(record["notional"] != 1 for record in records), list[Part]()
    totals = {"value": sum(columns["value"])} | {
        name: float(np.dot(columns[name], columns["notional"])) / 1e4 for name in ("cs01", "vega", "theta")
    }
    if sized:
        parts.append(Table("The book, in money", {name: [total] for name, total in totals.items()}))
    misses = {}
    for issuer, members in grouped(columns["issuer"]).items():
        if np.nan_to_num(errors := np.take(columns["error_bp"], members)).round(6).any():
            misses[issuer] = float(np.sqrt(np.nanmean(errors**2)))
            parts.append(
                Text(f"{issuer or 'The options'}: {misses[issuer]:.2f} bp from the file's quotes, root mean square.")
            )
    if "jump diffusion" in columns["method"]:
        parts.append(
            Text("Premiums come from the jump diffusion's dynamics, and Greeks from the volatilities they imply.")
        )

    def table(title: str, names: Sequence[str]) -> Table:
        unused = {"value"} if not sized else set()
        unused |= set() if misses else {"market_premium_bp", "error_bp"}
        kept = (name for name in names if name not in unused and any(cell not in (None, "") for cell in columns[name]))
        return Table(title, {name: columns[name] for name in kept})

    parts += [Plot("Implied volatility by strike", functools.partial(_draw, records), "smile")]
    parts += [table("Premiums", _TERMS + _PRICES), table("Greeks", _GREEKS), Text(_UNITS)]
    parts.append(stacked("options", [Table("", columns)]))
    json = {"valuation_date": rows[0].day, "options": records, "totals": totals if sized else None, "rmse_bp": misses}
    return Report("option", "Credit options", parts, json)


def _record(row: OptionRow, found: Mapping[str, Any]) -> dict[str, Any]:
    terms = row.terms
    return {
        "issuer": row.issuer,
        "id": row.id,
        "underlying": terms["underlying"],
        "side": terms["side"],
        "expiry": row.expiry,
        "maturity": row.maturity,
        "strike_bp": terms["strike"] and round(1e4 * terms["strike"], 9),
        "strike_price": terms["strike_price"],
        "notional": terms["notional"],
        **found,
        "error_bp": found["premium_bp"] - found["market_premium_bp"],
        "value": terms["notional"] * found["premium_bp"] / 1e4,
    }


def _draw(records: Sequence[Mapping[str, Any]], figure: "Figure") -> None:
    books = list(grouped((record["issuer"], record["strike_bp"] is None) for record in records).items())[
        :_PLOTTED_NAMES
    ]
    for axes, ((issuer, by_price), members) in zip(
        figure.subplots(1, len(books), squeeze=False)[0], books, strict=True
    ):
        own, strike = [records[at] for at in members], "strike_price" if by_price else "strike_bp"
        for expiry in sorted({record["expiry"] for record in own})[:_PLOTTED_EXPIRIES]:
            points = sorted(
                (r[strike], r["implied_vol_pct"], r["market_vol_pct"]) for r in own if r["expiry"] == expiry
            )
            strikes, modelled, quoted = zip(*points, strict=True)
            (line,) = axes.plot(strikes, modelled, ".-", label=str(expiry))
            axes.plot(strikes, quoted, "o", color=line.get_color(), fillstyle="none")
        axes.set(title=short(issuer), xlabel="Strike price" if by_price else "Strike (bp)")
        axes.set_ylabel(
            "Volatility (%); rings are the quotes'"
            if np.isfinite([r["market_vol_pct"] for r in own]).any()
            else "Volatility (%)"
        )
        axes.legend(title="Expiry")
