"""The report of a bootstrap."""

import datetime
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.io.model_file import ModelFile, stored_name
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.reports.parts import Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import BLUE, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMED_CURVES = 8
_PLOTTED_CURVES = 250


def bootstrap_report(days: Sequence[Bootstrap]) -> Report:
    """Every name's pillars, and a model file for each that converged."""
    entries: list[dict[str, Any]] = []
    files = {}
    for result in days:
        for quotes, status, message, table in zip(
            result.quotes, result.statuses, result.messages, result.pillars_of_each(), strict=True
        ):
            today = quotes.quote_date or datetime.date.min
            dates = [today + datetime.timedelta(round(365 * years)) for years in table["maturity_years"]]
            labels = {"issuer": quotes.issuer, "quote_date": quotes.quote_date, "status": status}
            pillars = Table("", {"id": table["id"], "maturity": dates, **table})
            entries.append({**labels, "message": message, "recovery": quotes.recovery, "pillars": pillars})
            if not message:
                model = HazardModel(
                    HazardCurve(table["maturity_years"], table["hazard"]), result.discount, quotes.recovery
                )
                stored = ModelFile(model, quotes.issuer, quotes.quote_date)
                files[stored.file_name] = stored.encode()
    entries.sort(key=lambda entry: (entry["issuer"], entry["quote_date"]))
    solved = [entry for entry in entries if not entry["message"]]
    rows = [
        entry["pillars"].labelled(**{key: entry[key] for key in ("issuer", "quote_date", "status")})
        for entry in entries
    ]
    parts: list[Part] = [Text(f"{len(solved)} of {len(entries)} curves converged")]
    parts += [Text(f"{entry['quote_date']} {entry['message']}", True) for entry in entries if entry["message"]]
    if solved:
        parts.append(Plot("Curves", functools.partial(_draw, solved[:_PLOTTED_CURVES]), "curves", 4))
    parts.append(Table("Pillars", stacked("pillars", rows).columns, "pillars"))
    document = {"curves": [{**entry, "pillars": entry["pillars"].records()} for entry in entries]}
    stale = [stored_name("hazard", entry["issuer"], entry["quote_date"]) for entry in entries if entry["message"]]
    return Report("bootstrap", "Hazard curves", parts, document, files, failed=bool(stale), superseded=stale)


def _draw(entries: Sequence[dict[str, Any]], figure: "Figure") -> None:
    quoted, hazard, survival = figure.subplots(1, 3)
    named = len(entries) <= _NAMED_CURVES
    style = {} if named else {"color": BLUE, "alpha": 0.3, "linewidth": 0.8}
    for entry in entries:
        table = entry["pillars"].columns
        edges, label = np.r_[0, table["maturity_years"]], f"{short(entry['issuer'])} {entry['quote_date']}"
        times = np.linspace(0, edges[-1], 120)
        integrated = np.interp(times, edges, np.r_[0, np.cumsum(table["hazard"] * np.diff(edges))])
        quoted.plot(edges[1:], table["spread_bp"], "o-" if named else "-", label=label, **style)
        hazard.step(edges, 100 * np.r_[table["hazard"][0], table["hazard"]], where="pre", **style)
        survival.plot(times, 100 * np.exp(-integrated), **style)
    for axes, title in ((quoted, "Par spread (bp)"), (hazard, "Hazard (% a year)"), (survival, "Survival (%)")):
        axes.set(title=title, xlabel="Years")
    if named:
        figure.legend(loc="outside lower center", ncols=min(len(entries), 4))
