"""A pool, the law that joins its defaults, and a discount curve."""

import numbers
from collections.abc import Callable
from typing import NamedTuple, final

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, check_type
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.portfolio.factor import AbstractFactor, Scenarios
from jaxcredit.portfolio.grid import LossGrid
from jaxcredit.portfolio.pool import Pool
from jaxcredit.portfolio.quadrature import Quadrature, Tree, copies_needed, factor_mean, planned_quadrature

MAX_NODES = 4096


class Plan(NamedTuple):
    """The sizes that a kernel is compiled for."""

    nodes: int
    loss: LossGrid
    recovered: LossGrid
    low_recovery: bool


@final
class FactorCopula(eqx.Module):
    """The model of tranches and baskets: the names of `pool` default independently given `factor`.

    `nodes` is the size of the quadrature over the factor. By default it follows the law and the pool's size, and
    grows where a high correlation or very unlike names need it. A given number is used as it is.
    """

    pool: Pool
    factor: AbstractFactor
    discount: DiscountCurve
    nodes: int | None = eqx.field(static=True)

    def __init__(self, pool: Pool, factor: AbstractFactor, discount: DiscountCurve, *, nodes: int | None = None):
        check_type("pool", pool, Pool, "a Pool")
        check_type("factor", factor, AbstractFactor, "a factor law such as GaussianFactor")
        check_type("discount", discount, DiscountCurve, "a DiscountCurve")
        factor.check_names(pool.size)
        if nodes is not None and not (isinstance(nodes, numbers.Integral) and 8 <= nodes <= MAX_NODES):
            raise InputError(f"nodes must be a whole number from 8 to {MAX_NODES}, got {nodes!r}")
        if (recovery := factor.check_recovery(pool.recovery)) is not pool.recovery:
            pool = eqx.tree_at(lambda old: old.recovery, pool, recovery)
        self.pool, self.factor, self.discount = pool, factor, discount
        self.nodes = None if nodes is None else int(nodes)

    def plan(self) -> Plan:
        """The sizes for the present values. Call it before entering a kernel, while they are concrete."""
        return Plan(self.nodes or self.factor.node_count(self.pool.size), *self.pool.current_grids())

    def marginals(self, times: Float[Array, " dates"]) -> Float[Array, "rows dates"]:
        """The probability of default by each time: a row for each name, or one for all."""
        return self.factor.marginals(self.pool.curves, times)

    def scenarios(self, times: Float[Array, " dates"], nodes: int | None = None) -> Scenarios:
        """The quadrature over the factor at each time, with the default probabilities at its nodes."""
        if not (count := nodes or self.nodes):
            copies = copies_needed(self.factor, self.pool.curves, times, self.pool.size)
            count = min(self.plan().nodes * (1 if copies is None else int(copies.max())), MAX_NODES)
        return self.factor.scenarios(self.marginals(times), times, count)

    def quadrature(self, times: Float[Array, "*times"], far: bool = False) -> Quadrature:
        """The quadrature for the present values at these times. Call it before entering a kernel."""
        if self.nodes:
            return Quadrature(self.nodes, far=far)
        return planned_quadrature(self.factor, self.pool.curves, times, self.pool.size)._replace(far=far)

    def mean_over_factor(
        self, function: Callable[[Scenarios], Tree], times: Float[Array, " dates"], quadrature: Quadrature
    ) -> Tree:
        """`function` of the scenarios at these times. It must be a mean under their weights."""
        return factor_mean(function, self.factor, self.marginals(times), times, self.pool.size, quadrature)

    def mean_of(self, amounts: Float[Array, " names"], times: Float[Array, " dates"]) -> Float[Array, " dates"]:
        """The expected sum of `amounts` over the names that have defaulted. No factor law changes it."""
        return jnp.sum(amounts[:, None] * self.marginals(times), axis=0)


def planned(model: object, times: Float[Array, "*times"], far: bool = False) -> Quadrature:
    """The quadrature of an argument that must be a `FactorCopula`."""
    check_type("model", model, FactorCopula, "a FactorCopula")
    assert isinstance(model, FactorCopula)
    return model.quadrature(times, far)
