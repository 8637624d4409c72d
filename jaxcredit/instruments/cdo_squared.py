"""A tranche on the summed losses of other tranches."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, broadcast, check_type, checked, host_numbers, is_traced
from jaxcredit.instruments.swap import AbstractSwap
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.portfolio.layers import checked_strikes


@final
class CDOSquared(AbstractSwap):
    """The tranche `outer`, on a portfolio of inner tranches whose pools may share names.

    `holdings[j][i]` is the multiple of name i's notional that inner pool j holds: 1 or 0 for plain membership.
    Inner tranche j covers `attach[j]` to `detach[j]` of its own pool. It counts in the portfolio at its size in
    money, or at `sizes[j]`. The strikes of `outer` are fractions of the sum of those sizes, and its dates, coupon,
    notional and `write_down` are the contract's. It is valued by simulation: see `estimate`.
    """

    outer: Tranche
    holdings: Float[Array, "inner names"]
    attach: Float[Array, " inner"]
    detach: Float[Array, " inner"]
    sizes: Float[Array, " inner"] | None
    coupon: Float[Array, "*trades"]
    upfront: Float[Array, "*trades"]
    notional: Float[Array, "*trades"]

    def __init__(
        self, outer: Tranche, holdings: Numbers, attach: Numbers, detach: Numbers, *, sizes: Numbers | None = None
    ):
        check_type("outer", outer, Tranche, "a Tranche")
        self.holdings = checked("holdings", holdings, at_least=0)
        if self.holdings.ndim != 2 or not self.holdings.size:
            raise InputError(
                f"holdings needs a row for each inner pool and a column for each name, got shape {self.holdings.shape}"
            )
        if not is_traced(holdings) and not (held := host_numbers("holdings", holdings).any(axis=1)).all():
            raise InputError(f"inner pool {held.argmin()} holds no name")
        lower, upper = checked_strikes(attach, detach)
        self.attach, self.detach = self._for_each("attach", lower), self._for_each("detach", upper)
        self.sizes = None if sizes is None else self._for_each("sizes", checked("sizes", sizes, above=0))
        self.outer, self.coupon, self.upfront, self.notional = outer, outer.coupon, outer.upfront, outer.notional

    def _for_each(self, name: str, values: Array) -> Float[Array, " inner"]:
        count = len(self.holdings)
        if values.shape not in ((), (count,)):
            raise InputError(f"{name} must be one number or one for each of {count} inner pools, got {values.shape}")
        return broadcast(values, (count,))

    @property
    def shape(self) -> tuple[int, ...]:
        """() for one outer tranche, (n,) for several."""
        return self.outer.shape

    @property
    def maturity(self) -> Float[Array, "*trades"]:
        """The end of protection, in years."""
        return self.outer.maturity

    def shares(self, notional: Float[Array, " names"]) -> tuple[Float[Array, "inner names"], Float[Array, " inner"]]:
        """Each name's share of each inner pool, and each inner tranche's share of the portfolio."""
        held = self.holdings * notional
        pools = jnp.sum(held, axis=1)
        sizes = pools * (self.detach - self.attach) if self.sizes is None else self.sizes
        return held / pools[:, None], sizes / jnp.sum(sizes)
