"""Risk to CDS quotes, by implicit differentiation of the bootstrap."""

import collections
from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked
from jaxcredit.fitting.bootstrap import Bootstrap, Group, combined_model
from jaxcredit.fitting.hazard_solver import Strip, differentiable
from jaxcredit.instruments.book import Book
from jaxcredit.pricing.bonds import BASIS_POINT
from jaxcredit.pricing.names import NameIndex, checked_names
from jaxcredit.pricing.verbs import price
from jaxcredit.risk.exposure import AbstractMarket, Exposure
from jaxcredit.risk.greeks import with_rates


def _inputs(groups: Sequence[Group]) -> tuple[list[Array], Array, list[Array]]:
    strips = [group.strip for group in groups]
    return [strip.spreads for strip in strips], strips[0].discount.zero_rates, [strip.recovery for strip in strips]


def _values(inputs: tuple[list[Array], Array, list[Array]], groups: Sequence[Group], *pricing: Any) -> Array:
    """The positions' values as a function of the spreads, zero rates and recoveries near those solved for."""
    (spreads, rates, recoveries), (pillars, book, names) = inputs, pricing
    moved = []
    for group, spread, recovery in zip(groups, spreads, recoveries, strict=True):
        strip = Strip(group.strip.periods, spread, recovery, with_rates(group.strip.discount, rates))
        # No position is on a name that failed, but its NaN would reach the shared rates' gradient.
        hazards = jnp.where(group.matched.all(axis=1, keepdims=True), group.hazards, 0.0)
        moved.append(
            group._replace(strip=strip, hazards=differentiable(strip, hazards), matched=jnp.ones_like(group.matched))
        )
    return price(combined_model(moved, pillars), book, names=names)


@jax.jit
def quote_gradients(weights: Float[Array, "sums positions"], groups: Sequence[Group], *pricing: Any) -> Any:
    """One reverse pass for each row of weights gives the derivative in every quote of every name."""
    _, pull_back = jax.vjp(lambda inputs: _values(inputs, groups, *pricing), _inputs(groups))
    return jax.lax.map(lambda row: pull_back(row)[0], weights, batch_size=min(len(weights), 16))


@jax.jit
def _gammas(groups: Sequence[Group], *pricing: Any) -> list[Array]:
    spreads, rates, recoveries = _inputs(groups)
    gradient = jax.grad(lambda moved: _values((moved, rates, recoveries), groups, *pricing).sum())
    # No position is on two names, so moving all at once leaves each name its own gamma.
    bends = jax.jvp(gradient, (spreads,), ([jnp.ones_like(spread) for spread in spreads],))[1]
    return [BASIS_POINT**2 * bend.sum(axis=1) for bend in bends]


@jax.jit
def _annuities(groups: Sequence[Group]) -> list[Array]:
    return [group.strip.legs(group.hazards).risky_annuity for group in groups]


@final
class BootstrappedMarket(AbstractMarket):
    """Names with hazard curves that reprice their CDS quotes."""

    def __init__(self, result: Bootstrap):
        self._result = result
        self.model, self.discount, self.issuers = result.model, result.discount, result.issuers
        self.quotes = list(enumerate(result.quotes))
        self._layout = jax.device_get([(group.members, group.order) for group in result.groups])
        self._offsets = np.cumsum([0, *map(len, result.quotes)])

    def positions_of(self, book: Book, names: Numbers | list[str] | None) -> NameIndex:
        if names is None and len(self.issuers) > 1:
            raise InputError("names must say which issuer each position is on")
        given = np.zeros(book.shape) if names is None else np.asarray(jax.device_get(names))
        if given.dtype.kind in "UO":
            counts = collections.Counter(self.issuers)
            if unknown := [name for name in map(str, given.ravel()) if counts[name] != 1]:
                raise InputError(f"{counts[unknown[0]] or 'no'} curves have the issuer {unknown[0]!r}")
            given = np.vectorize({name: row for row, name in enumerate(self.issuers)}.get)(given)
        given = np.broadcast_to(given, book.shape) if given.ndim == 0 else given
        if self._result.single:
            if given.any():
                raise InputError("there is one curve, so every entry of names must be 0")
            return None
        positions = checked_names(self.model, given, book.shape)
        if failed := [self._result.messages[row] for row in np.unique(given).astype(int) if self._result.messages[row]]:
            raise InputError(f"a position is on a name that has no curve. {failed[0]}")
        return positions

    def _pricing(self, book: Book, names: NameIndex) -> tuple[Any, ...]:
        rows = jax.device_put(np.zeros(book.shape, np.int32)) if names is None else names
        return self._result.groups, self._result.pillars, book, rows

    def _by_quote(self, tables: Sequence[Float[np.ndarray, "... members pillars"]]) -> Float[np.ndarray, "... quotes"]:
        flat = np.zeros((*tables[0].shape[:-2], self._offsets[-1]))
        for table, (members, order) in zip(tables, self._layout, strict=True):
            flat[..., self._offsets[members][:, None] + order] = table
        return flat

    def _by_name(self, tables: Sequence[Float[np.ndarray, "... members"]]) -> Float[np.ndarray, "... names"]:
        return np.concatenate(tables, axis=-1)[..., np.argsort(np.concatenate([m for m, _ in self._layout]))]

    def exposure(self, book: Book, names: NameIndex, weights: Float[np.ndarray, "sums positions"]) -> Exposure:
        gradients = quote_gradients(checked("weights", weights), *self._pricing(book, names))
        by_spread, by_rate, by_recovery = jax.device_get(gradients)
        return Exposure(BASIS_POINT * self._by_quote(by_spread), by_rate, self._by_name(by_recovery))

    def spread_gamma(self, book: Book, names: NameIndex) -> Float[np.ndarray, " names"]:
        return self._by_name(jax.device_get(_gammas(*self._pricing(book, names))))

    def own_cs01(self) -> Float[np.ndarray, " quotes"]:
        return BASIS_POINT * self._by_quote(jax.device_get(_annuities(self._result.groups)))
