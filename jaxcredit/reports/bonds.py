"""The report of a desk's bond analytics."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked
from jaxcredit.risk.bond_analytics import BondAnalytics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_DAYS = 12
_YIELDS = ("issuer", "id", "clean_price", "accrued", "ytm_pct", "ytw_pct", "workout_date", "g_spread_bp", "z_spread_bp")
_RISK = ("id", "oas_bp", "discount_margin_bp", "effective_duration", "spread_duration", "convexity", "face", "value")


def bonds_report(days: Sequence[BondAnalytics]) -> Report:
    """Each day's bonds, and the portfolio's totals where there are sizes."""
    parts: list[Part] = []
    records, portfolios = [], []
    for number, day in enumerate(days):
        figures = day.figures
        parts += [
            Heading(day.headline()),
            Table("Yields and spreads", {name: figures[name] for name in _YIELDS}),
            Table("Option-adjusted spread and risk", {name: figures[name] for name in _RISK if name in figures}),
        ]
        if number < _PLOTTED_DAYS:
            parts.append(Plot("OAS by spread duration", functools.partial(_draw, figures)))
        for row, dv01 in zip(Table("", figures).records(), day.key_rate_dv01, strict=True):
            records.append(row | {"quote_date": day.date, "key_rate_dv01": dict(zip(day.pillars, dv01, strict=True))})
        if day.totals is not None:
            parts += _total_parts(day.totals)
            portfolios.append({"quote_date": day.date, **day.totals})
    parts.append(stacked("analytics", [Table("", day.columns()).labelled(quote_date=day.date) for day in days]))
    if portfolios:
        rows = [{name: [value] for name, value in row.items() if name != "key_rate_dv01"} for row in portfolios]
        parts.append(stacked("totals", [Table("", row) for row in rows]))
    dynamics = {"rate_volatility_bp": 1e4 * days[0].rate_volatility, "rate_mean_reversion": days[0].rate_mean_reversion}
    return Report("bonds", "Bond analytics", parts, {**dynamics, "bonds": records, "totals": portfolios})


def _total_parts(totals: dict[str, Any]) -> list[Part]:
    money = {name: [totals[name]] for name in ("face", "value", "accrued_value", "rate_dv01", "spread_dv01")}
    means = {
        name: [value] for name, value in totals.items() if name not in (*money, "value_without_oas", "key_rate_dv01")
    }
    by_pillar = {"pillar": list(totals["key_rate_dv01"]), "dv01": list(totals["key_rate_dv01"].values())}
    parts: list[Part] = [
        Table("Portfolio (a DV01 is the change for +1 bp)", money),
        Table("Means, weighted by value", means),
        Table("Change of the total value for +1 bp in each pillar", by_pillar),
    ]
    if missing := totals["value_without_oas"]:
        parts.append(Text(f"The risk leaves out bonds worth {missing:,.2f}, which have no OAS.", warning=True))
    return parts


def _draw(figures: dict[str, Any], figure: "Figure") -> None:
    axes = figure.subplots()
    axes.scatter(figures["spread_duration"], figures["oas_bp"], s=12)
    axes.set(xlabel="Spread duration, years", ylabel="OAS, bp")
