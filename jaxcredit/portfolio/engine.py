"""The distribution of a sum of losses that are independent within each scenario. It serves every factor law."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import matmul
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.grid import LossGrid, lattice_tolerance
from jaxcredit.portfolio.transform import periodic_law

# Working memory, in numbers, above which the dates are taken in several passes.
_PASS_SIZE = 2**22


class Lattice(NamedTuple):
    """The law of a sum on the points `0, unit, 2 unit, ...` at each date."""

    probabilities: Float[Array, "dates points"]
    unit: Float[Array, ""]
    # `E[sum - grid point; that point]` on an exact grid. It is 0, but has a slope in each name's amount.
    offsets: Float[Array, "dates points"] | None
    largest: Float[Array, ""]

    def capped_mean(self, caps: Float[Array, "*caps"]) -> Float[Array, "*caps dates"]:
        """`E[min(sum, cap)]`."""
        return self.layer_mean(jnp.zeros_like(caps), caps)

    def layer_mean(self, lower: Float[Array, "*layers"], upper: Float[Array, "*layers"]) -> Array:
        """`E[min(sum, upper) - min(sum, lower)]`, of shape (*layers, dates). The limits may be negative."""
        points = self.unit * np.arange(self.probabilities.shape[-1], dtype=self.unit.dtype)
        # Bucketing can push a sum beyond the largest possible one; the top layer takes that part too.
        lower, upper = (jnp.where(x >= self.largest, jnp.maximum(x, points[-1]), x)[..., None] for x in (lower, upper))
        inside = (points >= lower) & (points < upper)
        payoff = jnp.where(inside, points - lower, jnp.where(points < lower, 0.0, upper - lower))
        mean = matmul(payoff, self.probabilities.T)
        return mean if self.offsets is None else mean + matmul(inside.astype(mean.dtype), self.offsets.T)


def lattice_law(scenarios: Scenarios, amounts: Float[Array, " names"], grid: LossGrid) -> Lattice:
    """The law of the sum of `amounts` over the names that have defaulted."""
    largest = jnp.sum(amounts)
    unit = jnp.where(largest > 0, largest, 1.0) / grid.steps
    if not grid.exact:
        return Lattice(mixed_law(scenarios, amounts / unit, grid), unit, None, largest)
    units = jnp.ones_like(amounts) if grid.equal else jax.lax.stop_gradient(jnp.round(amounts / unit))
    misfit = amounts - units * unit
    # Amounts changed inside `jit` may have left the grid that was chosen for them. That must not pass unseen.
    fits = jnp.all(jnp.abs(misfit) <= 4 * lattice_tolerance(float(jnp.finfo(unit.dtype).eps)) * amounts)
    probabilities = mixed_law(scenarios, units, grid) * jnp.where(fits, 1.0, jnp.nan)
    return Lattice(probabilities, unit, _offsets(grid, scenarios, units, misfit), largest)


def mixed_law(scenarios: Scenarios, units: Float[Array, " names"], grid: LossGrid) -> Float[Array, "dates points"]:
    """The probability of each grid point, when name i's default adds `units_i` points."""
    dates, nodes = scenarios.weights.shape
    passes = min(dates, math.ceil(dates * nodes * max(grid.window * (4 + units.size // 32), grid.size) / _PASS_SIZE))
    if passes == 1:
        return _mixed_law(*scenarios, units, grid)

    @jax.checkpoint
    def one_date(part: tuple[Array, Array]) -> Array:
        return _mixed_law(part[0][None], part[1][:, None], units, grid)[0]

    by_date = scenarios.weights, jnp.swapaxes(scenarios.probabilities, 0, 1)
    size = max(size for size in range(1, dates // passes + 1) if dates % size == 0)
    return jax.lax.map(one_date, by_date, batch_size=size)


def _mixed_law(weights: Array, probabilities: Array, units: Array, grid: LossGrid) -> Float[Array, "dates points"]:
    flat = probabilities.reshape(len(probabilities), -1)
    periodic = periodic_law(flat, units, grid).reshape(*weights.shape, 1, grid.window)
    # Each scenario's law is known modulo the window, and its mean says which period it lies in.
    sizes, flat = jax.lax.stop_gradient((units, flat))
    mean = (flat[0] * grid.steps if len(flat) == 1 else matmul(sizes, flat)).reshape(*weights.shape, 1, 1)
    first = jnp.clip(jnp.round(mean - grid.window // 2), 0, max(grid.size - grid.window, 0))
    # Beyond Bernstein's bound there is only rounding noise, which would swamp a far senior tranche.
    reach = -math.log(float(jnp.finfo(units.dtype).eps)) * jnp.ceil(jnp.max(sizes))
    last = jnp.minimum(first + grid.window - 1, mean + reach * 2 / 3 + jnp.sqrt(2 * reach * mean))
    points = np.arange(-(-grid.size // grid.window) * grid.window, dtype=units.dtype).reshape(-1, grid.window)
    shares = jnp.where((points >= first) & (points <= last), weights[..., None, None] * periodic, 0.0)
    return jnp.sum(shares, axis=1).reshape(len(weights), -1)[:, : grid.size]


def mean_given_points(scenarios: Scenarios, units: Array, amounts: Array, grid: LossGrid) -> Array:
    """`E[sum_i amounts_i 1{i has defaulted}; grid point]` on an exact grid, of shape (dates, points).

    The law is linear in each `p_i`, so conditioning on a default moves it by `(1 - p_i)` times its slope.
    """
    weights, rows = scenarios
    if len(rows) == 1 and grid.equal:
        return mixed_law(scenarios, units, grid) * jnp.mean(amounts) * np.arange(grid.size, dtype=units.dtype)
    rows = jnp.broadcast_to(rows, (units.size, *weights.shape))
    expected = amounts[:, None, None] * rows
    change = Scenarios(weights * jnp.sum(expected, axis=0), expected * (1 - rows))
    return jax.jvp(lambda moved: mixed_law(moved, units, grid), (Scenarios(weights, rows),), (change,))[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _offsets(grid: LossGrid, scenarios: Scenarios, units: Array, misfit: Array) -> Array:
    return jnp.zeros((len(scenarios.weights), grid.size), units.dtype)


def _offsets_jvp(grid: LossGrid, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    zeros = _offsets(grid, *primals)
    if isinstance(tangents[2], SymbolicZero):
        return zeros, jnp.zeros_like(zeros)
    return zeros, mean_given_points(primals[0], primals[1], tangents[2], grid)


_offsets.defjvp(_offsets_jvp, symbolic_zeros=True)
