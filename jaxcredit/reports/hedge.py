"""The report of a book's market risk and its hedge."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.reports.marks import Positions, mark_notes, mark_totals, position_columns
from jaxcredit.reports.parts import Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import bars
from jaxcredit.risk.hedge import Hedge
from jaxcredit.risk.market import MarketRisk

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_QUOTES = 20


def hedge_report(
    results: Sequence[tuple[MarketRisk, Hedge | None, Sequence[str], Positions]],
    notes: Sequence[Text],
    failures: Sequence[str],
    with_gamma: bool,
    day: str,
) -> Report:
    """Each result is a risk, its hedge if there are instruments, the issuers that have a model, and the book."""
    title = f"Risk and hedge on {day}"
    parts: list[Part] = [*notes, *(Text(f"Left out: {failure}", True) for failure in failures)]
    if not results:
        return Report("hedge", title, parts, {"failures": failures}, failed=True)
    quotes, names, trades = [], [], []
    for risk, offset, issuers, _ in results:
        by_quote = {**risk.columns(), "cs01_left": risk.cs01 if offset is None else offset.residual_cs01}
        by_name = {
            "issuer": risk.issuers,
            "cs01": [risk.cs01[np.equal(by_quote["issuer"], name)].sum() for name in risk.issuers],
            **({"spread_gamma": risk.spread_gamma} if with_gamma else {}),
            "recovery_risk": risk.recovery,
            "jump_to_default": risk.jump_to_default,
            "jump_to_default_left": risk.jump_to_default if offset is None else offset.residual_jump_to_default,
        }
        quotes.append(_of_issuers(by_quote, issuers))
        names.append(_of_issuers(by_name, issuers))
        trades += [] if offset is None else [_of_issuers(offset.columns(), issuers)]
    rates = {
        "pillar": results[0][0].pillars,
        "dv01": sum(risk.rate_dv01 for risk, *_ in results),
        "dv01_left": sum(risk.rate_dv01 if hedge is None else hedge.residual_rate_dv01 for risk, hedge, *_ in results),
    }
    positions = stacked("", [Table("", position_columns(risk, held)) for risk, _, _, held in results])
    tables = {
        "positions": ("Positions (prices are clean, per 100; gap is model less mark)", positions.columns),
        "issuers": ("Risk by issuer (recovery risk is for +1 point)", stacked("", names).columns),
        "quotes": ("Change of value for +1 bp in each spread or yield", stacked("", quotes).columns),
        "rates": ("Change of value for +1 bp in each pillar, with the credit quotes held", rates),
        "notionals": ("Hedge (a positive notional buys the bond, or buys protection)", stacked("", trades).columns),
    }
    shown = {name: Table(heading, columns, name) for name, (heading, columns) in tables.items() if columns}
    before, after = (np.linalg.norm(shown["quotes"].columns[name]) for name in ("cs01", "cs01_left"))
    value, share = sum(risk.value for risk, *_ in results), after / (before or 1)
    rows = positions.records()
    clean, remarks = sum(row["clean_value"] for row in rows), mark_notes(rows)
    worth = f"The book is worth {value:,.2f} with accrued interest, and {clean:,.2f} clean."
    parts += [Text(f"{worth} The hedge leaves {share:.2%} of its spread risk."), *remarks]
    parts += [Plot("Risk before and after the hedge", functools.partial(_draw, shown), "risk", 5), *shown.values()]
    document: dict[str, Any] = {
        "quote_date": day,
        "value": value,
        "accrued_value": value - clean,
        "clean_value": clean,
        **mark_totals(rows),
        "warnings": [note.text for note in (*notes, *remarks) if note.warning],
        "residual_share": share,
        "failures": failures,
        "notionals": [],
    }
    document |= {name: table.records() for name, table in shown.items()}
    return Report("hedge", title, parts, document, failed=bool(failures))


def _of_issuers(columns: dict[str, Any], issuers: Sequence[str]) -> Table:
    kept = np.isin(np.asarray(columns["issuer"]), issuers)
    return Table("", {name: np.asarray(column)[kept] for name, column in columns.items()})


def _draw(tables: dict[str, Table], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    quotes = {name: np.asarray(column) for name, column in tables["quotes"].columns.items()}
    rows = np.sort(np.argsort(-np.abs(quotes["cs01"]))[:_PLOTTED_QUOTES])
    labels = [f"{quotes['issuer'][row]} {quotes['id'][row]}" for row in rows]
    bars(left, labels, quotes["cs01"][rows], "Largest CS01s", quotes["cs01_left"][rows])
    rates = tables["rates"].columns
    bars(right, rates["pillar"], rates["dv01"], "Rate DV01", rates["dv01_left"])
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=2)
