"""Which parameters the quotes determine, read from the Jacobian at the optimum."""

import dataclasses
from typing import final

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.engine.space import Space
from jaxcredit.tabular import Tabular


def resolve(
    quotes: Float[np.ndarray, "quotes n"], others: Float[np.ndarray, "rows n"], prior: Float[np.ndarray, "n n"]
) -> dict[str, np.ndarray]:
    """The `singular_values`, `quote_share` and `curve_share` of an `Identifiability`.

    The Jacobians of the quotes and of the curve's pillars are in standard deviations of their noise, and `prior`
    is the prior's covariance.
    """
    # A parameter gets no credit for what a correlated prior passes on to it from the others.
    root, own = np.linalg.cholesky(prior), 1 / np.diag(np.linalg.inv(prior))

    def explained(rows: np.ndarray) -> np.ndarray:
        _, singular, directions = np.linalg.svd(rows @ root, full_matrices=False)
        removed = singular**2 / (1 + singular**2) @ (directions @ root.T) ** 2
        return np.maximum(removed - (np.diag(prior) - own), 0) / own

    by_curve = explained(others) if len(others) else np.zeros(len(prior))
    return {
        "singular_values": np.linalg.svd(quotes @ root, compute_uv=False),
        "quote_share": np.maximum(explained(np.vstack([quotes, others])) - by_curve, 0),
        "curve_share": by_curve,
    }


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Identifiability(Tabular):
    """What sets each parameter.

    A share is the part of the parameter's own prior variance that the curve removes, or that the quotes
    remove on top of it. `singular_values` measure the quotes' hold on each direction, in units of the prior's.
    Both allow for the quotes' noise. `low` and `high` are the ends of each parameter's 90% band.
    """

    names: tuple[str, ...]
    values: Float[np.ndarray, " parameters"]
    space: Space
    quote_count: int
    singular_values: Float[np.ndarray, " directions"]
    quote_share: Float[np.ndarray, " parameters"]
    curve_share: Float[np.ndarray, " parameters"]
    low: Float[np.ndarray, " parameters"] | None = None
    high: Float[np.ndarray, " parameters"] | None = None

    @property
    def directions(self) -> int:
        """How many independent combinations of parameters the quotes hold more firmly than the prior does."""
        return int(np.sum(self.singular_values > 1))

    @property
    def set_by(self) -> dict[str, str]:
        """For each parameter, "quotes", "curve", "prior" or "fixed"."""
        shares = np.stack([self.quote_share, self.curve_share, 1 - self.quote_share - self.curve_share])
        sources = np.where(self.space.free, np.array(["quotes", "curve", "prior"])[shares.argmax(axis=0)], "fixed")
        return dict(zip(self.names, sources.tolist(), strict=True))

    @property
    def at_bound(self) -> tuple[str, ...]:
        """The parameters that the quotes have pushed against a bound."""
        position = self.space.position(self.values)
        pushed = (np.abs(position) > 5) & (np.abs(position) - np.sign(position) * self.space.centre > 4)
        return tuple(name for name, flag in zip(self.names, pushed, strict=True) if flag)

    def headline(self) -> str:
        quotes = "1 quote determines" if self.quote_count == 1 else f"{self.quote_count} quotes determine"
        directions = "1 direction" if self.directions == 1 else f"{self.directions} directions"
        others = "the curve and the prior set" if self.curve_share.any() else "the prior sets"
        return f"{quotes} {directions} among {self.space.free.sum()} free parameters; {others} the rest."

    def columns(self) -> dict[str, object]:
        lower, upper, centre = (np.asarray(a) for a in (self.space.lower, self.space.upper, self.space.centre))
        pushed = self.at_bound
        return {
            "parameter": self.names,
            "value": self.values,
            "set_by": list(self.set_by.values()),
            "quote_share": self.quote_share,
            "curve_share": self.curve_share,
            "prior": lower + (upper - lower) / (1 + np.exp(-centre)),
            "lower": lower,
            "upper": upper,
            "at_bound": [name in pushed for name in self.names],
            "low": self.low,
            "high": self.high,
        }
