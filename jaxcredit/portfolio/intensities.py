"""Factor laws that act on default rates: a discrete law of hazard scenarios, and the common-factor intensities."""

from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcredit.checks import InputError, Numbers, check_type, checked, host_numbers, is_traced, known_value
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.models.common_factor import DEFAULT_RECOVERY, MAX_FACTOR_NODES, CommonFactorIntensities
from jaxcredit.numerics.roots import newton
from jaxcredit.portfolio.factor import (
    AbstractCopulaFactor,
    AbstractFactor,
    Scenarios,
    inner_marginals,
    matched,
    with_certainties,
)

_SIMULATE_THE_MODEL = "an IntensityFactor is a whole path, not one draw: simulate its `intensities` instead"


@final
class ImpliedFactor(AbstractCopulaFactor):
    """Hull and White's implied copula: with `probabilities[k]`, all names default at the rate `hazards[k]`.

    Each name keeps its own curve by running on its own clock x: `p_i(t | k) = 1 - exp(-hazards_k x_i(t))`,
    where `sum_k probabilities_k exp(-hazards_k x_i(t))` is its survival. On the pool that `implied_copula`
    returns, x is calendar time.
    """

    hazards: Float[Array, " scenarios"]
    probabilities: Float[Array, " scenarios"]

    def __init__(self, hazards: Numbers, probabilities: Numbers):
        self.hazards = checked("hazards", hazards, above=0)
        self.probabilities = checked("probabilities", probabilities, at_least=0)
        if self.hazards.ndim != 1 or self.probabilities.shape != self.hazards.shape:
            raise InputError(f"give a list of hazards and one probability for each, got {self.probabilities.shape}")
        if (
            not is_traced(probabilities)
            and abs((total := host_numbers("probabilities", probabilities).sum()) - 1) > 1e-5
        ):
            raise InputError(f"probabilities must add up to 1, got {total:.6g}")

    @property
    def _weights(self) -> Float[Array, " scenarios"]:
        return self.probabilities / jnp.sum(self.probabilities)

    def _log_survival(self, clock: Array) -> Array:
        return jnp.log(jnp.sum(self._weights * jnp.exp(-self.hazards * clock[..., None]), axis=-1))

    def _probabilities(self, marginals: Float[Array, "rows dates"]) -> Float[Array, "rows dates scenarios"]:
        target, rate = jnp.log1p(-inner_marginals(marginals)), jnp.sum(self._weights * self.hazards)
        scaled = newton(lambda x: self._log_survival(x / rate) - target, -jax.lax.stop_gradient(target))
        return -jnp.expm1(-self.hazards * (scaled / rate)[..., None])

    def scenarios(self, marginals: Float[Array, "rows dates"], times: Float[Array, " dates"], nodes: int) -> Scenarios:
        weights = jnp.broadcast_to(self._weights, (times.size, self.hazards.size))
        return matched(Scenarios(weights, self._probabilities(marginals)), marginals)

    def sample(self, key: PRNGKeyArray, paths: int) -> Float[Array, " paths"]:
        """The scenario's position, as a float."""
        return jax.random.choice(key, self.hazards.size, (paths,), p=self._weights).astype(self.hazards.dtype)

    def conditional(self, marginals: Array, times: Array, draws: Array) -> Float[Array, "rows dates paths"]:
        return with_certainties(self._probabilities(marginals)[..., draws.astype(jnp.int32)], marginals)

    def uniforms(self, key: PRNGKeyArray, paths: int, names: int) -> Float[Array, "paths names"]:
        first, second = jax.random.split(key)
        rates = self.hazards[self.sample(first, paths).astype(jnp.int32), None]
        return -jnp.expm1(self._log_survival(jax.random.exponential(second, (paths, names), rates.dtype) / rates))


@final
class IntensityFactor(AbstractFactor):
    """The factor is `int_0^t X` of a `CommonFactorIntensities`, so one model prices bonds, CDS and tranches.

    Default probabilities come from `intensities`; the pool's curves play no part. Where a Vasicek factor
    would make a conditional probability negative it is held at 0, and the others are lowered to keep the mean.
    Recoveries are the pool's. Intensities that were given recoveries of their own must agree with them.
    """

    intensities: CommonFactorIntensities

    def __init__(self, intensities: CommonFactorIntensities):
        check_type("intensities", intensities, CommonFactorIntensities, "a CommonFactorIntensities")
        self.intensities = intensities

    def marginals(self, curves: HazardCurve, times: Float[Array, " dates"]) -> Float[Array, "rows dates"]:
        return -jnp.expm1(self.intensities.log_survival(times))

    def node_count(self, names: int) -> int:
        return MAX_FACTOR_NODES

    def check_names(self, names: int) -> None:
        if self.intensities.loading.size != names:
            raise InputError(f"the intensities are of {self.intensities.loading.size} names, but the pool has {names}")

    def check_recovery(self, recovery: Float[Array, " names"]) -> Float[Array, " names"]:
        def conflicts(own: Any, pools: Any) -> Any:
            given = (abs(own - float(DEFAULT_RECOVERY)) > 1e-6).any() | self.intensities.has_own_recovery
            return (abs(own - pools) > 1e-6) & given

        own, pools = known_value(self.intensities.recovery), known_value(recovery)
        if own is None or pools is None:
            return jnp.where(conflicts(self.intensities.recovery, recovery), jnp.nan, recovery)
        if (wrong := np.flatnonzero(conflicts(own, pools))).size:
            raise InputError(
                f"name {wrong[0]} has recovery {own[wrong[0]]:g} in the intensities but {pools[wrong[0]]:g} in the "
                "pool; build the pool with recovery=intensities.recovery"
            )
        return recovery

    def scenarios(self, marginals: Float[Array, "rows dates"], times: Float[Array, " dates"], nodes: int) -> Scenarios:
        integrated, weights = self.intensities.factor_quadrature(times, nodes)
        logs = self.intensities.conditional_log_survival(times, integrated)
        return matched(Scenarios(weights, -jnp.expm1(jnp.where(logs > 0, 0.0, logs))), marginals)

    def sample(self, key: PRNGKeyArray, paths: int) -> Array:
        raise InputError(_SIMULATE_THE_MODEL)

    def conditional(self, marginals: Array, times: Array, draws: Array) -> Array:
        raise InputError(_SIMULATE_THE_MODEL)
