"""What can be shown about GPU code without a GPU."""

import re
import subprocess
import sys

import jax
import numpy as np
import pytest

from benchmarks.kernels import AREAS, kernels_of, programs


@pytest.mark.parametrize("area", AREAS)
@pytest.mark.slow
def test_kernels_export_for_cuda_without_callbacks_and_run_without_transfers(area):
    for name, (function, arguments) in kernels_of(area).items():
        flat, structure = jax.tree.flatten(arguments)
        for part, program in programs(name, function).items():
            flat_program = jax.jit(lambda *leaves, p=program, s=structure: p(*jax.tree.unflatten(s, leaves)))
            exported = jax.export.export(flat_program, platforms=["cuda"])(*flat)
            assert not re.search(r"custom_call @\w*callback", exported.mlir_module()), (name, part)
            # The value goes through the public call, with its eager checks.
            run = function if part == "value" else program
            with jax.transfer_guard("disallow"):
                result = run(*arguments)
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.device_get(result))), (name, part)


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_is_light_and_changes_nothing():
    run_python(
        "import sys, jax; before = dict(jax.config.values); from jaxcredit import *\n"
        "assert not {'pandas', 'matplotlib', 'QuantLib'} & set(sys.modules)\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())\n"
        "assert not jax.live_arrays()"
    )


def test_float32_prices_within_1e_4_after_one_warning():
    done = run_python(
        "import jaxcredit as jc\n"
        "factors = jc.CIRFactor(0.05, 0.4, 0.03, 0.15, 0.08, 0.002), jc.CIRFactor(0.02, 0.3, 0.04, 0.08, 0.03, -0.01)\n"
        "prices = jc.price(jc.JumpDiffusion(*factors, 1, jc.StudentT(0.7, 3)), jc.Bond.from_years([1, 5, 30], 0.06))\n"
        "print(prices.dtype, *prices)"
    )
    dtype, *prices = done.stdout.split()
    assert (dtype, done.stderr.count("PrecisionWarning")) == ("float32", 1)
    np.testing.assert_allclose(list(map(float, prices)), [98.50946818, 74.92961484, 54.69396714], rtol=1e-4)
