"""Bounds, fixed values and a prior for named parameters."""

from collections.abc import Mapping
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, check_choice, host_numbers
from jaxcredit.precision import float_type

# A value on a bound has no finite position; it is taken this far inside, as a share of the range.
_MARGIN = 1e-6


class Parameter(NamedTuple):
    """A parameter's default bounds and prior. `stiffness` multiplies the pull toward the prior."""

    lower: float
    upper: float
    prior: float
    stiffness: float = 1.0


@final
class Space(eqx.Module):
    """Optimisers move an unbounded position u, and the parameter is `lower + (upper - lower) sigmoid(u)`.

    The prior adds the residuals `stiffness @ (u - centre)`. A fixed parameter has equal bounds. The arrays
    are NumPy's until a kernel is called.
    """

    lower: Float[Array, " parameters"]
    upper: Float[Array, " parameters"]
    centre: Float[Array, " parameters"]
    stiffness: Float[Array, "parameters parameters"]

    def values(self, position: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        """The parameters at a position."""
        return self.lower + (self.upper - self.lower) * jax.nn.sigmoid(position)

    def pull(self, position: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        """The prior's residuals."""
        return jnp.sum(self.stiffness * (position - self.centre), axis=1)

    def host_values(self, position: Float[np.ndarray, "... parameters"]) -> Float[np.ndarray, "... parameters"]:
        """`values` on the host."""
        return np.asarray(self.lower) + np.asarray(self.upper - self.lower) * (1 + np.tanh(position / 2)) / 2

    def slopes(self, position: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " parameters"]:
        """The derivative of each value in its position, on the host."""
        return np.asarray(self.upper - self.lower) / (2 + 2 * np.cosh(np.clip(position, -700, 700)))

    def with_covariance(self, covariance: Float[np.ndarray, "parameters parameters"]) -> "Space":
        """The same bounds and centre under a normal prior. Fixed parameters drop out of it."""
        among_free = np.where(np.outer(self.free, self.free), covariance, np.eye(len(covariance)))
        stiffness = np.linalg.inv(np.linalg.cholesky(among_free)).astype(float_type())
        return eqx.tree_at(lambda space: space.stiffness, self, stiffness)

    def position(self, values: Float[np.ndarray, "... parameters"]) -> Float[np.ndarray, "... parameters"]:
        """The inverse of `values`, on the host. Values beyond a bound move just inside it."""
        return _position(values, np.asarray(self.lower), np.asarray(self.upper)).astype(float_type())

    @property
    def free(self) -> np.ndarray:
        """Which parameters can move."""
        return np.asarray(self.upper) > np.asarray(self.lower)


def _position(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    free = upper > lower
    share = np.clip((values - lower) / np.where(free, upper - lower, 1), _MARGIN, 1 - _MARGIN)
    return np.where(free, np.log(share / (1 - share)), 0.0)


def make_space(
    defaults: Mapping[str, Parameter],
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    prior: Mapping[str, float] | None = None,
    prior_weight: float = 0.5,
) -> Space:
    """The default parameters under a user's choices. `prior_weight` is in bp per unit of position."""
    bounds, fixed, prior = bounds or {}, fixed or {}, prior or {}
    for option, chosen in (("bounds", bounds), ("fixed", fixed), ("prior", prior)):
        for name in chosen:
            check_choice(f"a name in {option}", name, defaults)
    weight = float(host_numbers("prior_weight", prior_weight, at_least=0))
    rows = []
    for name, (lower, upper, centre, stiffness) in defaults.items():
        if name in bounds:
            pair = host_numbers(f"the bounds of {name}", bounds[name])
            if pair.shape != (2,) or pair[0] >= pair[1]:
                raise InputError(f"the bounds of {name} must be a lower and a higher number, got {bounds[name]}")
            lower, upper = pair
        if name in fixed:
            limits = {"at_least": lower, "at_most": upper} if name in bounds else {}
            value = float(host_numbers(f"fixed {name}", fixed[name], **limits))
            rows.append((value, value, value, 1.0))
            continue
        if name in prior:
            centre = float(host_numbers(f"the prior of {name}", prior[name], at_least=lower, at_most=upper))
        elif not lower < centre < upper:
            centre = (lower + upper) / 2
        rows.append((lower, upper, centre, weight * stiffness))
    lowers, uppers, centres, stiffnesses = np.array(rows).T
    columns = lowers, uppers, _position(centres, lowers, uppers), np.diag(stiffnesses)
    return Space(*jax.tree.map(lambda column: column.astype(float_type()), columns))
