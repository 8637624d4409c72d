"""The report of a calibration."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.fitting.fit import Fit, Fits
from jaxcredit.io.atomic import file_label
from jaxcredit.io.model_file import ModelFile, stored_name
from jaxcredit.pricing.term_structures import term_structure_table
from jaxcredit.reports import fit_plots
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked

TENORS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30)
# Beyond this many, a display would be unreadable. The files always hold every fit.
_DETAILED_ISSUERS = 12
_PLOTTED_TIMES = 80


def fit_report(fits: Fits) -> Report:
    """Tables of every fit, and details of each issuer's latest."""
    curves = {fit: _term_structure(fit) for fit in fits if fit.status == "converged"}
    parts: list[Part] = []
    if len(fits) > 1:
        summary = {name: column for name, column in fits.columns().items() if name not in fits[0].parameters}
        parts += [Text(fits.headline()), Table("Fits", summary)]
        parts += [Text(f"{fit.headline()}. {fit.advice}", True) for fit in fits if fit.advice][:_DETAILED_ISSUERS]
    histories = [list(history) for _, history in itertools.groupby(fits, lambda fit: fit.issuer)]
    for history in histories[:_DETAILED_ISSUERS]:
        parts += _details(history, curves.get(history[-1]))
    if len(histories) > _DETAILED_ISSUERS:
        parts.append(Text(f"Details are shown for {_DETAILED_ISSUERS} issuers. The tables of --out hold them all."))
    files = {
        "parameters": {fit: fit.identifiability.columns() for fit in fits},
        "quotes": {fit: fit.columns() for fit in fits},
        "term-structure": {fit: _at_tenors(curve) for fit, curve in curves.items()},
    }
    parts.append(stacked("fits", [Table("", fits.columns())]))
    for name, tables in files.items():
        rows = [
            Table("", table).labelled(issuer=fit.issuer, quote_date=fit.quote_date) for fit, table in tables.items()
        ]
        parts.append(stacked(name, rows))
    models = [ModelFile(fit.model, fit.issuer, fit.quote_date) for fit in curves]
    return Report(
        "calibrate",
        "Jump-diffusion calibration",
        parts,
        {"fits": [_entry(fit, curves.get(fit)) for fit in fits]},
        {model.file_name: model.encode() for model in models},
        failed=len(curves) < len(fits),
        superseded=[stored_name("model", fit.issuer, fit.quote_date) for fit in fits if fit not in curves],
    )


def _term_structure(fit: Fit) -> dict[str, np.ndarray]:
    """The columns at the usual tenors, and then at even steps to the longest quote."""
    times = np.r_[TENORS, np.linspace(0, fit.task.joined("maturities").max(), _PLOTTED_TIMES)]
    survival, rate, zero, par = jax.device_get(term_structure_table(fit.model, times))
    spreads = {"zero_spread_bp": 1e4 * zero, "par_spread_bp": 1e4 * par}
    return {"maturity_years": times, "survival": survival, "zero_rate_pct": 100 * rate, **spreads}


def _at_tenors(curve: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: column[: len(TENORS)] for name, column in curve.items()}


def _feller(fit: Fit) -> dict[str, bool]:
    if fit.status == "failed":
        return {}
    host = jax.device_get(fit.model)
    return {"intensity": bool(host.intensity.feller), "short_rate": bool(host.short_rate.feller)}


def _details(history: Sequence[Fit], curve: Mapping[str, np.ndarray] | None) -> list[Part]:
    fit = history[-1]
    label = file_label(fit.issuer)
    parts: list[Part] = [Heading(fit.headline()), Text(fit.identifiability.headline())]
    if touching := [name for name, holds in _feller(fit).items() if not holds]:
        parts.append(Text(f"The Feller condition fails for {' and '.join(touching)}, which prices allow."))
    parts += [Text(note, warning=True) for note in fit.notes]
    if fit.status != "failed":
        parts.append(Plot("Market against model", functools.partial(fit_plots.quotes, fit), f"fit-{label}", 4.8))
    if curve is not None:
        plotted = {name: column[len(TENORS) :] for name, column in curve.items()}
        parts.append(
            Plot("Term structure and identifiability", functools.partial(fit_plots.model, fit, plotted), height=4.2)
        )
    if len(history) > 1:
        parts.append(Plot("History", functools.partial(fit_plots.history, history), f"history-{label}", 9))
    shown = {name: column for name, column in fit.identifiability.columns().items() if name != "curve_share"}
    quotes = {name: column for name, column in fit.columns().items() if name != "quote" or fit.task.swaps}
    parts += [Table("Parameters", shown), Table("Quotes (error_bp is model less market)", quotes)]
    return parts if curve is None else [*parts, Table("Term structure", _at_tenors(curve))]


def _entry(fit: Fit, curve: Mapping[str, np.ndarray] | None) -> dict[str, Any]:
    found = fit.identifiability
    return {
        "issuer": fit.issuer,
        "quote_date": fit.quote_date,
        "status": fit.status,
        "rmse_bp": fit.rmse_bp,
        "copula": fit.copula,
        "parameters": fit.parameters,
        "quotes": Table("", fit.columns()).records(),
        "identifiability": {"directions": found.directions, "set_by": found.set_by, "at_bound": found.at_bound},
        "feller": _feller(fit),
        "term_structure": [] if curve is None else Table("", _at_tenors(curve)).records(),
        "outliers": fit.outliers,
        "notes": fit.notes,
        "steps": fit.steps,
        "starts": fit.starts,
    }
