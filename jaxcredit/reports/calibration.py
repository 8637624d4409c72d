"""The report of a calibration."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.fitting.bands import TENORS
from jaxcredit.fitting.fit import Fit, Fits
from jaxcredit.io.atomic import file_label
from jaxcredit.io.model_file import ModelFile, stored_name
from jaxcredit.reports import fit_plots
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked

# Beyond this many, a display would be unreadable. The files always hold every fit.
_DETAILED_ISSUERS = 12
_PLOTTED_PARTS = 4
_RANKED_BONDS = 10
_RANKED_COLUMNS = {"issuer": 2, "id": 3, "maturity_years": 4, "left_out_price": 5, "left_out_bp": 1, "left_out_z": 0}


def fit_report(fits: Fits) -> Report:
    """Tables of every fit, and details of each issuer's latest."""
    curves = {fit: fit.at_tenors.columns() for fit in fits if fit.status == "converged"}
    parts: list[Part] = []
    if len(fits) > 1:
        summary = {name: column for name, column in fits.columns().items() if name not in fits[0].parameters}
        parts += [Text(fits.headline()), Table("Fits", summary)]
        parts += [Text(f"{fit.headline()}. {fit.advice}", True) for fit in fits if fit.advice][:_DETAILED_ISSUERS]
        doubts = [Text(f"{fit.headline()}. {' '.join(fit.doubts.values())}", True) for fit in fits if fit.doubts]
        parts += [*doubts[:_DETAILED_ISSUERS], *_rich_and_cheap(list(curves))]
    histories = [list(history) for _, history in itertools.groupby(fits, lambda fit: fit.issuer)]
    for history in histories[:_DETAILED_ISSUERS]:
        parts += _details(history, curves.get(history[-1]))
    if len(histories) > _DETAILED_ISSUERS:
        parts.append(Text(f"Details are shown for {_DETAILED_ISSUERS} issuers. The tables of --out hold them all."))
    files = {
        "parameters": {fit: fit.identifiability.columns() for fit in fits},
        "quotes": {fit: fit.columns() for fit in fits},
        "term-structure": curves,
    }
    parts.append(stacked("fits", [Table("", fits.columns())]))
    for name, tables in files.items():
        rows = [
            Table("", table).labelled(issuer=fit.issuer, quote_date=fit.quote_date) for fit, table in tables.items()
        ]
        parts.append(stacked(name, rows))
    models = [ModelFile.of(fit) for fit in curves]
    return Report(
        "calibrate",
        "Jump-diffusion calibration",
        parts,
        {"fits": [_entry(fit, curves.get(fit)) for fit in fits]},
        {model.file_name: model.encode() for model in models},
        failed=len(curves) < len(fits),
        superseded=[stored_name("model", fit.issuer, fit.quote_date) for fit in fits if fit not in curves],
    )


def _rich_and_cheap(fits: Sequence[Fit]) -> list[Part]:
    """The bonds of the latest day that lie furthest from their issuers' other quotes, in standard deviations."""
    latest = max((str(fit.quote_date) for fit in fits), default="")
    rows = sorted(
        (fit.left_out_z[row], fit.left_out_bp[row], fit.issuer, fit.ids[row], fit.task.bonds.maturities[row], price)
        for fit in fits
        if fit.task.bonds is not None and fit.task.count > 1 and str(fit.quote_date) == latest
        for row, price in enumerate(fit.outcome["left_out_price"])
    )
    sides = {"Cheapest": [row for row in rows[::-1] if row[0] > 0], "Richest": [row for row in rows if row[0] < 0]}
    return [
        Table(
            f"{side} bonds, by their error when left out",
            {name: [row[place] for row in ranked[:_RANKED_BONDS]] for name, place in _RANKED_COLUMNS.items()},
        )
        for side, ranked in sides.items()
        if ranked
    ]


def _draw_model(fit: Fit, figure: Any) -> None:
    """The curve comes in parts as long as `TENORS`, which are already compiled."""
    times = np.linspace(0, max(fit.task.joined("maturities").max(), 1.0), _PLOTTED_PARTS * len(TENORS))
    parts = [fit.term_structure(part).columns() for part in np.split(times, _PLOTTED_PARTS)]
    fit_plots.model(fit, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, figure)


def _feller(fit: Fit) -> dict[str, bool]:
    if fit.status == "failed":
        return {}
    host = jax.device_get(fit.model)
    return {"intensity": bool(host.intensity.feller), "short_rate": bool(host.short_rate.feller)}


def _details(history: Sequence[Fit], curve: Mapping[str, np.ndarray] | None) -> list[Part]:
    fit = history[-1]
    label = file_label(fit.issuer)
    parts: list[Part] = [Heading(fit.headline()), Text(fit.identifiability.headline())]
    source = "a plain ridge" if fit.prior is None else f"the {fit.prior.source}"
    parts.append(Text(f"The quotes' noise is about {fit.noise_bp:.3g} bp, and the fit has {source}."))
    if touching := [name for name, holds in _feller(fit).items() if not holds]:
        parts.append(Text(f"The Feller condition fails for {' and '.join(touching)}, which prices allow."))
    parts += [Text(note, warning=True) for note in fit.notes]
    if fit.status != "failed":
        parts.append(Plot("Market against model", functools.partial(fit_plots.quotes, fit), f"fit-{label}", 4.8))
    if curve is not None:
        parts.append(Plot("Term structure and identifiability", functools.partial(_draw_model, fit), height=4.2))
    if len(history) > 1:
        parts.append(Plot("History", functools.partial(fit_plots.history, history), f"history-{label}", 9))
    shown = {name: column for name, column in fit.identifiability.columns().items() if name != "curve_share"}
    quotes = {
        name: column
        for name, column in fit.columns().items()
        if name != "quote" or len(fit.task.parts) > 1 or fit.task.swaps
    }
    parts += [
        Table("Parameters", shown),
        Table("Quotes (error_bp is model less market; above 0 when left out, a bond is cheap)", quotes),
    ]
    return parts if curve is None else [*parts, Table("Term structure", curve), Text(fit.at_tenors.headline())]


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
        "term_structure": [] if curve is None else Table("", curve).records(),
        "outliers": fit.outliers,
        "notes": fit.notes,
        "steps": fit.steps,
        "starts": fit.starts,
        "noise_bp": fit.noise_bp,
        "prior": "ridge" if fit.prior is None else fit.prior.source,
        "implausible": list(fit.doubts),
        "rate_dynamics": fit.task.rate_dynamics and fit.task.rate_dynamics.record(fit.parameters),
        "parameter_bands": {
            row["parameter"]: {end: row[end] for end in ("low", "high")} for row in Table("", found.columns()).records()
        },
    }
