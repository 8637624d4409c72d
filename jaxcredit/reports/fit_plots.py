"""The figures of a calibration."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.fitting.engine.uncertainty import BAND
from jaxcredit.fitting.fit import Fit
from jaxcredit.reports.plots import BLUE, GREEN, GREY, ORANGE, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond this yield, bonds are drawn in price.
_DISTRESSED_YIELD_PCT = 40.0
_SWAP_LABELS = {
    "spread_bp": "CDS spread (bp)",
    "quoted_spread_bp": "Quoted spread (bp)",
    "upfront_pct": "Upfront (%)",
    "price": "CDS price",
    "premium_bp": "Option premium (bp)",
}


def quotes(fit: Fit, figure: "Figure") -> None:
    """Market and model by maturity, with the errors below: a column for bonds and one for CDS."""
    table = {name: np.asarray(column) for name, column in fit.columns().items()}
    kinds = list(dict.fromkeys(table["quote"]))
    grid = figure.subplots(2, len(kinds), sharex="col", height_ratios=(2, 1), squeeze=False)
    for kind, (top, bottom) in zip(kinds, grid.T, strict=True):
        rows = {name: column[table["quote"] == kind] for name, column in table.items()}
        years, errors = rows["maturity_years"], rows["error_bp"]
        deviations, error_label = rows["error_sd_bp"], "Price error (bp)" if kind == "clean_price" else "Error (bp)"
        if kind == "clean_price" and rows["market_yield_pct"].max() > _DISTRESSED_YIELD_PCT:
            market, modelled, label, error_label = rows["market"], rows["model"], "Clean price", "Error (per 100)"
            deviations, errors = deviations * (modelled - market) / np.where(errors, errors, np.nan), modelled - market
        elif kind == "clean_price":
            market, label = rows["market_yield_pct"], "Bond yield (%)"
            modelled = market - errors / 100
        else:
            market, modelled, label = rows["market"], rows["model"], _SWAP_LABELS[kind]
        top.plot(years, market, "o", color=BLUE, label="Market")
        top.plot(years, modelled, "+", color=ORANGE, markersize=7, label="Model")
        top.set_ylabel(label)
        top.legend()
        colours = np.where(np.isin(rows["id"], fit.outliers), RED, BLUE)
        bottom.vlines(years, 0, errors, colors=colours, linewidth=1)
        bottom.scatter(years, errors, c=colours, s=10)
        for side in (-BAND, BAND):
            bottom.plot(years, side * deviations, "_", color=GREY, markersize=5)
        bottom.axhline(0, color=GREY, linewidth=0.8)
        bottom.set(xlabel="Years to maturity", ylabel=error_label)


def model(fit: Fit, curve: Mapping[str, np.ndarray], figure: "Figure") -> None:
    """The spread and survival curves, beside what sets each parameter."""
    axes = figure.subplot_mosaic([["spread", "shares"], ["survival", "shares"]])
    axes["spread"].plot(curve["maturity_years"], curve["par_spread_bp"], color=BLUE, label="Par")
    axes["spread"].plot(curve["maturity_years"], curve["zero_spread_bp"], "--", color=GREY, label="Zero-coupon")
    years, (shortest, longest) = curve["maturity_years"], fit.at_tenors.quoted
    shaded: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
    axes["spread"].fill_between(years, curve["par_spread_low_bp"], curve["par_spread_high_bp"], color=BLUE, **shaded)
    axes["survival"].fill_between(
        years, 100 * curve["survival_low"], 100 * curve["survival_high"], color=GREEN, **shaded
    )
    for name in ("spread", "survival"):
        axes[name].axvspan(0, shortest, color=GREY, label="Extrapolated" if name == "spread" else None, **shaded)
        axes[name].axvspan(longest, years[-1], color=GREY, **shaded)
    axes["spread"].set_title(
        "Credit spread (bp), with its 90% band" + ("; no curve: rates are invented" * (fit.task.curve is None))
    )
    axes["spread"].legend()
    axes["survival"].plot(curve["maturity_years"], 100 * curve["survival"], color=GREEN)
    axes["survival"].set(title="Survival (%)", xlabel="Years")
    found, shares = fit.identifiability, axes["shares"]
    names = [f"{name} (fixed)" if source == "fixed" else name for name, source in found.set_by.items()]
    shares.barh(names, 100 * found.quote_share, color=BLUE, label="Quotes")
    shares.barh(names, 100 * found.curve_share, left=100 * found.quote_share, color=ORANGE, label="Curve")
    shares.set(xlabel="Prior variance removed (%)", xlim=(0, 100), ylim=(len(names) - 0.4, -0.6))
    shares.grid(axis="y", visible=False)
    shares.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, borderpad=0.2)


def history(fits: Sequence[Fit], figure: "Figure") -> None:
    """The error and each parameter through time. Fits that did not converge leave gaps."""
    rows = [{"rmse_bp": fit.rmse_bp, **fit.parameters} for fit in fits]
    gaps = np.where([fit.status == "converged" for fit in fits], 1.0, np.nan)
    dates = np.array([fit.quote_date for fit in fits], "datetime64[D]")
    for index, name in enumerate(rows[0], 1):
        axes = figure.add_subplot(6, 3, index)
        axes.plot(
            dates, gaps * [row[name] for row in rows], ".-", markersize=2, linewidth=1, color=BLUE if index > 1 else RED
        )
        axes.set_title(name)
        axes.tick_params(labelsize=7)
