"""Every main kernel with realistic arguments, for the checks that they all suit a GPU."""

import importlib
import pkgutil
import warnings

import jax
import jax.numpy as jnp

import jaxcredit as jc

AREAS = [module.name for module in pkgutil.iter_modules(__path__)]


def kernels_of(area):
    """`{name: (function, arguments)}`, built in the precision in force."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.InputNotice)
        warnings.simplefilter("ignore", jc.PrecisionWarning)
        return importlib.import_module(f"{__name__}.{area}").kernels()


def all_kernels():
    return {name: entry for area in AREAS for name, entry in kernels_of(area).items()}


def programs(name, function):
    """The jitted kernel and, unless its name says that it has none, its gradient in the first argument."""
    found = {"value": jax.jit(function)}
    if not name.endswith("(no gradient)"):
        gradient = jax.grad(lambda *arguments: jnp.sum(function(*arguments)), allow_int=True)
        found["gradient"] = jax.jit(
            lambda *a: [x for x in jax.tree.leaves(gradient(*a)) if x.dtype != jax.dtypes.float0]
        )
    return found
