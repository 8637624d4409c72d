"""The 90% intervals of a history's parameters."""

from typing import NamedTuple

import numpy as np

from jaxcredit.fitting.engine.space import Space
from jaxcredit.fitting.engine.uncertainty import BAND, variances
from jaxcredit.fitting.history.parameters import FACTORS


class Interval(NamedTuple):
    """A parameter's `value`, its 90% interval, and what set it: "history", "prior" or "fixed"."""

    value: float
    low: float
    high: float
    set_by: str


def prior_covariance(space: Space) -> np.ndarray:
    """That of the position, before any data."""
    return np.diag(np.diag(space.stiffness) ** -2.0)


def intervals(names: list[str], space: Space, position: np.ndarray, covariance: np.ndarray) -> dict[str, Interval]:
    """The history sets a parameter if it removes over half of the prior's variance."""
    spread = np.diag(covariance)
    values, lows, highs = (space.host_values(position + side * BAND * np.sqrt(spread)).tolist() for side in (0, -1, 1))
    sources = np.where(space.free, np.where(spread < np.diag(prior_covariance(space)) / 2, "history", "prior"), "fixed")
    found = dict(zip(names, map(Interval, values, lows, highs, sources.tolist()), strict=True))
    log_slopes = space.slopes(position) / np.maximum(values, 1e-12)
    for factor in FACTORS:
        if (drift := found.get(f"{factor}.drift")) is None or drift.set_by == "fixed":
            continue
        # Curves pin drift + jump_rate jump_mean. That ridge is curved, so the drift's interval must follow it.
        pair = "jump_rate", f"{factor}.jump_mean"
        reach = min(BAND * float(np.sqrt(variances(log_slopes * np.isin(names, pair), covariance))), 10.0)
        jumps = found[pair[0]].value * found[pair[1]].value
        low, high = (drift.value - jumps * np.expm1([reach, -reach])).tolist()
        found[f"{factor}.drift"] = drift._replace(low=min(drift.low, max(low, 0.0)), high=max(drift.high, high))
    return found


def ratio(drift: Interval, reversion: Interval) -> Interval:
    """The long-run mean. It has no bound on either side if the mean reversion may be 0."""
    sources = {drift.set_by, reversion.set_by}
    source = "prior" if "prior" in sources else "history" if "history" in sources else "fixed"
    if reversion.low <= 0 <= reversion.high:
        return Interval(drift.value / (reversion.value or np.nan), -np.inf, np.inf, source)
    corners = np.outer(drift[:3], 1 / np.array(reversion[:3]))
    return Interval(float(corners[0, 0]), float(corners.min()), float(corners.max()), source)
