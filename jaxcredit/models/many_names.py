"""What models of several dependent names share."""

import abc
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, broadcast, check_type, checked, host_numbers
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.models.base import AbstractCreditModel, AbstractTermStructure
from jaxcredit.models.cir import CIRFactor
from jaxcredit.models.smooth_structure import SmoothTermStructure
from jaxcredit.numerics.bend import Bend, Warp, shared_bend
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.time_grid import TimeGrid

Tree = TypeVar("Tree")
Positions: TypeAlias = Sequence[int] | Array
_SEGMENT_NODES = 20


class AbstractJointModel(AbstractCreditModel):
    """Names whose intensities depend on each other, but not on interest rates."""

    @abc.abstractmethod
    def select(self, names: Positions) -> Self:
        """The model of the names at these positions, in this order."""

    @abc.abstractmethod
    def grid(self, times: Float[Array, "..."]) -> TimeGrid:
        """The nodes that resolve the names' rates up to the latest of `times`."""

    @abc.abstractmethod
    def marginal_rates(self, grid: TimeGrid) -> tuple[Float[Array, "names nodes"], Float[Array, "names nodes"]]:
        """Each name's `-log(survival) / t` and its forward default rate, at the grid's nodes."""

    @abc.abstractmethod
    def log_dependence(
        self, early: Float[Array, " names"], late: Float[Array, " open"], dates: Float[Array, " dates"]
    ) -> Float[Array, " corners"]:
        """The log of `P(every tau_i > t_i)` over the product of the names' own survival probabilities.

        Each t_i is `early[i]`, except that the first few names may take `late[i]`; there is one result for
        each row of `corners(len(late))`. `dates` holds every positive time among the two.
        """

    def over_times(self, function: Callable[[Array], Tree], times: Float[Array, "*cases k"]) -> Tree:
        """`function`, which calls `log_dependence`, on each row of `times`."""
        results = self._map(function, times.reshape(-1, times.shape[-1]))
        return jax.tree.map(lambda leaf: leaf.reshape(times.shape[:-1] + leaf.shape[1:]), results)

    def _map(self, function: Callable[[Array], Tree], rows: Float[Array, "cases k"]) -> Tree:
        return jax.vmap(function)(rows)

    def log_survival(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        grid = self.grid(times)
        return -times * jax.vmap(grid.at, (0, None))(self.marginal_rates(grid)[0], times)

    def term_structure(self, times: Float[Array, "..."]) -> "StackedTermStructure":
        grid = self.grid(times)
        return StackedTermStructure(grid, self.discount_curve(), *self.marginal_rates(grid))

    def discount_curve(self) -> DiscountCurve:
        """`discount`, which prices need and probabilities do not."""
        if self.discount is None:
            raise InputError(f"pricing needs interest rates: give {type(self).__name__} a discount curve")
        return self.discount


@final
class StackedTermStructure(AbstractTermStructure):
    """A `SmoothTermStructure` for each of several names, on one discount curve."""

    grid: TimeGrid
    rates: DiscountCurve
    spreads: Float[Array, "names nodes"]
    default_rates: Float[Array, "names nodes"]

    def zero_rate(self, times: Float[Array, "*times"]) -> Float[Array, "*times"]:
        return self.rates.mean_rate(times)

    def spread(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self._each(lambda one: one.spread(times))

    def protection(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self._each(lambda one: one.protection(times))

    def timed_protection(self, times: Float[Array, "*times"]) -> Float[Array, "*names_times"]:
        return self._each(lambda one: one.timed_protection(times))

    def _each(self, claim: Callable[[SmoothTermStructure], Array]) -> Array:
        def one(spreads: Array, default_rates: Array) -> Array:
            return claim(SmoothTermStructure(self.grid, self.rates, spreads, default_rates))

        return jax.vmap(one)(self.spreads, self.default_rates)


def checked_positions(model: object, names: Sequence[int] | None, field: str = "names") -> tuple[int, ...]:
    """Distinct positions among a joint model's names; all of them by default."""
    check_type("model", model, AbstractJointModel, "a JointIntensities or a CommonFactorIntensities")
    assert isinstance(model, AbstractJointModel)
    count = model.recovery.size
    positions = np.arange(count) if names is None else host_numbers(field, names, at_least=0, below=count)
    if positions.ndim != 1 or not positions.size or (positions % 1).any() or len(set(positions)) < positions.size:
        raise InputError(f"{field} must be different whole numbers, positions among the model's names; got {names}")
    return tuple(int(position) for position in positions)


def corners(count: int, names: int | None = None) -> np.ndarray:
    """Every yes-or-no choice for `count` names, the first changing slowest. Any further `names` say no."""
    choices = (np.arange(2**count)[:, None] >> np.arange(count)[::-1]) % 2 == 1
    return np.pad(choices, ((0, 0), (0, (names or count) - count)))


def take(tree: Tree, names: Positions) -> Tree:
    """The rows at `names` of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[jnp.asarray(names)], tree)


def per_name(name: str, value: Numbers, count: int, **limits: float) -> Float[Array, " names"]:
    """One checked number for each name, from one number or a list."""
    array = checked(name, value, **limits)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} must be one number or one for each of the {count} names, got shape {array.shape}")
    return broadcast(array, (count,))


def check_intensity(name: str, factor: CIRFactor) -> None:
    """Raise unless `factor` is a CIR factor that cannot be negative."""
    check_type(name, factor, CIRFactor, "a CIRFactor")
    checked(f"{name}.shift", factor.shift, at_least=0)


def cir_rates(
    factor: CIRFactor, grid: TimeGrid, jump_rate: Array, weight: Array | float = 1.0
) -> tuple[Float[Array, "*names nodes"], Float[Array, "*names nodes"]]:
    """`marginal_rates` of the intensity `weight (X + shift)`."""
    loading, slope = factor.loading(grid.times, weight)
    exposure = factor.jump_mean[..., None] * loading
    jumps = jump_rate[..., None] * exposure / (1 + exposure)
    forward = jnp.asarray(weight)[..., None] * factor.default_rate(grid, slope) + jumps
    return grid.resolved(factor.mean_rate(grid, loading, weight) + grid.running_mean(jumps), grid.bent), forward


def segment_rule(
    widths: Float[Array, " segments"], speed: Array, bends: Bend
) -> tuple[Float[Array, "segments nodes"], Float[Array, "segments nodes"]]:
    """Nodes and weights on each `[0, width]`, crowded within `1 / speed` of 0, where a loading bends.

    If any of `bends` along their last axis is sharp, the nodes crowd about those instead.
    """
    nodes, weights = (constant.astype(widths.dtype) for constant in gauss_legendre(_SEGMENT_NODES))
    stretch = jax.lax.stop_gradient(jnp.log(2 + widths * speed))[:, None]
    # The rule is found on [0, 1], so that it moves in proportion to its segment.
    spans = jax.lax.stop_gradient(widths)[:, None] + 1e-3
    centre, width, sharp = shared_bend(jax.tree.map(lambda leaf: leaf[..., None, :], bends), spans)
    unit, slopes = Warp.over(jnp.ones_like(spans), stretch, Bend(centre / spans, width / spans, sharp)).times(nodes)
    return widths[:, None] * unit, widths[:, None] * slopes * weights
