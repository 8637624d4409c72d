"""The report of a book's risk at a horizon."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcredit.reports.parts import Part, Plot, Report, Table, Text
from jaxcredit.reports.plots import BLUE, ORANGE, RED, bars
from jaxcredit.risk.horizon import HorizonRisk
from jaxcredit.tabular import money

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = (0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95)
_PLOTTED_ISSUERS = 12


def horizon_report(risk: HorizonRisk, conditions: Sequence[str], assumptions: str) -> Report:
    """The tail, each issuer's share in it, largest first, and the quantiles."""
    order = np.argsort(-risk.shortfall_contributions, kind="stable")
    shares = {name.replace("name", "issuer"): np.take(column, order) for name, column in risk.columns().items()}
    values = risk.quantile(_LEVELS)
    quantiles = {"probability_pct": 100 * np.array(_LEVELS), "value": values, "loss": risk.forward_value - values}
    issuers, levels = Table("Each issuer's share", shares, "issuers"), Table("Quantiles", quantiles, "quantiles")
    parts: list[Part] = [Text(f"{line}.") for line in risk.headline().splitlines()]
    if conditions:
        parts.append(
            Text(f"Given that {' and '.join(conditions)}, whose probability is {100 * risk.probability:.3g}%.")
        )
    parts += [Plot("Loss at the horizon", functools.partial(_draw, risk, shares), "losses"), issuers, levels]
    parts.append(
        Text(
            f"A loss is {money(risk.forward_value)}, today's value grown at the riskless rate, less the value at the "
            f"horizon with the cash paid before it. Over {risk.values.size:,} paths that value's discounted mean is "
            f"{money(risk.discounted_mean)}, with a standard error of {money(risk.standard_error, 2)}. {assumptions}"
        )
    )
    figures = "level", "measure", "value_today", "forward_value", "discounted_mean", "standard_error", "probability"
    json = {name: getattr(risk, name) for name in (*figures, "value_at_risk", "expected_shortfall")}
    json |= {"horizon_years": risk.horizon, "issuers": issuers.records(), "quantiles": levels.records()}
    return Report("horizon", "Risk at a horizon", parts, json | {"count": risk.values.size, "assumptions": assumptions})


def _draw(risk: HorizonRisk, shares: dict[str, Any], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    left.hist(risk.forward_value - risk.values, 80, weights=risk.weights, color=BLUE, log=True)
    left.axvline(risk.value_at_risk, color=ORANGE, label="Value at risk")
    left.axvline(risk.expected_shortfall, color=RED, label="Expected shortfall")
    left.set(xlabel="Loss", ylabel="Probability")
    left.yaxis.set_major_formatter("{x:g}")
    left.yaxis.set_minor_formatter("")
    left.locator_params(axis="x", nbins=5)
    left.legend()
    bars(
        right,
        shares["issuer"][:_PLOTTED_ISSUERS],
        shares["expected_shortfall"][:_PLOTTED_ISSUERS],
        "Share in the shortfall",
    )
    right.locator_params(axis="x", nbins=3)
    for axes in (left, right):
        axes.xaxis.set_major_formatter(lambda amount, _: money(amount))
