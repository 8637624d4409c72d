"""The square-root factor with exponential jumps."""

from typing import final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcredit.checks import Numbers, broadcast, checked, common_shape
from jaxcredit.numerics.safe import tanh_ratio
from jaxcredit.numerics.time_grid import TimeGrid

# Faster factors settle within days, which the time grid does not resolve.
MAX_MEAN_REVERSION = 50.0
MAX_VOLATILITY = 10.0


@final
class CIRFactor(eqx.Module):
    """The rate `X + shift`, with `dX = mean_reversion (long_run_mean - X) dt + volatility sqrt(X) dW + dJ`.

    Jumps are exponential with mean `jump_mean`; the model that holds the factor sets their rate. Levels are
    decimals per year. Only `shift` may be negative. Arrays describe several names at once.
    """

    x0: Float[Array, "*names"]
    mean_reversion: Float[Array, "*names"]
    long_run_mean: Float[Array, "*names"]
    volatility: Float[Array, "*names"]
    jump_mean: Float[Array, "*names"]
    shift: Float[Array, "*names"]

    def __init__(
        self,
        x0: Numbers,
        mean_reversion: Numbers,
        long_run_mean: Numbers,
        volatility: Numbers,
        jump_mean: Numbers = 0.0,
        shift: Numbers = 0.0,
    ):
        fields = {
            "x0": checked("x0", x0, at_least=0),
            "mean_reversion": checked("mean_reversion", mean_reversion, at_least=0, at_most=MAX_MEAN_REVERSION),
            "long_run_mean": checked("long_run_mean", long_run_mean, at_least=0),
            "volatility": checked("volatility", volatility, at_least=0, at_most=MAX_VOLATILITY),
            "jump_mean": checked("jump_mean", jump_mean, at_least=0),
            "shift": checked("shift", shift),
        }
        shape = common_shape(**fields)
        for name, value in fields.items():
            setattr(self, name, broadcast(value, shape))

    @property
    def feller(self) -> Bool[Array, "*names"]:
        """Whether `2 k m >= s^2`, so that X never touches 0. Prices are right either way."""
        return 2 * self.mean_reversion * self.long_run_mean >= self.volatility**2

    def loading(
        self, times: Float[Array, " times"], weight: Array | float = 1.0, terminal: Array | float = 0.0
    ) -> tuple[Float[Array, "*names times"], Float[Array, "*names times"]]:
        """B(t) and its derivative in `terminal`, where `B' = weight - k B - s^2 B^2 / 2`, `B(0) = terminal`.

        B is the loading on x0 of `-log E[exp(-weight int_0^t X - terminal X(t))]`.
        """
        k, variance = self.mean_reversion[..., None], self.volatility[..., None] ** 2
        g, a = jnp.asarray(weight)[..., None], jnp.asarray(terminal)[..., None]
        # Written in tanh(D t / 2) / D, which is even in D = sqrt(k^2 + 2 s^2 g) and so smooth at k = s = 0.
        square = (k**2 + 2 * variance * g) * (times**2 / 4)
        ratio = tanh_ratio(square)
        span = times * ratio
        inverse = 1 / (1 + span * (k + a * variance) / 2)
        return (a + span * (g - k * a / 2)) * inverse, (1 - square * ratio**2) * inverse**2

    def mean_rate(
        self, grid: TimeGrid, loading: Float[Array, "*names nodes"], weight: Array | float = 1.0
    ) -> Float[Array, "*names nodes"]:
        """`-log E[exp(-weight int_0^t (X + shift))] / t` at the grid's nodes, were there no jumps."""
        g = jnp.asarray(weight)[..., None]
        started = grid.times > 0
        per_year = jnp.where(started, loading / jnp.where(started, grid.times, 1.0), g)
        drift = (self.mean_reversion * self.long_run_mean)[..., None]
        return g * self.shift[..., None] + self.x0[..., None] * per_year + drift * grid.running_mean(loading)

    def marginal_rate(
        self, grid: TimeGrid, jump_rate: Float[Array, ""], weight: Array | float = 1.0
    ) -> Float[Array, "*names nodes"]:
        """Like `mean_rate`, with this factor's jumps arriving `jump_rate` times a year."""
        loading, _ = self.loading(grid.times, weight)
        exposure = self.jump_mean[..., None] * loading
        return self.mean_rate(grid, loading, weight) + jump_rate * grid.running_mean(exposure / (1 + exposure))

    def default_rate(self, grid: TimeGrid, slope: Float[Array, "*names nodes"]) -> Float[Array, "*names nodes"]:
        """The part of the forward default rate that is not due to jumps, from the `slope` of `loading`."""
        drift = (self.mean_reversion * self.long_run_mean)[..., None]
        return self.shift[..., None] + self.x0[..., None] * slope + drift * grid.integral(slope)
