"""Levenberg-Marquardt in one `while_loop`, with a secant estimate of the curvature that it leaves out.

Market errors do not vanish at the optimum, so plain Gauss-Newton steps converge only linearly there. The
secant term (Dennis, Gay and Welsch, 1981) makes the last steps fast, and the optimum sharp enough to
differentiate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcredit.numerics.safe import matmul

Residuals = Callable[[Array], tuple[Float[Array, " rows"], Any]]

# Far along the logistic map a parameter's gradient vanishes, so no step may jump there.
_LONGEST_STEP = 1.5
# Early steps may climb as high as the last few costs, which halves the way along curved valleys.
_BOLD_STEPS = 50
_REMEMBERED_COSTS = 3
# With almost no prior, valleys are nearly flat and never end. After this many steps it is enough that no
# further step could move the residuals by this much.
_PATIENT_STEPS = 500
_NEGLIGIBLE_BP = 0.05


class Point(NamedTuple):
    """A position, with its residuals, their Jacobian, and the same of whatever else the function returns."""

    position: Float[Array, " n"]
    residuals: Float[Array, " rows"]
    jacobian: Float[Array, "rows n"]
    details: Any
    detail_jacobian: Any

    @property
    def cost(self) -> Float[Array, ""]:
        """The sum of squared residuals."""
        return jnp.sum(self.residuals**2)

    @property
    def gradient(self) -> Float[Array, " n"]:
        """Half the gradient of the cost."""
        return jnp.sum(self.residuals[:, None] * self.jacobian, axis=0)


class _State(NamedTuple):
    best: Point
    normal: Float[Array, "n n"]
    secant: Float[Array, "n n"]
    step: Float[Array, " n"]
    damping: Float[Array, ""]
    use_secant: Bool[Array, ""]
    decrement: Float[Array, ""]
    recent: Float[Array, " costs"]
    steps: Int[Array, ""]


def evaluate(residuals: Residuals, position: Float[Array, " n"]) -> Point:
    """The residuals and their Jacobian at one position."""

    (jacobian, detail_jacobian), (values, details) = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(position)
    return Point(position, values, jacobian, details, detail_jacobian)


def rounding(cost: Float[Array, ""]) -> Float[Array, ""]:
    """How far rounding moves a cost whose residuals are price errors in basis points."""
    noise = 5e4 * float(jnp.finfo(cost.dtype).eps)
    return noise * (jnp.sqrt(cost) + 1)


def _quadratic(matrix: Float[Array, "n n"], vector: Float[Array, " n"]) -> Float[Array, ""]:
    return jnp.sum(vector[:, None] * matrix * vector)


def _updated_secant(secant: Float[Array, "n n"], old: Point, new: Point) -> Float[Array, "n n"]:
    step, change = new.position - old.position, new.gradient - old.gradient
    target = jnp.sum(new.residuals[:, None] * (new.jacobian - old.jacobian), axis=0)
    shrink = jnp.abs(jnp.sum(step * target) / _quadratic(secant, step))
    scaled = secant * jnp.where(shrink < 1, shrink, 1.0)
    miss, curvature = target - jnp.sum(scaled * step, axis=1), jnp.sum(change * step)
    half = jnp.outer(miss - jnp.sum(miss * step) / (2 * curvature) * change, change) / curvature
    return jnp.where(curvature > 0, scaled + half + half.T, scaled)


def minimise(
    residuals: Residuals, start: Float[Array, " n"], max_steps: Int[Array, ""], tolerance: Array | float
) -> tuple[Point, Array, Array]:
    """The best point found, the steps taken, and whether a step could gain only `tolerance` times the rounding."""
    identity = jnp.eye(start.size, dtype=start.dtype)
    eps = float(jnp.finfo(start.dtype).eps)

    def advance(state: _State) -> _State:
        best, first = state.best, state.steps == 0
        trial = evaluate(residuals, best.position + state.step)
        fall = best.cost - trial.cost
        plain_fall = -2 * jnp.sum(best.gradient * state.step) - _quadratic(state.normal, state.step)
        secant_fall = plain_fall - _quadratic(state.secant, state.step)
        gain = (fall + rounding(best.cost)) / (
            jnp.where(state.use_secant, secant_fall, plain_fall) + rounding(best.cost)
        )
        descended = (gain > 1e-3) & (fall > -rounding(best.cost))
        bold = (state.steps < _BOLD_STEPS) & (trial.cost < state.recent.max())
        accepted = first | ((descended | bold) & jnp.isfinite(trial.gradient).all())
        recent = jnp.where(accepted, jnp.append(state.recent[1:], trial.cost), state.recent)
        secant = jnp.where(accepted & ~first, _updated_secant(state.secant, best, trial), state.secant)
        best = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, best)
        normal, gradient = matmul(best.jacobian.T, best.jacobian), best.gradient

        relaxed = state.damping * jnp.where(descended, jnp.maximum(0.2, 1 - (2 * gain - 1) ** 3), 1.0)
        damping = jnp.where(first, 1e-4 * jnp.trace(normal), jnp.where(accepted, relaxed, 4 * state.damping))
        floor = 4 * eps * jnp.trace(normal) + eps
        damping = jnp.maximum(damping, floor)
        # Damped, damped with the secant term, and undamped. Stacking them breaks XLA's GPU compiler.
        which = jnp.arange(3)[:, None, None]
        matrices = normal + jnp.where(which == 1, secant, 0.0) + jnp.where(which == 2, floor, damping) * identity
        factors = jax.lax.linalg.cholesky(matrices, symmetrize_input=False)
        plain, corrected, undamped = jax.vmap(lambda factor: jax.scipy.linalg.cho_solve((factor, True), -gradient))(
            factors
        )
        use_secant = (jnp.abs(fall - secant_fall) < jnp.abs(fall - plain_fall)) & jnp.isfinite(corrected).all()
        step = jnp.where(use_secant, corrected, plain)
        step = step / jnp.maximum(1, jnp.max(jnp.abs(step)) / _LONGEST_STEP)
        decrement = -jnp.sum(gradient * undamped)
        return _State(best, normal, secant, step, damping, use_secant, decrement, recent, state.steps + 1)

    def settled(state: _State) -> Array:
        patient = state.steps < _PATIENT_STEPS
        return state.decrement <= 2 * tolerance * rounding(state.best.cost) + jnp.where(patient, 0.0, _NEGLIGIBLE_BP**2)

    def running(state: _State) -> Array:
        return ~settled(state) & (state.steps < max_steps) & jnp.isfinite(state.best.cost)

    # The first pass only evaluates the start, so that the pricer is compiled once.
    rows, details = jax.tree.map(jnp.zeros_like, jax.eval_shape(residuals, start))
    slopes = jax.tree.map(lambda part: jnp.zeros((*part.shape, start.size), start.dtype), (rows, details))
    blank = Point(start, rows, slopes[0], details, slopes[1])
    zero = jnp.zeros((), start.dtype)
    square, costs = jnp.zeros_like(identity), jnp.zeros(_REMEMBERED_COSTS, start.dtype)
    state = _State(blank, square, square, 0 * start, zero, jnp.array(False), zero + jnp.inf, costs, jnp.int32(0))
    state = jax.lax.while_loop(running, advance, state)
    return state.best, state.steps, settled(state)
