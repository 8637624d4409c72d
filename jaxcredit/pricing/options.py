"""The calls and puts of a book of bonds, under whichever model can value them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.checks import InputError
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.bond_parts import CALL, PUT
from jaxcredit.models.base import AbstractCreditModel, AbstractTermStructure
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.models.smooth_structure import SmoothTermStructure
from jaxcredit.numerics.rowwise import each_row, rowwise
from jaxcredit.pricing.exercise_steps import Steps, steps_of
from jaxcredit.pricing.induction import Induction
from jaxcredit.pricing.intrinsic import intrinsic
from jaxcredit.pricing.lattice import Dynamics
from jaxcredit.pricing.names import NameIndex
from jaxcredit.pricing.option_terms import Marks, windows_of


class Mesh(NamedTuple):
    """The states of each factor, and the pairs of time steps."""

    states: int = 24
    pairs: int = 24


USUAL_MESH = Mesh()
_CERTAIN_PAIRS = 64


def _steps(times: Array, bond: Bond, marks: Marks, pairs: int) -> Steps:
    return steps_of(dataclasses.replace(bond, times=times), marks, pairs)


def _on_lattice(mesh: Mesh, probability: bool, shared: tuple[Dynamics, Array], row: tuple[Bond, Marks]) -> Any:
    (dynamics, times), (bond, marks) = shared, row
    steps = _steps(times, bond, marks, mesh.pairs)
    induction = Induction.of(dynamics, steps, marks, mesh.states)
    return (induction.value, induction.call_probability(dynamics, steps)) if probability else induction.value


def _on_curves(probability: bool, shared: tuple[HazardModel, Array], row: tuple[Bond, Marks, Array, Array]) -> Any:
    (model, times), (bond, marks, hazards, recovery) = shared, row
    own = eqx.tree_at(lambda old: (old.curve.hazards, old.recovery), model, (hazards, recovery))
    results = intrinsic(own, _steps(times, bond, marks, _CERTAIN_PAIRS), marks)
    return results if probability else results[0]


def option_values(
    model: AbstractCreditModel,
    structure: AbstractTermStructure,
    bond: Bond,
    straight: Array,
    names: NameIndex = None,
    *,
    probability: bool = False,
    mesh: Mesh = USUAL_MESH,
) -> Any:
    """What the options take off the `straight` price. With `probability`, also that of a call, in a pair."""
    sides, growth = windows_of(bond).side, None
    if (floating := bond.floating) is not None:
        discount = structure.discount(bond.times)
        growth = discount[floating.start_index] / discount[floating.end_index]

    def as_rows(tree: Any) -> Any:
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[len(bond.shape) :]), tree)

    def mapped(function: Callable[..., Any], shared: Any, prices: Array, *more: Array) -> Any:
        marks = Marks(prices, structure.discount(bond.settlement), growth)
        # Every bond's payments point into the one list of times.
        undated: Any = None
        rows, wanted = as_rows(((dataclasses.replace(bond, times=undated), marks, *more), (sides != 0).any(axis=-1)))
        if probability:
            values, chances = each_row(functools.partial(function, True, (shared, bond.times)), rows, wanted)
            return _signed(values.reshape(bond.shape), sides), chances.reshape(bond.shape)
        values = rowwise(functools.partial(function, False), (shared, bond.times), rows, wanted)
        return _signed(values.reshape(bond.shape), sides)

    if isinstance(model, JumpDiffusion) and isinstance(structure, SmoothTermStructure):
        return mapped(functools.partial(_on_lattice, mesh), Dynamics.of(model, structure), straight)
    if not isinstance(model, HazardModel):
        raise InputError(
            f"a bond with a call or a put needs a JumpDiffusion or a HazardModel, not a {type(model).__name__}"
        )
    if names is not None:
        return mapped(_on_curves, model, straight, model.curve.hazards[names], model.recovery[names])

    def of_name(prices: Array, hazards: Array, recovery: Array) -> Any:
        for_each = (jnp.broadcast_to(part, (*bond.shape, *part.shape)) for part in (hazards, recovery))
        return mapped(_on_curves, model, prices, *for_each)

    of_names = functools.reduce(lambda function, _: jax.vmap(function), model.recovery.shape, of_name)
    return of_names(straight, model.curve.hazards, model.recovery)


def _signed(values: Array, sides: Array) -> Array:
    """A right is never a burden, though on a grid one that is far out of reach may seem so by a hair."""
    wrong = ((values < 0) & ~(sides == PUT).any(axis=-1)) | ((values > 0) & ~(sides == CALL).any(axis=-1))
    return jnp.where(wrong, 0.0, values)
