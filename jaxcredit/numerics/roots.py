"""Roots, differentiated implicitly and not through the iterations."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MAX_STEPS = 100


def _iterate(step: Callable[[Array], Array], start: Float[Array, "..."]) -> Float[Array, "..."]:
    """Apply a quadratically convergent `step` until it stops moving. NaN marks what never did."""
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.6

    def moving(x: Array, previous: Array) -> Array:
        return jnp.abs(x - previous) > tolerance * (1 + jnp.abs(x))

    x, previous, _ = jax.lax.while_loop(
        lambda state: moving(state[0], state[1]).any() & (state[2] < _MAX_STEPS),
        lambda state: (step(state[0]), state[0], state[2] + 1),
        (start, jnp.full_like(start, jnp.inf), 0),
    )
    return jnp.where(moving(x, previous) | jnp.isinf(x), jnp.nan, x)


def newton(function: Callable[[Array], Array], start: Float[Array, "..."]) -> Float[Array, "..."]:
    """The roots of an elementwise function that is monotone and convex or concave. NaN where none is found."""

    def solve(f: Callable[[Array], Array], x0: Array) -> Array:
        def step(x: Array) -> Array:
            value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
            return x - value / slope

        return _iterate(step, x0)

    return jax.lax.custom_root(function, start, solve, lambda linear, y: y / linear(jnp.ones_like(y)))


def newton_system(function: Callable[[Array], Array], start: Float[Array, " n"]) -> Float[Array, " n"]:
    """The root of n nearly linear equations in n unknowns. NaN if none is found."""

    def solve(f: Callable[[Array], Array], x0: Array) -> Array:
        return _iterate(lambda x: x - jnp.linalg.solve(jax.jacfwd(f)(x), f(x)), x0)

    def solve_linear(linear: Callable[[Array], Array], y: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(y)), y)

    return jax.lax.custom_root(function, start, solve, solve_linear)


def falling_root(function: Callable[[Array], Array], start: Array, low: float, high: float, tolerance: float) -> Array:
    """The root of a falling function of one number, which may have kinks. It has no derivatives.

    Newton's steps give way to bisection when they leave the bracket. It is NaN if no root lies inside the limits.
    """
    tolerance = max(tolerance, 30 * float(jnp.finfo(start.dtype).eps))

    def step(state: tuple) -> tuple:
        x, below, above, _, count = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        below, above = jnp.where(value < 0, below, x), jnp.where(value < 0, x, above)
        guess = x - value / slope
        found = jnp.abs(guess - x) < tolerance
        guess = jnp.where(found | ((guess > below) & (guess < above)), guess, (below + above) / 2)
        closed = (above - below < tolerance) & (below > low) & (above < high) & jnp.isfinite(value)
        return guess, below, above, found | closed, count + 1

    first: tuple[Array, ...] = jnp.clip(start, low, high), jnp.full_like(start, low), jnp.full_like(start, high)
    root, _, _, found, _ = jax.lax.while_loop(
        lambda state: ~state[3] & (state[4] < _MAX_STEPS // 2) & ~jnp.isnan(state[0]),
        step,
        (*first, jnp.zeros((), bool), jnp.zeros((), jnp.int32)),
    )
    return jnp.where(found, root, jnp.nan)
