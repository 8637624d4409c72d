"""Which parameters the quotes determine, read from the Jacobian at the optimum."""

import dataclasses
from typing import final

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.engine.space import Space
from jaxcredit.tabular import Tabular

# Quotes are not sharper than this, in bp per unit of position, however weak the prior is made.
_QUOTE_NOISE = 0.5


def resolve(jacobian: Float[np.ndarray, "rows parameters"], quote_rows: int, space: Space) -> dict[str, np.ndarray]:
    """The `singular_values`, `quote_share` and `curve_share` of an `Identifiability`.

    The Jacobian's rows are the quotes, then any curve pillars, then the prior.
    """
    count = jacobian.shape[1]
    scaled = np.nan_to_num(jacobian[:-count].astype(np.float64), posinf=0, neginf=0)
    scaled /= np.maximum(space.stiffness, _QUOTE_NOISE)

    def explained(rows: np.ndarray) -> np.ndarray:
        _, singular, directions = np.linalg.svd(rows, full_matrices=False)
        return singular**2 / (1 + singular**2) @ directions**2

    by_curve = explained(scaled[quote_rows:]) if len(scaled) > quote_rows else np.zeros(count)
    return {
        "singular_values": np.linalg.svd(scaled[:quote_rows], compute_uv=False),
        "quote_share": np.maximum(explained(scaled) - by_curve, 0),
        "curve_share": by_curve,
    }


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Identifiability(Tabular):
    """What sets each parameter.

    A share is the part of the parameter's prior variance that the curve removes, or that the quotes remove
    on top of it. `singular_values` measure the quotes' hold on each direction, in units of the prior's.
    """

    names: tuple[str, ...]
    values: Float[np.ndarray, " parameters"]
    space: Space
    quote_count: int
    singular_values: Float[np.ndarray, " directions"]
    quote_share: Float[np.ndarray, " parameters"]
    curve_share: Float[np.ndarray, " parameters"]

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
        }
