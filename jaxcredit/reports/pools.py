"""The reports of tranches and baskets on a pool."""

import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.instruments.tranche import Basket, Tranche
from jaxcredit.instruments.tranche_quotes import tranche_labels
from jaxcredit.portfolio.base_correlation import BaseCorrelation
from jaxcredit.portfolio.copula import FactorCopula
from jaxcredit.portfolio.losses import kth_default_probability, loss_distribution
from jaxcredit.pricing.tranches import TrancheModel, expected_loss_profile
from jaxcredit.pricing.verbs import fair_upfront, legs
from jaxcredit.reports.parts import Heading, Part, Plot, Report, Table, Text, stacked
from jaxcredit.reports.plots import BLUE, GREY, ORANGE, RED, bars
from jaxcredit.risk.pool_risk import pool_risk
from jaxcredit.risk.tail import tail_risk
from jaxcredit.tabular import Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_NAMES = 12
_PLOTTED_SWAPS = 8
_MOST_BARS = 160


def _description(model: TrancheModel, swap: Tranche | Basket) -> Text:
    host = jax.device_get(model)
    if isinstance(host, BaseCorrelation):
        law = "Base correlation"
    else:
        values = ", ".join(f"{path[0].name} {leaf:g}" for path, leaf in jax.tree.leaves_with_path(host.factor))
        law = f"{type(host.factor).__name__} ({values})"
    if host.recovery_floor is not None:
        law += f", stochastic recovery with a floor of {100 * host.recovery_floor:g}%"
    years, notional = jax.device_get((swap.dates.times, swap.notional))
    side = f"{'bought' if notional[0] >= 0 else 'sold'} on {abs(notional[0]):,.0f}"
    return Text(f"{model.pool.size:,} names, {years[-1]:.3g} years. {law}. Protection is {side} of each.")


def _prices(model: TrancheModel, swap: Tranche | Basket) -> dict[str, Any]:
    parts = legs(model, swap)
    parts, fair, swap = jax.device_get((parts, fair_upfront(parts, swap), swap))
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "par_spread_bp": 1e4 * parts.par_spread,
            "coupon_bp": 1e4 * swap.coupon,
            "upfront_pct": 100 * fair.fraction,
            "value": swap.notional * parts.clean_value(swap.coupon),
            "protection_pct": 100 * parts.protection,
            "risky_annuity": parts.risky_annuity,
        }


def _greeks(
    model: TrancheModel, swap: Tranche | Basket, curves: Bootstrap | None, key: str, labels: list[Any]
) -> tuple[list[Part], list[dict[str, Any]]]:
    """The Greeks of each swap alone. Keeping the others at notional 0 reuses one compiled program."""
    risks = [
        pool_risk(model, eqx.tree_at(lambda each: each.notional, swap, jax.device_put(row)), curves)
        for row in np.diag(jax.device_get(swap.notional))
    ]
    totals = {
        name: [getattr(risk, name) for risk in risks]
        for name in ("index_delta", "index_hedge", "gamma", "correlation_delta")
    }
    tables = [Table("", risk.columns()) for risk in risks]
    by_quote = [
        Table(
            "",
            {"name": risk.names}
            | {f"delta_{t:.2f}y": column for t, column in zip(risk.maturities, risk.quote_deltas.T, strict=True)},
        )
        for risk in risks
    ]
    parts: list[Part] = [
        Heading("Risk"),
        Text("Money for 1 bp on CDS spreads, or for one point of correlation. A positive hedge buys protection."),
        Table("Greeks", {key: labels, **totals}, "greeks"),
    ]
    if curves is None:
        parts.insert(2, Text("Deltas are to the par spreads of swaps that end at the pillars of the pool's curves."))
    for label, risk in list(zip(labels, risks, strict=True))[:_PLOTTED_SWAPS]:
        parts.append(Plot(f"Largest names: {key} {label}", functools.partial(_draw_names, risk), None, 3))
    for name, each in (("names", tables), ("quote-deltas", by_quote)):
        parts.append(stacked(name, [table.labelled(**{key: label}) for table, label in zip(each, labels, strict=True)]))
    summary = Table("", totals).records()
    return parts, [row | {"names": table.records()} for row, table in zip(summary, tables, strict=True)]


def _draw_names(risk: Any, figure: "Figure") -> None:
    measures = {
        "Delta per bp": risk.deltas,
        "Hedge notional": risk.hedge_notionals,
        "Jump to default": risk.jump_to_default,
    }
    for axes, (title, values) in zip(figure.subplots(1, 3), measures.items(), strict=True):
        largest = np.argsort(-np.abs(values), kind="stable")[:_PLOTTED_NAMES]
        bars(axes, [risk.names[row] for row in largest], values[largest], title)
        axes.locator_params(axis="x", nbins=3)


def _draw_paths(title: str, times: Any, paths: Any, labels: list[str], axes: Any) -> None:
    for path, label in zip(paths[:_PLOTTED_SWAPS], labels, strict=False):
        axes.plot(times, 100 * path, label=label)
    axes.set(title=title, xlabel="Years", xlim=(0, times[-1]), ylim=(min(0, 100 * np.min(paths)), None))
    axes.legend()


def _draw_losses(law: dict[str, Any], marks: dict[str, float], strikes: Any, figure: "Figure") -> None:
    losses, mass = law["loss_pct"], law["probability"]
    beyond = np.cumsum(mass[::-1])[::-1] - mass
    body, tail = figure.subplots(1, 2)
    count = max(int(np.argmax(beyond < 1e-3)) + 2, 4)
    merged = -(-count // _MOST_BARS)
    starts = np.arange(0, min(count, mass.size), merged)
    step = (losses[1] - losses[0]) * merged
    body.bar(losses[starts], 100 * np.add.reduceat(mass[: starts[-1] + merged], starts), 0.85 * step, color=BLUE)
    for (label, place), colour in zip(marks.items(), (GREY, ORANGE, RED), strict=True):
        body.axvline(place, color=colour, linestyle="--", linewidth=1.2, label=f"{label} {place:.2f}%")
    body.set(title="Probability (%)", xlabel="Loss at maturity (% of the pool)")
    body.legend(frameon=True, framealpha=1, edgecolor="white")
    shown = beyond > 1e-7
    shown[0] = True
    tail.step(losses[shown], np.maximum(beyond[shown], 1e-7), where="post", color=BLUE)
    for strike in strikes[strikes <= losses[shown][-1]]:
        tail.axvline(strike, color=GREY, linewidth=0.8)
    tail.set(title="Probability of a larger loss, with the strikes", xlabel="Loss (% of the pool)")
    _log_scale(tail)


def _log_scale(axes: Any) -> None:
    """Plain labels, since the house style does not typeset powers."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _loss_parts(model: FactorCopula, tranches: Tranche, level: float) -> tuple[list[Part], dict[str, Any]]:
    maturity = jax.device_get(tranches.dates.times)[-1]
    law, tail, pool = loss_distribution(model, maturity), tail_risk(model, maturity, level), jax.device_get(model.pool)
    figures = {name: float(getattr(tail, name)) for name in ("expected_loss", "value_at_risk", "expected_shortfall")}
    size = pool.notional.sum() + pool.realised_loss + pool.realised_recovery
    marks = {
        name.replace("_", " ").capitalize(): 100 * (value + pool.realised_loss) / size
        for name, value in figures.items()
    }
    strikes = 100 * np.unique(jax.device_get((tranches.attach, tranches.detach)))
    parts: list[Part] = [
        Heading("The pool's loss"),
        Text(f"{law.headline()}. {tail.headline()}, on the pool's notional of {pool.notional.sum():,.6g}."),
        Plot("Loss distribution", functools.partial(_draw_losses, law.columns(), marks, strikes), "loss-distribution"),
        _file("loss-distribution", law),
        _file("contributions", tail),
    ]
    return parts, {
        "level": level,
        **figures,
        "error_bound": law.error_bound,
        "names": Table("", tail.columns()).records(),
    }


def _file(name: str, result: Tabular) -> Table:
    return Table(name, result.columns(), name, terminal=False, page=False)


def tranche_report(
    model: TrancheModel, tranches: Tranche, curves: Bootstrap | None, greeks: bool, level: float
) -> Report:
    """Prices, expected losses through time, the pool's loss distribution and, if asked, the Greeks."""
    labels, host = tranche_labels(tranches), jax.device_get(tranches)
    times, lost = np.r_[0, host.dates.times], jax.device_get(expected_loss_profile(model, tranches))
    table = Table(
        "Tranches", {"tranche": labels, **_prices(model, tranches), "expected_loss_pct": 100 * lost[:, -1]}, "prices"
    )
    strikes = Table("", {"attach": host.attach, "detach": host.detach}).records()
    document: dict[str, Any] = {"tranches": [a | b for a, b in zip(table.records(), strikes, strict=True)]}
    document["recovery_floor"] = model.recovery_floor
    if isinstance(model, BaseCorrelation):
        document["base"] = Table("", {"detach": model.detachments, "correlation": model.correlations}).records()
    paths = functools.partial(_draw_paths, "Expected loss (% of the tranche)", times, lost, labels)
    parts: list[Part] = [
        _description(model, tranches),
        table,
        Plot("Expected loss through time", lambda figure: paths(figure.subplots()), "expected-loss", 3),
        Table(
            "",
            {"time_years": times} | dict(zip((f"{x}_pct" for x in labels), 100 * lost, strict=True)),
            "expected-loss",
            False,
            False,
        ),
    ]
    if isinstance(model, FactorCopula):
        more, document["pool"] = _loss_parts(model, tranches, level)
        parts += more
    if greeks:
        more, entries = _greeks(model, tranches, curves, "tranche", labels)
        parts += more
        document["tranches"] = [a | b for a, b in zip(document["tranches"], entries, strict=True)]
    return Report("tranche", "Tranches", parts, document)


def basket_report(model: FactorCopula, baskets: Basket, curves: Bootstrap | None, greeks: bool) -> Report:
    """Prices, the law of each default time and, if asked, the Greeks."""
    prices, ranks = _prices(model, baskets), jax.device_get(baskets.rank)
    times = np.r_[0, jax.device_get(baskets.dates.times)]
    laws = np.pad(jax.device_get(kth_default_probability(model, times[1:]))[ranks - 1], ((0, 0), (1, 0)))
    table = Table("Baskets", {"rank": ranks, **prices, "default_probability_pct": 100 * laws[:, -1]}, "prices")

    def draw(figure: "Figure") -> None:
        spreads, paths = figure.subplots(1, 2)
        spreads.bar(list(map(str, ranks)), prices["par_spread_bp"], color=BLUE)
        spreads.set(title="Par spread (bp)", xlabel="Rank")
        _draw_paths("Probability that the default has come (%)", times, laws, [f"Rank {k}" for k in ranks], paths)

    by_time = {"time_years": times} | {f"rank_{rank}_probability": law for rank, law in zip(ranks, laws, strict=True)}
    parts: list[Part] = [
        _description(model, baskets),
        table,
        Plot("Spreads and default times", draw, "ranks"),
        Table("", by_time, "default-times", terminal=False, page=False),
    ]
    records = table.records()
    if greeks:
        more, entries = _greeks(model, baskets, curves, "rank", ranks.tolist())
        parts, records = parts + more, [a | b for a, b in zip(records, entries, strict=True)]
    return Report("basket", "Nth-to-default swaps", parts, {"baskets": records})
