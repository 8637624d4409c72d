"""The report of a stress test."""

import datetime
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text
from jaxcredit.reports.plots import GREEN, GREY, RED, short
from jaxcredit.risk.stress import Stress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED, _DETAILED, _SHOWN = 24, 12, 10
_METHOD = (
    "Shocks happen at once, and every position is priced again. Spread shocks move par CDS spreads, which are held "
    "when rates or recovery move. At a default, bonds are worth their recovery and swaps pay their loss."
)


def stress_report(result: Stress, date: datetime.date | None, inputs: Mapping[str, Path]) -> Report:
    """The worst loss, each scenario's profit, and then the issuers and positions behind it."""
    totals, issuers, positions = (Table("", result.columns(by)) for by in ("scenario", "issuer", "position"))
    shown = {"Scenario": result.scenarios, "Profit": _money(result.profit)}
    shown |= {"Value after": _money(result.value + result.profit), "Shocks": [short(s, 72) for s in result.shocks]}
    problems = {name: [row[at] for row in result.problems] for at, name in enumerate(("scenario", "issuer", "reason"))}
    parts: list[Part] = [
        Text(result.headline()),
        *(Text(note[0].upper() + note[1:], warning=True, terminal=False) for note in result.problem_notes()),
        Plot(
            "Profit in each scenario", functools.partial(_draw, result), height=0.9 + 0.3 * min(len(result.profit), 24)
        ),
        Table("Scenarios, worst first (in the book's currency; a loss is negative)", shown),
    ]
    each_issuer, each_position = _by_scenario(result, issuers), _by_scenario(result, positions)
    for row, name in enumerate(result.scenarios[:_DETAILED]):
        first = row == 0
        parts += [Heading(name, terminal=first), Text(result.shocks[row], terminal=first)]
        if len(result.issuers) > 1:
            parts.append(_largest("issuers", each_issuer[row], first))
        parts.append(_largest("positions", each_position[row], first))
    named = {"scenarios": totals.columns, "issuers": issuers.columns, "positions": positions.columns}
    parts += [Table(name, columns, name, False, False) for name, columns in (named | {"problems": problems}).items()]
    files = "; ".join(f"{name} {path}" for name, path in inputs.items())
    parts += [
        Heading("Method and inputs", False),
        Text(_METHOD, terminal=False),
        Text(f"Files: {files}.", False, False),
    ]
    scenarios = [
        {**total, "issuers": own_issuers, "positions": own_positions}
        for total, own_issuers, own_positions in zip(totals.records(), each_issuer, each_position, strict=True)
    ]
    document = {"valuation_date": date, "value": result.value, "scenarios": scenarios, "clipped": result.clipped}
    document["problems"] = Table("", problems).records()
    title = f"Stress test on {date}" if date else "Stress test"
    return Report("stress", title, parts, document, failed=bool(np.isnan(result.profit).any()))


def _money(values: Any) -> np.ndarray:
    """To the cent, so that rounding errors do not set a column's format."""
    return np.round(np.array(values, float), 2)


def _by_scenario(result: Stress, table: Table) -> list[list[dict[str, Any]]]:
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in result.scenarios}
    for record in table.records():
        rows[record.pop("scenario")].append(record)
    return list(rows.values())


def _largest(what: str, rows: list[dict[str, Any]], terminal: bool) -> Table:
    """The rows that move most, worst first, and one for the rest, so that the column adds up to the total."""
    sizes = np.abs(np.array([row["profit"] for row in rows], float))
    kept = set(np.argsort(-np.nan_to_num(sizes, nan=np.inf), kind="stable")[:_SHOWN].tolist())
    shown = [row for at, row in enumerate(rows) if at in kept]
    if rest := [row for at, row in enumerate(rows) if at not in kept]:
        sums = {name: np.array([row[name] for row in rest], float).sum() for name in ("value", "profit")}
        shown.append({"issuer": f"{len(rest):,} more", "id": "", **sums})
    columns: dict[str, Any] = {"Issuer": [short(row["issuer"], 48) for row in shown]}
    columns |= {"Position": [short(row["id"], 40) for row in shown]} if what == "positions" else {}
    columns |= {"Value today": _money([row["value"] for row in shown]), "Profit": _money([r["profit"] for r in shown])}
    return Table(f"The {what} that move most" if rest else f"By {what[:-1]}", columns, terminal=terminal)


def _draw(result: Stress, figure: "Figure") -> None:
    axes, profits = figure.subplots(), result.profit[:_PLOTTED]
    decimals = 0 if np.abs(np.nan_to_num(profits)).max() >= 1e3 else 2
    bars = axes.barh(range(len(profits)), np.nan_to_num(profits), color=np.where(profits < 0, RED, GREEN), height=0.7)
    axes.bar_label(bars, [f"{x:+z,.{decimals}f}" if np.isfinite(x) else "no total" for x in profits], padding=4)
    axes.set_yticks(range(len(profits)), [short(name, 40) for name in result.scenarios[:_PLOTTED]])
    axes.set_title(f"The worst {_PLOTTED} of {len(result.profit):,}" if len(result.profit) > _PLOTTED else "")
    axes.set(xlabel="Profit, in the book's currency", ylim=(len(profits) - 0.4, -0.6))
    axes.use_sticky_edges = False
    axes.margins(x=0.22)
    axes.xaxis.set_major_formatter(f"{{x:z,.{decimals}f}}")
    axes.locator_params(axis="x", nbins=6)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.grid(axis="y", visible=False)
