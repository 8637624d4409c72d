"""The report of a history."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.fitting.history.ranking import Histories
from jaxcredit.fitting.history.result import History
from jaxcredit.io.atomic import file_label
from jaxcredit.io.model_file import ModelFile, stored_name
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import BLUE, GREY, ORANGE, RED, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIKELY = 0.5
_LISTED_JUMPS = 10
_PLOTTED_QUOTES = 6
_TENOR_EDGES = np.array([0.75, 1.5, 2.5, 3.5, 4.5, 6, 8.5, 12.5, 17.5, 25])
_TENORS = "6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"


def history_report(results: Sequence[History | Histories], refused: Mapping[str, str]) -> Report:
    """Each issuer's best fit in detail, with the ranking of its copulas if there is one."""
    parts: list[Part] = [Text(f"Left out: {message}", True) for message in refused.values()]
    everything: list[History] = []
    chosen, rankings = [], []
    for result in results:
        best = result.best if isinstance(result, Histories) else result
        everything += result if isinstance(result, Histories) else [result]
        chosen.append(best)
        parts.append(Heading(best.headline()))
        if isinstance(result, Histories):
            table = Table("Copulas by log likelihood", result.columns())
            parts += [Text(result.verdict), table]
            rankings.append(
                {"issuer": best.issuer, "verdict": result.verdict, "chosen": best.copula, "copulas": table.records()}
            )
        parts += _details(best)
    for name, source, columns in (
        ("parameters", everything, History.columns),
        ("dates", chosen, lambda h: h.dates),
        ("quotes", chosen, lambda h: h.quotes),
    ):
        parts.append(stacked(name, [Table("", columns(h)).labelled(issuer=h.issuer, copula=h.copula) for h in source]))
    models = [ModelFile(h.model, h.issuer, h.quote_date) for h in chosen if h.status == "converged"]
    return Report(
        "history",
        "Dynamics from a history",
        parts,
        {"histories": [_entry(each) for each in everything], "rankings": rankings, "failures": refused},
        {model.file_name: model.encode() for model in models},
        failed=bool(refused) or any(each.status != "converged" for each in everything),
        superseded=[stored_name("model", h.issuer, h.quote_date) for h in chosen if h.status != "converged"],
    )


def _entry(history: History) -> dict[str, Any]:
    figures = ("issuer", "copula", "status", "rmse_bp", "log_likelihood", "notes", "left_out", "steps")
    return {name: getattr(history, name) for name in figures} | {
        "parameters": {name: interval._asdict() for name, interval in history.parameters.items()},
        "dates": Table("", history.dates).records(),
        "errors_by_tenor": Table("", _by_tenor(history)).records(),
    }


def _tenor_groups(history: History) -> dict[str, np.ndarray]:
    nearest = np.searchsorted(_TENOR_EDGES, history.quotes["maturity_years"])
    return {_TENORS[place]: history.error_bp[nearest == place] for place in np.unique(nearest)}


def _by_tenor(history: History) -> dict[str, Any]:
    groups = _tenor_groups(history)
    return {
        "tenor": list(groups),
        "quotes": [errors.size for errors in groups.values()],
        "mean_error_bp": [errors.mean() for errors in groups.values()],
        "rmse_bp": [np.sqrt(np.mean(errors**2)) for errors in groups.values()],
    }


def _details(history: History) -> list[Part]:
    parts: list[Part] = [Text(note, warning=True) for note in history.notes]
    if history.status == "failed":
        return parts
    label, dates = file_label(history.issuer), history.dates
    likely = np.flatnonzero(dates["jump_probability"] > _LIKELY)
    rise = {name: 1e4 * np.diff(dates[name], prepend=np.nan) for name in ("intensity", "short_rate")}
    largest = np.sort(likely[np.argsort(-rise["intensity"][likely])][:_LISTED_JUMPS])
    jumps = {
        "quote_date": [dates["quote_date"][row] for row in largest],
        "jump_probability": dates["jump_probability"][largest],
    }
    jumps |= {f"{name}_rise_bp": values[largest] for name, values in rise.items()}
    return [
        *parts,
        Plot("Quotes and states through time", functools.partial(_draw_time, history), f"time-{label}", 5.5),
        Table("Parameters, with 90% intervals", history.columns()),
        Text(f"{likely.size:,} dates more likely than not held a jump."),
        *([Table("The largest of those jumps", jumps)] if likely.size else []),
        Plot(
            "Errors, and the model's steps against the real ones",
            functools.partial(_draw_checks, history),
            f"checks-{label}",
        ),
        Table("Errors by tenor (model less market)", _by_tenor(history)),
    ]


def _draw_time(history: History, figure: "Figure") -> None:
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    quotes, dates = {name: np.asarray(column) for name, column in history.quotes.items()}, history.dates
    ids, counts = np.unique(quotes["id"], return_counts=True)
    rows = [np.flatnonzero(quotes["id"] == each) for each in ids[np.argsort(-counts, kind="stable")][:_PLOTTED_QUOTES]]
    for own in sorted(rows, key=lambda own: quotes["maturity_years"][own[0]]):
        top.plot(quotes["quote_date"][own], quotes["spread_bp"][own], linewidth=0.8, label=short(quotes["id"][own[0]]))
    when, likely = np.asarray(dates["quote_date"]), dates["jump_probability"] > _LIKELY
    top.vlines(
        when[likely],
        0,
        1,
        transform=top.get_xaxis_transform(),
        color=RED,
        alpha=0.25,
        linewidth=0.8,
        label="Likely jump",
    )
    top.set_title("Market spreads (bp)")
    top.margins(y=0.2)
    top.legend(loc="upper center", ncols=_PLOTTED_QUOTES + 1)
    bottom.plot(when, 100 * dates["intensity"], color=BLUE, linewidth=1, label="Intensity")
    if len(history.moves) > 1:
        bottom.plot(when, 100 * dates["short_rate"], color=ORANGE, linewidth=1, label="Short rate")
    bottom.plot(when[likely], 100 * dates["intensity"][likely], "^", color=RED, markersize=3)
    bottom.set_title("States (% a year)")
    bottom.legend(ncols=2)


def _draw_checks(history: History, figure: "Figure") -> None:
    errors, *others = figure.subplots(1, 1 + len(history.moves))
    groups = _tenor_groups(history)
    errors.boxplot(
        list(groups.values()), tick_labels=list(groups), whis=(5, 95), showfliers=False, medianprops={"color": BLUE}
    )
    errors.axhline(0, color=GREY, linewidth=0.8)
    errors.set_title("Error by tenor (bp); 5% to 95%")
    for axes, moves in zip(others, history.moves, strict=True):
        real = 1e4 * np.sort(moves.real)
        modelled = 1e4 * np.quantile(moves.modelled, (np.arange(real.size) + 0.5) / real.size)
        beyond = real < 1e4 * min(moves.modelled.min(), 0)
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axes.plot(modelled[~beyond], real[~beyond], ".", color=BLUE)
        if beyond.any():
            axes.plot(modelled[beyond], real[beyond], ".", color=RED, label="Falls beyond the model's")
            axes.legend(loc="lower right")
        axes.set(title=f"Steps of the {moves.name}, in order (bp)", xlabel="Model", ylabel="Real")
