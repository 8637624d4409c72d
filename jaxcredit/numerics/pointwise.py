"""Cheap Jacobians for costly functions that have few inputs at each point."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxcredit.numerics.safe import matmul

Function = TypeVar("Function", bound=Callable[..., Any])


def pointwise(function: Function) -> Function:
    """Differentiate `function` once per input leaf, whatever the number of directions asked for.

    Each leaf that is differentiated must be a scalar, or an array of the outputs' shape that acts entry by
    entry. The chain rule then needs only products with the partial derivatives, in either mode.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(primals)
        output, total = None, None
        for position, tangent in enumerate(jax.tree.leaves(tangents)):
            if isinstance(tangent, SymbolicZero):
                continue

            def along(leaf: jax.Array, position: int = position) -> Any:
                return function(*jax.tree.unflatten(structure, [*leaves[:position], leaf, *leaves[position + 1 :]]))

            output, partial = jax.jvp(along, (leaves[position],), (jnp.ones_like(leaves[position]),))
            change = jax.tree.map(functools.partial(jnp.multiply, tangent), partial)
            total = change if total is None else jax.tree.map(jnp.add, total, change)
        return output, total

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped  # type: ignore[return-value]


def rowwise(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """`function(shared, own, data, common)` for each row of `own` and `data`, with one reverse pass for each row.

    `shared` and a row of `own` are vectors, and the result is a number. `data` and `common` are constants. Any number
    of forward derivatives then cost one matrix product.
    """
    axes = None, 0, 0, None
    mapped = jax.custom_jvp(jax.vmap(function, axes))

    @mapped.defjvp
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        values, (by_shared, by_own) = jax.vmap(jax.value_and_grad(function, (0, 1)), axes)(*primals)
        return values, matmul(by_shared, tangents[0]) + jnp.sum(by_own * tangents[1], axis=-1)

    return mapped
