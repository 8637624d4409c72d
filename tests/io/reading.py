"""Shared by the readers' tests."""

import warnings
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc

CASES = Path(__file__).parent / "cases"


def write(folder, text, name="quotes.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def noticed(read, *arguments, **options):
    """A reader's result, and its notices one to a line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jc.InputNotice)
        result = read(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def assert_same_arrays(actual, expected):
    for left, right in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(left, right, rtol=1e-12, atol=1e-14, strict=True)
