"""Where a history and its fitted model disagree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.fitting.engine.likelihood import Climb
from jaxcredit.fitting.fit import POOR_FIT_BP
from jaxcredit.fitting.history.likelihood import Details

_NAMES = "intensity", "short rate"
# A fall of this many deviations comes once in about 30,000 steps of the model.
_SHARP = 4.0
_DRAWS = 20
_FEW_JUMPS = 15
NEGATIVE_DEPENDENCE = (
    "A negative dependence is no evidence of a link: independent factors that jump at different times give one too."
)


def status_of(climb: Climb, error_bp: Float[np.ndarray, " quotes"], states: Sequence[np.ndarray]) -> tuple[str, str]:
    """The status of a fit, and advice unless it converged."""
    if not np.isfinite(climb.height) or not np.isfinite(error_bp).all():
        return "failed", "The likelihood is not finite. Check the quotes, the bounds and the fixed values."
    if len(states) > 1 and np.mean(states[1] <= 0) > 0.5:
        return "poor_fit", "On most dates the curves need a short rate below the model's least. Check any fixed values."
    if np.mean(states[0] <= 0) > 0.5:
        return "poor_fit", (
            "On most dates the quotes need an intensity below the model's least, so they show no dynamics. Check that "
            "the prices are not above their default-free values, and any fixed values."
        )
    if np.median(np.abs(error_bp)) > POOR_FIT_BP:
        return "poor_fit", f"The model misses half of the quotes by over {POOR_FIT_BP:g} bp. Check their units."
    if not climb.converged:
        return "max_steps", "The optimiser stopped before an optimum. Raise max_steps, or fix some parameters."
    return "converged", ""


def dependence_remark(low: float, high: float, none: float) -> str:
    """What to know about a dependence with this interval, where `none` stands for independence."""
    if low <= none <= high:
        return "The history gives no evidence of dependence between the jumps: its interval includes none."
    return NEGATIVE_DEPENDENCE if high < 0 else ""


def jump_remark(probabilities: Float[np.ndarray, " dates"]) -> str:
    """A caution where few steps show a jump."""
    if (seen := int(np.sum(probabilities > 0.5))) >= _FEW_JUMPS:
        return ""
    return (
        f"The steps show {seen} likely jump{'s' * (seen != 1)}. The jumps' rate and size, and the drifts, then rest "
        "largely on the shape of the curves, and their intervals are too narrow."
    )


class Moves(NamedTuple):
    """A factor's steps less their drift, as decimals: the real ones, and several draws of the model's for each."""

    name: str
    real: Float[np.ndarray, " steps"]
    modelled: Float[np.ndarray, "draws steps"]
    deviation: Float[np.ndarray, " steps"]  # of a step with no jump

    def disagreements(self) -> list[str]:
        """A sentence for each way in which the real steps are not the model's."""
        notes = []
        if (falls := int(np.sum(self.real < -_SHARP * self.deviation))) > 1 + self.real.size / 5000:
            rises = np.sum(self.real > _SHARP * self.deviation)
            notes.append(
                f"The {self.name} fell by over {_SHARP:g} standard deviations in {falls:,} steps, and rose so in "
                f"{rises:,}. The model's jumps are upward only, so it cannot fall like that."
            )
        ratio = np.median(np.abs(self.modelled)) / (np.median(np.abs(self.real)) + 1e-12)
        if abs(np.log(ratio)) > 0.3 + 3 / np.sqrt(self.real.size):
            notes.append(
                f"The model's typical step in the {self.name} is {ratio:.2g} times the real one. One volatility must "
                "serve the shape of the curves, calm times and wild ones, so trust it less than its interval says."
            )
        return notes


def moves_of(details: Details, stepped: Sequence[bool]) -> list[Moves]:
    """The moves of each factor. The draws are the same on every run."""
    rows, random = np.flatnonzero(stepped), np.random.default_rng(0)
    counts, moves = random.poisson(details.expected_jumps[rows], (_DRAWS, rows.size)), []
    for name, change, variance, size in zip(_NAMES, details.change, details.variance, details.jump_mean, strict=False):
        deviation = np.sqrt(variance[rows])
        drawn = deviation * random.normal(size=counts.shape) + size[rows] * random.gamma(counts)
        moves.append(Moves(name, change[rows], drawn, deviation))
    return moves
