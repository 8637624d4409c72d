"""Moves the work that does not depend on a function's argument out of the loop that calls it."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun
from jaxtyping import Array


def hoisted(function: Callable[[Array], Any], example: Array) -> Callable[[Array], Any]:
    """The same function of arrays like `example`, with everything else in it evaluated once, now.

    XLA repeats such work (discount factors, interpolation weights, market yields) in every pass of a loop.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    program = traced.jaxpr
    moving = set(program.invars)
    early, late = [], []
    for equation in program.eqns:
        if any(isinstance(atom, Var) and atom in moving for atom in equation.invars):
            moving.update(equation.outvars)
            late.append(equation)
        else:
            early.append(equation)
    used = [*(atom for equation in late for atom in equation.invars), *program.outvars]
    shared = list(dict.fromkeys(atom for atom in used if isinstance(atom, Var) and atom not in moving))
    setup = program.replace(invars=[], eqns=early, outvars=shared)
    body = program.replace(constvars=shared, eqns=late)
    run = jaxpr_as_fun(ClosedJaxpr(body, jaxpr_as_fun(ClosedJaxpr(setup, traced.consts))()))
    return jax.jit(lambda argument: jax.tree.unflatten(jax.tree.structure(shapes), run(argument)))
