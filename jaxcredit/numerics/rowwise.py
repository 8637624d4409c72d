"""Costly functions that give one number for each row of a table."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

# A processor is fastest with one row in its cache. An accelerator needs many rows to keep it busy.
_ACCELERATOR_ROWS = 128


def each_row(function: Callable[[Any], Any], rows: Any, wanted: Bool[Array, " rows"]) -> Any:
    """`function` of each row in turn, which bounds the memory. Unwanted rows give 0 at once."""
    traced = jax.jit(function)

    def one(entry: tuple[Any, Array]) -> Any:
        nothing = jax.tree.map(jnp.zeros_like, traced.eval_shape(entry[0]))
        return jax.lax.cond(entry[1], traced, lambda _: nothing, entry[0])

    return jax.lax.map(one, (rows, wanted), batch_size=None if jax.default_backend() == "cpu" else _ACCELERATOR_ROWS)


def rowwise(
    function: Callable[[Any, Any], Float[Array, ""]], shared: Any, rows: Any, wanted: Bool[Array, " rows"]
) -> Float[Array, " rows"]:
    """`function(shared, row)` for each wanted row, with derivatives that cost one reverse pass a row.

    That holds in either mode and for any number of directions, and the pass keeps only one row's history.
    """

    @jax.custom_jvp
    def mapped(shared: Any, rows: Any, wanted: Array) -> Array:
        return each_row(lambda row: function(shared, row), rows, wanted)

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        (shared, rows, wanted), changes = primals, jax.tree.leaves(tangents[:2])
        moving = [place for place, change in enumerate(changes) if _moves(change)]

        def with_gradient(row: Any) -> Any:
            leaves, structure = jax.tree.flatten((shared, row))

            def value(moved: dict[int, Array]) -> Array:
                return function(*jax.tree.unflatten(structure, [moved.get(*entry) for entry in enumerate(leaves)]))

            return jax.value_and_grad(value)({place: leaves[place] for place in moving})

        values, slopes = each_row(with_gradient, rows, wanted)
        terms = ((slopes[place] * changes[place]).reshape(len(values), -1).sum(axis=1) for place in moving)
        return values, sum(terms, jnp.zeros_like(values))

    mapped.defjvp(rule, symbolic_zeros=True)
    return mapped(shared, rows, wanted)


def _moves(change: Any) -> bool:
    return not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
