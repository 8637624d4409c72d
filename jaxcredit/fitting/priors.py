"""Bounds and priors of the jump-diffusion model. The built-in prior is centred on an investment-grade issuer."""

import dataclasses
import functools
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.fitting.engine.space import Parameter, make_space
from jaxcredit.fitting.engine.uncertainty import BAND
from jaxcredit.models.jump_diffusion import parameter_names
from jaxcredit.tabular import Tabular

MEAN, DRIFT = "intensity.long_run_mean", "intensity.drift"

# The ridge that `prior_weight` asks for.
_SHARED = {
    "intensity.x0": Parameter(0.0, 3.0, 0.005),
    "intensity.mean_reversion": Parameter(0.01, 5.0, 0.2),
    "intensity.long_run_mean": Parameter(0.0, 2.0, 0.02),
    "intensity.volatility": Parameter(0.0, 1.5, 0.1),
    "intensity.jump_mean": Parameter(0.0, 1.0, 0.01),
    "intensity.shift": Parameter(0.0, 0.5, 0.001),
    # With a looser prior, the rate factor takes wild values to gain a sliver on the credit quotes.
    "short_rate.x0": Parameter(0.0, 0.5, 0.03, stiffness=4.0),
    "short_rate.mean_reversion": Parameter(0.01, 5.0, 0.3, stiffness=4.0),
    "short_rate.long_run_mean": Parameter(0.0, 0.5, 0.04, stiffness=4.0),
    "short_rate.volatility": Parameter(0.0, 0.5, 0.05, stiffness=4.0),
    "short_rate.jump_mean": Parameter(0.0, 0.2, 0.005, stiffness=4.0),
    "short_rate.shift": Parameter(-0.2, 0.1, -0.01, stiffness=4.0),
    "jump_rate": Parameter(0.0, 10.0, 0.3),
    "dof": Parameter(2.0, 50.0, 5.0),
    # Prices hardly tell recovery from intensity, so its prior is much the firmest.
    "recovery": Parameter(0.0, 0.95, 0.4, stiffness=30.0),
}
_DEPENDENCE = {
    "fgm": Parameter(-1.0, 1.0, 0.0),
    "gaussian": Parameter(-0.999, 0.999, 0.0),
    "student_t": Parameter(-0.999, 0.999, 0.0),
    "gumbel": Parameter(1.0, 20.0, 1.5),
}
# A mean reversion that may be 0 or negative leaves no long-run mean, so the drift is fitted in its place.
_DRIFT = Parameter(0.0, 2.0, 0.004)

# The built-in prior, on the logistic scale: each parameter's own deviation, and its move with the level of credit
# risk, which is one more standard normal. Today's intensity moves most, so safe curves rise and distressed ones fall.
_CREDIT = {
    "intensity.x0": (Parameter(0.0, 50.0, 0.008), 1.0, 2.0),
    "intensity.mean_reversion": (Parameter(0.01, 5.0, 0.15), 1.0, 0.0),
    MEAN: (Parameter(0.0, 5.0, 0.02), 0.8, 1.2),
    "intensity.volatility": (Parameter(0.0, 1.5, 0.1), 0.8, 0.4),
    "intensity.jump_mean": (Parameter(0.0, 1.0, 0.01), 0.8, 0.8),
    "intensity.shift": (Parameter(0.0, 0.5, 0.001), 0.8, 1.2),
}
_DEVIATIONS = {"dependence": 0.8, "dof": 0.8, "recovery": 0.2}
_RATE_DEVIATION = 0.5
_DISTRESS_BP, _WIDEST = 600.0, 15.0


def prior_width(level_bp: Float[Array, ""]) -> Float[Array, ""]:
    """The factor on a normal prior's deviations. In distress a curve takes any shape, and prices reveal recovery."""
    distress = (jnp.maximum(level_bp, 0) / _DISTRESS_BP) ** 4
    return jnp.sqrt(1 + distress / (1 + distress / _WIDEST**2))


def default_parameters(copula: str, by_drift: bool = False) -> dict[str, Parameter]:
    """Bounds and the ridge's centre for each of the model's parameters, in the model's order."""
    parameters = {name: _SHARED.get(name) or _DEPENDENCE[copula] for name in parameter_names(copula)}
    return _with_drift(parameters) if by_drift else parameters


def _with_drift(parameters: dict[str, Parameter]) -> dict[str, Parameter]:
    return dict((DRIFT, _DRIFT) if name == MEAN else (name, entry) for name, entry in parameters.items())


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Prior(Tabular):
    """What a fit believes before it sees its quotes: a normal law on the logistic scale of the parameters' bounds.

    `noise_scale` multiplies the noise that is assumed of quotes until their errors say more.
    """

    source: str
    parameters: dict[str, Parameter]
    covariance: Float[np.ndarray, "parameters parameters"]
    noise_scale: float = 1.0
    level_bp: float | None = 120.0  # about the spread at the centre, or None if that is the issuer's own

    @property
    def credit(self) -> np.ndarray:
        """Which parameters shape the issuer's own curve."""
        return np.array([name in _CREDIT or name == DRIFT for name in self.parameters])

    @property
    def level(self) -> Float[np.ndarray, " parameters"]:
        """The move of position that multiplies the spreads by about e."""
        moves = {name: entry[2] for name, entry in _CREDIT.items()}
        return np.array([moves.get(MEAN if name == DRIFT else name, 0.0) for name in self.parameters]) / 1.5

    def headline(self) -> str:
        return f"The {self.source}"

    def columns(self) -> dict[str, Any]:
        space, reach = make_space(self.parameters), BAND * np.sqrt(np.diag(self.covariance))
        ends = {name: space.host_values(np.asarray(space.centre) + side * reach) for name, side in _COLUMNS.items()}
        return {"parameter": list(self.parameters), **ends}


_COLUMNS = {"value": 0, "low": -1, "high": 1}


@functools.cache
def built_in_prior(copula: str, by_drift: bool = False) -> Prior:
    """Wide in the level of credit risk, and firm in the shape of the curve at a given level."""
    parameters, own, level = {}, [], []
    for name, ridge in default_parameters(copula).items():
        parameters[name], deviation, move = _CREDIT.get(name) or (ridge, _DEVIATIONS.get(name, _RATE_DEVIATION), 0.0)
        own.append(deviation)
        level.append(move)
    covariance = np.diag(np.square(own)) + np.outer(level, level)
    return Prior("built-in prior", _with_drift(parameters) if by_drift else parameters, covariance)
