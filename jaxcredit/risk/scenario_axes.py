"""The parameters of a model that a scenario can change."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, check_choice, host_numbers
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.models.cir import CIRFactor
from jaxcredit.models.common_factor import CommonFactorIntensities
from jaxcredit.portfolio.intensities import IntensityFactor
from jaxcredit.portfolio.pool import Pool

_CURVE_AXES: dict[str, Any] = {"rate_shift": DiscountCurve, "hazard_scale": HazardCurve | CommonFactorIntensities}
# An `IntensityFactor` holds the names' recoveries a second time, and the two move as one.
_RECOVERIES = [["pool", "recovery"], ["factor", "intensities", "recovery"]]


def _nodes(model: Any, kind: Any) -> list[Any]:
    return [node for node in jax.tree.leaves(model, lambda node: isinstance(node, kind)) if isinstance(node, kind)]


def _paths(model: eqx.Module) -> dict[str, list[list[str]]]:
    """The attributes from the model down to what an axis sets, by its full path and by its own name if unique."""
    leaves = jax.tree.leaves_with_path(model, lambda node: isinstance(node, DiscountCurve | HazardCurve))
    paths = [jax.tree_util.keystr(path).split(".")[1:] for path, leaf in leaves if eqx.is_inexact_array(leaf)]
    paths = [path for path in paths if path[-1] != "day_number"]
    endings = [path[-1] for path in paths]
    found = {path[-1]: [path] for path in paths if endings.count(path[-1]) == 1} | {".".join(p): [p] for p in paths}
    if isinstance(getattr(model, "factor", None), IntensityFactor):
        return found | dict.fromkeys(["recovery", *map(".".join, _RECOVERIES)], _RECOVERIES)
    return found


def _scaled(node: Any, multiple: Float[Array, ""]) -> Any:
    if isinstance(node, HazardCurve):
        return eqx.tree_at(lambda curve: curve.hazards, node, replace_fn=multiple.__mul__)
    node = eqx.tree_at(lambda model: (model.loading, model.base_intensity), node, replace_fn=multiple.__mul__)
    if node.own is None:
        return node
    # A multiple of a CIR factor is one too, with its volatility scaled by the root.
    node = eqx.tree_at(
        lambda m: (m.own.x0, m.own.long_run_mean, m.own.jump_mean, m.own.shift), node, replace_fn=multiple.__mul__
    )
    return eqx.tree_at(lambda model: model.own.volatility, node, replace_fn=jnp.sqrt(multiple).__mul__)


def changed(model: eqx.Module, axis: str, value: Float[Array, ""]) -> eqx.Module:
    """The model at one value of an axis."""
    if axis == "rate_shift":
        return eqx.tree_at(lambda m: [c.zero_rates for c in _nodes(m, DiscountCurve)], model, replace_fn=value.__add__)
    if axis == "hazard_scale":
        kind = _CURVE_AXES[axis]
        return jax.tree.map(
            lambda x: _scaled(x, value) if isinstance(x, kind) else x, model, is_leaf=lambda x: isinstance(x, kind)
        )
    paths = _paths(model)[axis]
    return eqx.tree_at(
        lambda m: [functools.reduce(getattr, path, m) for path in paths],
        model,
        replace_fn=lambda old: jnp.full_like(old, value),
    )


def _rebuilt(node: Any, paths: list[list[str]], value: float) -> Any:
    """The change made through the constructors, which hold the value to its range."""
    if [] in paths:
        return np.full(node.shape, value)
    fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    for first, *rest in paths:
        fields[first] = _rebuilt(fields[first], [rest], value)
    if isinstance(node, Pool):
        fields["date"] = node.date
    if isinstance(node, CommonFactorIntensities) and not node.has_own_recovery and ["recovery"] not in paths:
        del fields["recovery"]
    arguments = inspect.signature(type(node)).parameters
    return type(node)(**{name: fields[name] for name in arguments if name in fields})


def checked_axis(model: eqx.Module, axis: str, values: Numbers) -> Float[np.ndarray, " points"]:
    """The values of an axis, all of which the model's constructors would take."""
    paths = _paths(model)
    check_choice("an axis", axis, [*paths, *(name for name, kind in _CURVE_AXES.items() if _nodes(model, kind))])
    points = host_numbers(axis, values, at_least=0 if axis == "hazard_scale" else -math.inf)
    if points.ndim != 1 or not points.size:
        raise InputError(f"{axis} needs a list of values, got shape {points.shape}")
    if axis in paths:
        _rebuilt(model, paths[axis], points.min())
        _rebuilt(model, paths[axis], points.max())
    return points


def always_reverts(model: eqx.Module, axes: Mapping[str, Float[np.ndarray, " points"]]) -> bool:
    """Whether no square-root factor has a negative mean reversion, in the model or at any point of the axes."""
    speeds = [jax.device_get(factor.mean_reversion) for factor in _nodes(model, CIRFactor)]
    speeds += [points for axis, points in axes.items() if axis.endswith("mean_reversion")]
    return all((speed >= 0).all() for speed in speeds)


def regridded(model: Any, axes: Collection[str]) -> Any:
    """The model with loss grids that suit its pool, if it has one, at every point of these axes."""
    if not isinstance(pool := getattr(model, "pool", None), Pool):
        return model
    paths = _paths(model)
    moved = {path[-1] for axis in axes for path in paths.get(axis, []) if path[0] == "pool"}
    # An axis gives all names one value, and any value has the same grid. These rule out no write-down.
    stand_ins = {"recovery": 0.5, "notional": 1.0, "realised_recovery": 1e30}
    pool = _rebuilt(pool, [], 0.0)
    for field in moved & stand_ins.keys():
        pool = _rebuilt(pool, [[field]], stand_ins[field])
    pool = jax.tree.unflatten(jax.tree.structure(pool), jax.tree.leaves(model.pool))
    return eqx.tree_at(lambda old: old.pool, model, pool)
