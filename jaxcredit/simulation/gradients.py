"""Gradient rules that keep simulated derivatives honest: each is right, raises, or is NaN. None is a false 0."""

import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Tree = TypeVar("Tree")


class GradientError(TypeError):
    """A simulated quantity was differentiated where no valid gradient exists. The message says what to use."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refuse(reason: str, value: Array) -> Array:
    return value


@_refuse.defjvp
def _refuse_jvp(reason: str, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    raise GradientError(reason)


def undifferentiable(tree: Tree, reason: str) -> Tree:
    """`tree` itself. Differentiating through it raises `GradientError(reason)`."""
    return jax.tree.map(functools.partial(_refuse, reason), tree)


@jax.custom_jvp
def nan_gradient_where(invalid: Bool[Array, "*shape"], value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`value` itself, with derivative NaN where `invalid`: a kernel cannot raise on what its numbers are."""
    # Under `vmap` a result must have the batch axes of its derivative. XLA removes the empty choice.
    return jnp.where(invalid, value, value)


@nan_gradient_where.defjvp
def _nan_gradient_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    invalid, value = primals
    return nan_gradient_where(invalid, value), tangents[1] * jnp.where(invalid, jnp.nan, 1.0).astype(value.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def first_order_only(reason: str, value: Array) -> Array:
    """`value` itself. Differentiating through it twice raises `GradientError(reason)`."""
    return value


@first_order_only.defjvp
def _first_order_jvp(reason: str, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return undifferentiable(primals[0], reason), tangents[0]


@jax.custom_jvp
def likelihood_ratio(log_density: Float[Array, ""]) -> Float[Array, ""]:
    """1, with the derivatives of a draw's density over its present value. Undifferentiated, it costs nothing."""
    # An empty sum has the density's batch axes, and needs none of its numbers.
    return 1 + jnp.sum(log_density[None][:0])


@likelihood_ratio.defjvp
def _likelihood_ratio_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    ratio = likelihood_ratio(primals[0])
    return ratio, ratio * tangents[0]
