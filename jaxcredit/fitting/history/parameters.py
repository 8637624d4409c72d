"""The parameters of a history, with their bounds and weak prior."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.checks import check_choice
from jaxcredit.copulas.families import FAMILIES
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.engine.space import Parameter, Space, make_space
from jaxcredit.models.jump_diffusion import JumpDiffusion

INDEPENDENCE = "independence"
COPULAS = (*FAMILIES, INDEPENDENCE)
FACTORS = ("intensity", "short_rate")


def _weak(lower: float, upper: float, centre: float, deviation: float) -> Parameter:
    return Parameter(lower, upper, centre, 1 / deviation)


_INTENSITY = {
    "intensity.mean_reversion": _weak(-1.5, 5.0, 0.1, 0.5),
    "intensity.drift": _weak(0.0, 2.0, 0.002, 2.0),
    "intensity.volatility": _weak(0.0, 1.5, 0.1, 1.5),
    "intensity.jump_mean": _weak(0.0, 1.0, 0.003, 1.5),
    "intensity.shift": _weak(0.0, 0.5, 0.0005, 2.0),
    "jump_rate": _weak(0.0, 50.0, 2.0, 1.5),
    "recovery": _weak(0.0, 0.95, 0.4, 0.2),
    "intensity.real_world_mean_reversion": _weak(0.0, 10.0, 1.0, 1.5),
    "intensity.real_world_drift": _weak(-1.0, 1.0, 0.0, 0.2),
    # How much a day of a weekend moves, against a weekday.
    "weekend_share": _weak(0.0, 1.1, 0.5, 1.5),
}
_RATE = {
    "short_rate.mean_reversion": _weak(0.0, 5.0, 0.2, 1.5),
    "short_rate.drift": _weak(0.0, 0.5, 0.008, 1.5),
    "short_rate.volatility": _weak(0.0, 0.5, 0.05, 1.5),
    "short_rate.jump_mean": _weak(0.0, 0.2, 0.002, 1.5),
    "short_rate.shift": _weak(-0.2, 0.1, -0.005, 0.3),
    "short_rate.real_world_mean_reversion": _weak(0.0, 10.0, 0.5, 1.5),
    "short_rate.real_world_drift": _weak(-1.0, 1.0, 0.0, 0.1),
}
_CORRELATION = _weak(-0.95, 0.95, 0.0, 1.5)
_JOINING = {
    INDEPENDENCE: {},
    "fgm": {"dependence": _weak(-1.0, 1.0, 0.0, 1.5)},
    "gaussian": {"dependence": _CORRELATION},
    "student_t": {"dependence": _CORRELATION, "dof": _weak(2.0, 50.0, 6.0, 1.2)},
    "gumbel": {"dependence": _weak(1.0, 5.0, 1.3, 1.5)},
}


def defaults(copula: str, rates_move: bool = True) -> dict[str, Parameter]:
    """What can be learned. Curves that never move show neither the rate factor nor the copula."""
    check_choice("copula", copula, COPULAS)
    return _INTENSITY | _RATE | _JOINING[copula] if rates_move else dict(_INTENSITY)


class Form(NamedTuple):
    """What a likelihood is compiled for."""

    copula: str
    rates_move: bool
    most_jumps: int

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that are fitted, in their order."""
        return defaults(self.copula, self.rates_move)

    def model(self, named: Mapping[str, Any], discount: DiscountCurve | None = None, copula: str = "") -> JumpDiffusion:
        """The pricing model of these values, by default with states of 0 and under the form's copula.

        A rate factor that is not learned has its prior's values and no jumps, so that no copula moves a price.
        """
        joined = copula or self.copula
        values = {name: entry.prior for name, entry in defaults(joined).items()}
        values |= {"intensity.x0": 0.0, "short_rate.x0": 0.0, "short_rate.jump_mean": 0.0, **named}
        values = {name: value for name, value in values.items() if "real_world" not in name and name != "weekend_share"}
        if joined == INDEPENDENCE:
            joined, values["dependence"] = "fgm", 0.0
        return JumpDiffusion.from_parameters(values, joined, discount)

    def space(self, choices: Mapping[str, Mapping[str, Any]]) -> Space:
        """The space under a user's `bounds`, `fixed` and `prior`. Those of other forms' parameters are passed over."""
        own = {option: {n: v for n, v in chosen.items() if n in self.parameters} for option, chosen in choices.items()}
        return make_space(self.parameters, **own, prior_weight=1.0)


def most_jumps(usual_step_days: float) -> int:
    """How many jumps in a step are told apart: daily steps hardly ever hold two."""
    return int(np.select([usual_step_days <= 2, usual_step_days <= 10], [1, 3], 8))
