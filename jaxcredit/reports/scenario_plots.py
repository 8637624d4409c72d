"""Histograms, default-time curves and path fans."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.reports.plots import BLUE, GREY, ORANGE, RED
from jaxcredit.simulation.distribution import Distribution
from jaxcredit.simulation.paths import Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"book_value": "Discounted value of the book", "pool_loss_pct": "Pool loss, %", "defaults": "Defaults"}
_DRAWN_PATHS = 12


def _edges(values: np.ndarray) -> np.ndarray:
    """Bins that each hold the same number of a lattice's points, so that the bars do not alternate."""
    points = np.unique(values)
    span = points[-1] - points[0]
    gaps = np.diff(points)
    gaps = gaps[gaps > 1e-5 * span]
    if not gaps.size:
        return points[0] + np.array([-0.5, 0.5])
    unit = gaps.min()
    width = span / 70 if unit < span / 1000 or unit > span / 5 else unit * np.ceil(span / unit / 70)
    return points[0] - min(unit, width) / 2 + width * np.arange(int(span / width) + 3)


def histograms(samples: Mapping[str, Distribution], figure: "Figure") -> None:
    """Each quantity's share of the scenarios on a log scale, where the tail shows."""
    for axes, (name, sample) in zip(figure.subplots(1, len(samples), squeeze=False)[0], samples.items(), strict=True):
        counts, edges = np.histogram(sample.values, _edges(sample.values))
        floor = 50 / len(sample.values)
        axes.stairs(np.maximum(100 * counts / counts.sum(), floor), edges, baseline=floor, fill=True, color=BLUE)
        axes.axvline(sample.mean().value, color=ORANGE, label="Mean")
        level = 0.01 if name == "book_value" else 0.99
        if sample.resolves(level):
            axes.axvline(sample.quantile(level).value, color=RED, linestyle="--", label=f"{level:.0%} quantile")
        axes.set(title=_TITLES[name], ylabel="Share of scenarios, %", yscale="log", ylim=(floor, 400))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        if np.abs(edges).max() >= 1e4:
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.locator_params(axis="x", nbins=10 // len(samples))
        axes.legend(loc="upper center", ncols=2, frameon=True, edgecolor="none", framealpha=1)


def time_curves(times: Mapping[str, np.ndarray], horizon: float, figure: "Figure") -> None:
    """The chance that each event has happened by each time: defaults on the left, and tranches on the right."""
    grid = np.linspace(0, horizon, 201)
    defaults, *tranches = figure.subplots(1, 1 + any("%" in name for name in times), squeeze=False)[0]
    colour = None
    for name, values in times.items():
        shares = 100 * np.searchsorted(np.sort(values), grid, side="right") / values.size
        if name.endswith("exhausted"):
            tranches[0].plot(grid, shares, color=colour, dashes=(3, 3), zorder=3)
        else:
            axes = tranches[0] if name.endswith("hit") else defaults
            colour = axes.plot(grid, shares, label=name.removesuffix(" hit").capitalize())[0].get_color()
    defaults.set_title("Chance of default by each time, %")
    for axes in tranches:
        axes.set_title("Chance that a tranche is hit (solid) and exhausted (dashed), %")
    for axes in (defaults, *tranches):
        axes.set(xlabel="Years", xlim=(0, horizon), ylim=(0, None))
        if len(times) > 1:
            axes.legend(loc="upper left")


def _fan(axes: Any, times: np.ndarray, paths: np.ndarray, title: str) -> None:
    for level, alpha in ((0.05, 0.13), (0.25, 0.22)):
        low, high = np.quantile(paths, [level, 1 - level], axis=0)
        axes.fill_between(times, low, high, color=BLUE, alpha=alpha, linewidth=0, label=f"{1 - 2 * level:.0%} of paths")
    # Twins mirror each other, so every second path is drawn.
    axes.plot(times, paths[: 2 * _DRAWN_PATHS : 2].T, color=GREY, linewidth=0.7)
    axes.plot(times, paths.mean(axis=0), color=BLUE, linewidth=2, label="Mean")
    axes.set(title=title, xlabel="Years", xlim=(0, times[-1]))


def path_fans(paths: Paths, figure: "Figure") -> None:
    """Some paths of the intensity and the short rate, over bands that hold most of them."""
    left, right = figure.subplots(1, 2)
    times, intensity = np.asarray(paths.times), 100 * np.asarray(paths.intensity)
    _fan(left, times, intensity, "Default intensity, % a year")
    _fan(right, times, 100 * np.asarray(paths.short_rate), "Short rate, %")
    ends = np.asarray(paths.default_times)[: 2 * _DRAWN_PATHS : 2]
    marks = [(end, np.interp(end, times, intensity[2 * row])) for row, end in enumerate(ends) if np.isfinite(end)]
    if marks:
        left.plot(*zip(*marks, strict=True), "X", color=RED, markersize=7, label="Default")
    left.legend(loc="upper left")
