"""Prices over every combination of a few parameter values."""

import dataclasses
import functools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.extend
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.batch.journal import Journal, fingerprint
from jaxcredit.batch.progress import progress_bar
from jaxcredit.batch.sharding import DEFAULT_MEMORY_MB, Kernel, map_rows
from jaxcredit.checks import InputError, Numbers
from jaxcredit.numerics.time_grid import nothing_bends
from jaxcredit.precision import float_type
from jaxcredit.pricing.valuation_date import check_date
from jaxcredit.pricing.verbs import price
from jaxcredit.risk.scenario_axes import always_reverts, changed, checked_axis, regridded
from jaxcredit.tabular import Tabular

MAX_VALUES = 200_000_000
_BLOCK = 64


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ScenarioGrid(Tabular):
    """`values` has one axis for each of `axes`, and then those of `price`."""

    axes: dict[str, Float[np.ndarray, " points"]]
    values: Float[np.ndarray, "..."]

    @property
    def status(self) -> np.ndarray:
        """For each scenario, "ok", or "failed" if a price is not finite."""
        finite = np.isfinite(self.values).all(axis=tuple(range(len(self.axes), self.values.ndim)))
        return np.where(finite, "ok", "failed")

    def headline(self) -> str:
        return f"{np.sum(self.status == 'ok'):,} of {self.status.size:,} scenarios priced"

    def columns(self) -> dict[str, Any]:
        points = np.meshgrid(*self.axes.values(), indexing="ij")
        totals = self.values.reshape(self.status.size, -1).sum(axis=1)
        return {
            **dict(zip(self.axes, map(np.ravel, points), strict=True)),
            "value": totals,
            "status": self.status.ravel(),
        }


@functools.cache
def block_pricer(axes: tuple[str, ...], side_by_side: int, reverting: bool = False) -> Kernel:
    """The kernel that prices a block of scenarios, so many at once. It is quicker if all are known to revert."""

    @jax.jit
    def price_block(points: Float[Array, "block axes"], model: eqx.Module, instrument: Any, names: Any) -> Array:
        def one(point: Float[Array, " axes"]) -> Array:
            moved = model
            for position, axis in enumerate(axes):
                moved = changed(moved, axis, point[position])
            with nothing_bends(reverting):
                return price(moved, instrument, names=names)

        return jax.lax.map(one, points, batch_size=side_by_side)

    return price_block


def scenario_grid(
    model: eqx.Module,
    instrument: Any,
    axes: Mapping[str, Numbers],
    *,
    names: Numbers | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    memory_mb: float = DEFAULT_MEMORY_MB,
) -> ScenarioGrid:
    """`price` at every combination of the values in `axes`.

    An axis is a parameter, such as "intensity.x0" or "correlation"; or "rate_shift", a decimal added to all
    zero rates; or "hazard_scale", which multiplies all hazards and common-factor
    intensities. The other keywords are `calibrate_all`'s.
    """
    points = {axis: checked_axis(model, axis, values) for axis, values in axes.items()}
    check_date(model, instrument)
    model = regridded(model, points)
    shape = tuple(map(len, points.values()))
    each, count = jax.eval_shape(lambda: price(model, instrument, names=names)).shape, math.prod(shape)
    if not points or count * math.prod(each) > MAX_VALUES:
        raise InputError(f"a grid needs at least one axis and at most {MAX_VALUES:,} prices; split it along an axis")
    shared = model, instrument, None if names is None else jax.device_put(np.asarray(names, np.int32))
    scenario_bytes = _working_bytes(*shared)
    side_by_side = 1 << int(np.clip(np.log2(max(memory_mb, 1) * 2**18 / scenario_bytes), 0, np.log2(_BLOCK)))
    blocks = []
    for first in range(0, count, _BLOCK):
        indices = np.unravel_index(np.minimum(first + np.arange(_BLOCK), count - 1), shape)
        blocks.append(
            np.stack([axis[index] for axis, index in zip(points.values(), indices, strict=True)], 1).astype(
                float_type()
            )
        )

    journal, values = Journal(checkpoint, "grid"), np.empty((len(blocks), _BLOCK, *each))
    common = "" if checkpoint is None else fingerprint(shared, str(jax.tree.structure(shared)), list(points))
    keys, waiting = [fingerprint(common, block) for block in blocks], []
    with progress_bar("Pricing blocks", len(blocks), progress) as advance:
        for number, key in enumerate(keys):
            if (stored := journal.get(key)) is None:
                waiting.append(number)
            else:
                values[number] = stored["values"]
                advance()
        kernel = block_pricer(tuple(points), side_by_side, always_reverts(model, points))
        rows = [(blocks[number],) for number in waiting]
        row_bytes = side_by_side * scenario_bytes
        for row, prices in map_rows(kernel, rows, shared, row_bytes=row_bytes, memory_mb=memory_mb, devices=devices):
            values[waiting[row]] = prices
            journal.add(keys[waiting[row]], {"values": prices})
            advance()
    return ScenarioGrid(points, values.reshape(-1, *each)[:count].reshape(shape + each))


def _working_bytes(model: eqx.Module, instrument: Any, names: Any) -> float:
    """A generous estimate for one price: several arrays the size of the largest that it forms."""

    def largest(program: Any) -> int:
        sizes = [math.prod(getattr(var.aval, "shape", ())) for equation in program.eqns for var in equation.outvars]
        return max([1, *sizes, *map(largest, jax.extend.core.subjaxprs(program))])

    traced = jax.make_jaxpr(lambda *parts: price(parts[0], parts[1], names=parts[2]))(model, instrument, names)
    return 4.0 * float_type().itemsize * largest(traced.jaxpr)
