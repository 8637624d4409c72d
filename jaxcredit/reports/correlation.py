"""The report of implied correlations and fitted factor laws."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcredit.fitting.correlation import ImpliedCorrelation
from jaxcredit.fitting.factor_laws import FactorFit
from jaxcredit.io.correlation_file import FILE_NAME, encode_correlations
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Day = tuple[ImpliedCorrelation, Mapping[str, FactorFit]]

_PLOTTED_DAYS = 8


def correlation_report(days: Sequence[Day]) -> Report:
    """Each day's correlations and fits, and the skews of the latest days in one plot."""
    shown = days[-_PLOTTED_DAYS:]
    parts: list[Part] = [Plot("Correlation skew", functools.partial(_draw_skew, shown), "skew", 4)]
    if any("implied" in fits for _, fits in shown):
        parts.append(Plot("Implied copula", functools.partial(_draw_scenarios, shown), "implied-copula", 3.2))
    floor = jax.device_get(days[0][0].recovery_floor)
    if floor is not None:
        parts.insert(0, Text(f"Recovery is stochastic, with a floor of {100 * floor:g}%."))
    entries, tables, fitted = [], [], []
    for implied, fits in days:
        quotes, table = implied.quotes, Table("Implied correlation", implied.columns())
        labels: dict[str, Any] = {"quote_date": quotes.quote_date, "maturity_years": quotes.maturity}
        notes = list(filter(None, [implied.message, *implied.notes]))
        parts += [Heading(quotes.headline()), table, *(Text(note, True) for note in notes)]
        tables.append(table.labelled(**labels))
        laws = {}
        for law, fit in fits.items():
            errors = Table(f"Errors of the {law} law", fit.columns())
            head, *message = fit.headline().splitlines()
            parts += [errors, Text(head), *(Text(line, True) for line in message)]
            fitted.append(errors.labelled(**labels, law=law))
            figures = {name: getattr(fit, name) for name in ("status", "message", "rmse_bp", "parameters")}
            laws[law] = figures | {"quotes": errors.records()}
        entries.append(labels | {"tranches": table.records(), "notes": notes, "fits": laws})
    parts += [stacked(name, each) for name, each in (("implied", tables), ("fits", fitted)) if each]
    failed = any(fit.status != "converged" for _, fits in days for fit in fits.values())
    saved, document = encode_correlations([implied for implied, _ in days]), {"days": entries, "recovery_floor": floor}
    files, stale = ({}, [FILE_NAME]) if saved is None else ({FILE_NAME: saved}, [])
    return Report("correlation", "Implied correlation", parts, document, files, failed=failed, superseded=stale)


def _label(implied: ImpliedCorrelation) -> str:
    return f"{implied.quotes.quote_date or ''} {implied.quotes.maturity:.2g}Y".strip()


def _draw_skew(days: Sequence[Day], figure: "Figure") -> None:
    base, compound = figure.subplots(1, 2, sharex=True, sharey=True)
    for implied, _ in days:
        detach = np.where(np.isnan(implied.base), np.nan, 100 * jax.device_get(implied.quotes.tranches.detach))
        (line,) = base.plot(detach, 100 * implied.base, "o-", label=_label(implied))
        compound.plot(detach, 100 * implied.compound, "o-", color=line.get_color())
        compound.plot(
            detach, 100 * implied.second_compound, "o", color=line.get_color(), fillstyle="none", clip_on=False
        )
    base.set(title="Base correlation (%)", xlabel="Detachment (%)", ylim=(0, 100))
    compound.set(title="Compound correlation (%); a ring marks a second root", xlabel="Detachment (%)")
    figure.legend(loc="outside lower center", ncols=min(len(days), 4))


def _draw_scenarios(days: Sequence[Day], figure: "Figure") -> None:
    axes = figure.subplots()
    for implied, fits in days:
        hazards, probabilities = (fits["implied"].parameters[name] for name in ("hazards", "probabilities"))
        beyond = np.cumsum(probabilities[::-1])[::-1]
        axes.loglog(100 * hazards, 100 * beyond, drawstyle="steps-pre", label=_label(implied))
    axes.set(
        title="Probability of a scenario with at least this hazard (%)", xlabel="Hazard (% a year)", ylim=(1e-3, 150)
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.legend()
