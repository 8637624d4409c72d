"""Renders figures in the house style, with no global matplotlib state and no display."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

from jaxcredit.reports.parts import Plot, printable

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fa8", "#e08214", "#2e8b6b", "#c0392b", "#9aa3ad"

_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#59636e",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e6e9ed",
    "font.size": 9,
    "legend.frameon": False,
    "lines.markersize": 4,
    "date.converter": "concise",
    # A dollar sign in a name is a dollar sign.
    "text.parse_math": False,
}


def short(label: str, length: int = 28) -> str:
    """A user's text, fit for an axis or a legend."""
    text = printable(label).lstrip("_")
    return text if len(text) <= length else text[: length - 1] + "…"


def bars(axes: Any, labels: Sequence[str], values: Any, title: str, hedged: Any = None) -> None:
    """Labelled horizontal bars from top to bottom, with marks for what a hedge leaves."""
    rows = range(len(labels))
    axes.barh(rows, values, color=BLUE, label="Book")
    if hedged is not None:
        axes.plot(hedged, rows, "D", color=ORANGE, label="With the hedge", clip_on=False)
    axes.set_yticks(rows, [short(label) for label in labels])
    axes.set(title=title, ylim=(max(len(labels), 6) - 0.4, -0.6))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)


def render_png(plot: Plot) -> bytes:
    """The plot as a PNG image, 1,400 pixels wide."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    colours = cycler(color=[BLUE, ORANGE, GREEN, RED, "#7b5ea7", "#8c6d31", "#17a2b8", GREY])
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": colours}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = Figure(figsize=(10, plot.height), layout="constrained")
        plot.draw(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return image.getvalue()
