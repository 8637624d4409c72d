"""Least squares by optax optimisers, which see only the cost and its gradient."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from jaxcredit.fitting.engine.levenberg_marquardt import Point, Residuals, evaluate, rounding
from jaxcredit.numerics.safe import matmul

_STEPS_BETWEEN_CHECKS = 25
# These methods crawl along flat valleys, so they stop once a Newton step would gain under this share.
_TOLERANCE = 1e-4


def _named(optimiser: Any) -> Any:
    if optimiser == "lbfgs":
        return optax.lbfgs(memory_size=30)
    if optimiser == "adam":
        return optax.adam(optax.exponential_decay(0.05, 5000, 0.3), b2=0.99)
    return optimiser


def _settled(point: Point) -> Array:
    normal = matmul(point.jacobian.T, point.jacobian)
    floor = 4 * float(jnp.finfo(normal.dtype).eps) * (jnp.trace(normal) + 1)
    step = jnp.linalg.solve(normal + floor * jnp.eye(len(normal), dtype=normal.dtype), point.gradient)
    return jnp.sum(step * point.gradient) <= _TOLERANCE * (point.cost + 1) + 2 * rounding(point.cost)


def minimise(
    residuals: Residuals, start: Float[Array, " n"], max_steps: Int[Array, ""], optimiser: Any
) -> tuple[Point, Array, Array]:
    """The best point found, the steps taken, and whether it is an optimum."""
    method = optax.with_extra_args_support(_named(optimiser))

    def cost(position: Array) -> Array:
        return jnp.sum(residuals(position)[0] ** 2)

    def step(_: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        position, memory = carry
        value, gradient = jax.value_and_grad(cost)(position)
        update, memory = method.update(gradient, memory, position, value=value, grad=gradient, value_fn=cost)
        return position + update, memory

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        carry, best, steps, _ = state
        count = jnp.minimum(_STEPS_BETWEEN_CHECKS, max_steps - steps)
        carry = jax.lax.fori_loop(jnp.int32(0), count, step, carry)
        point = evaluate(residuals, carry[0])
        best = jax.tree.map(lambda new, old: jnp.where((steps == 0) | (point.cost < best.cost), new, old), point, best)
        return carry, best, steps + count, _settled(best)

    def running(state: tuple[Any, ...]) -> Array:
        (position, _), _, steps, settled = state
        return ~settled & (steps < max_steps) & jnp.isfinite(position).all()

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda x: evaluate(residuals, x), start))
    # optax mixes integer counters with floats, which strict promotion would refuse.
    with jax.numpy_dtype_promotion("standard"):
        state = (start, method.init(start)), blank, jnp.int32(0), jnp.array(False)
        _, best, steps, settled = jax.lax.while_loop(running, advance, state)
    return best, steps, settled
