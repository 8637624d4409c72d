"""The law of the loss in each scenario, from its discrete Fourier transform `prod_i (1 + p_i d_i)`.

`1 + d_i` is the transform of name i's loss. Short loops are written out so that each becomes one fused kernel,
and the derivative rules divide a name out of the product instead of storing partial products.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float

from jaxcredit.numerics.safe import matmul
from jaxcredit.portfolio.grid import LossGrid

_BLOCK = 16
_GROUP = 8 * _BLOCK
# Up to this length a matrix product is quicker than an FFT.
_LONGEST_MATRIX = 512

_recomputed = functools.partial(jax.checkpoint, prevent_cse=False)


def _angles(window: int) -> Float[np.ndarray, " frequencies"]:
    return -2 * np.pi / window * np.arange(window // 2 + 1)


def periodic_law(probabilities: Float[Array, "rows n"], units: Float[Array, " names"], grid: LossGrid) -> Array:
    """The law of the loss in each of n scenarios, modulo the grid's window: shape (n, window)."""
    dtype, angles = units.dtype, _angles(grid.window)
    if grid.equal and len(probabilities) == 1:
        real, imaginary = (part.astype(dtype)[:, None] for part in (np.cos(angles) - 1, np.sin(angles)))
        transform = jax.lax.complex(1 + probabilities * real, probabilities * imaginary) ** units.size
    elif grid.equal and not grid.compact and dtype == jnp.float64:
        transform = _counted(grid.window, probabilities)
    else:
        rows = jnp.broadcast_to(probabilities, (units.size, probabilities.shape[1]))
        transform = _product_over_names(grid.compact, rows, *_name_transforms(units, grid))
    if grid.window > _LONGEST_MATRIX:
        return jnp.fft.irfft(transform.T, grid.window)
    phases = angles[:, None] * np.arange(grid.window)
    scale = np.where(angles == 0, 1, 2)[:, None] / grid.window
    cosines, sines = ((scale * wave(phases)).astype(dtype) for wave in (np.cos, np.sin))
    return matmul(transform.real.T, cosines) + matmul(transform.imag.T, sines)


def _name_transforms(units: Float[Array, " names"], grid: LossGrid) -> tuple[Array, Array]:
    """The real and imaginary parts of each `d_i` at each frequency."""
    whole = jax.lax.stop_gradient(jnp.floor(units))
    frequencies = np.arange(grid.window // 2 + 1, dtype=np.uint32)
    turns = -2 * np.pi * np.arange(grid.window) / grid.window
    table = jnp.asarray(np.stack([np.cos(turns) - 1, np.sin(turns)]), units.dtype)

    def at(points: Array) -> Array:
        # Whole-number phases stay exact, and in two parts they cannot overflow.
        steps, window = points.astype(np.uint32)[:, None], np.uint32(grid.window)
        return table[:, ((steps * (frequencies // 512)) % window * 512 + steps * (frequencies % 512)) % window]

    parts = at(whole) if grid.exact else at(whole) + (units - whole)[:, None] * (at(whole + 1) - at(whole))
    return parts[0], parts[1]


def in_blocks(array: Array, fill: float = 0) -> Array:
    """The first axis split into (place in a block, block), and padded with `fill`."""
    blocks = -(-len(array) // _BLOCK)
    width = -(-len(array) // blocks)
    padding = [(0, blocks * width - len(array))] + [(0, 0)] * (array.ndim - 1)
    return jnp.pad(array, padding, constant_values=fill).reshape(width, blocks, *array.shape[1:])


def multiplied(terms: Complex[Array, "terms ..."]) -> Complex[Array, "..."]:
    while len(terms) > 1:
        terms = functools.reduce(operator.mul, list(in_blocks(terms, 1)))
    return terms[0]


def _by_frequency(
    term: Callable[[Any], tuple[Array, Array]], rows: Any, written_out: bool = False
) -> Complex[Array, "frequencies n"]:
    """The real and imaginary parts that `term` gives for each of the `rows`.

    Written out a block at a time, its transpose is one fused sum. As one array expression it is ten times slower.
    """

    def block(part: Any) -> tuple[Array, ...]:
        count = len(jax.tree.leaves(part)[0])
        parts = [term(jax.tree.map(operator.itemgetter(row), part)) for row in range(count)]
        return tuple(map(jnp.stack, zip(*parts, strict=True)))

    if written_out:
        return jax.lax.complex(*_recomputed(functools.partial(block, rows))())
    results = jax.lax.map(_recomputed(block), jax.tree.map(lambda leaf: jnp.swapaxes(in_blocks(leaf), 0, 1), rows))
    real, imaginary = (jnp.swapaxes(part, 0, 1).reshape(-1, part.shape[-1]) for part in results)
    return jax.lax.complex(real, imaginary)[: len(jax.tree.leaves(rows)[0])]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _product_over_names(
    compact: bool, probabilities: Array, real: Array, imaginary: Array
) -> Complex[Array, "frequencies n"]:
    blocks = zip(*map(in_blocks, (probabilities[:, None], real[..., None], imaginary[..., None])), strict=True)
    return multiplied(functools.reduce(operator.mul, (jax.lax.complex(1 + p * x, p * y) for p, x, y in blocks)))


def _product_over_names_jvp(
    compact: bool, primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    product, p = _product_over_names(compact, *primals), primals[0]
    change, *moves = (None if isinstance(tangent, SymbolicZero) else tangent for tangent in tangents)

    def relative_change(row: Any) -> tuple[Array, Array]:
        x, y, dx, dy = row
        inverse = 1 / ((1 + p * x) ** 2 + (p * y) ** 2)
        terms = []
        if change is not None:
            scaled = change * inverse
            terms.append((scaled * (x + p * (x * x + y * y)), scaled * y))
        if dx is not None:
            along, across = p * inverse * (1 + p * x), p * inverse * p * y
            terms.append((along * dx + across * dy, along * dy - across * dx))
        real, imaginary = (jnp.sum(sum(parts), axis=0) for parts in zip(*terms, strict=True))
        return real, imaginary

    rows = jax.tree.map(lambda part: part.T[..., None], (*primals[1:], *moves))
    if compact:
        return product, product * jax.lax.complex(*jax.vmap(relative_change)(rows))
    return product, product * _by_frequency(relative_change, rows)


_product_over_names.defjvp(_product_over_names_jvp, symbolic_zeros=True)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _counted(window: int, probabilities: Float[Array, "names n"]) -> Complex[Array, "frequencies n"]:
    """The transform of the number of defaults.

    Up to a phase each term is `cos + i u sin` of half the angle, with `u = 2 p - 1`. So a block of names needs
    only the symmetric sums of its u, whatever the frequency. They cancel by at most `2^(block / 2)`.
    """
    if len(probabilities) <= _GROUP:
        return _counted_group(window, probabilities)
    # One group at a time keeps the blocks' transforms in the cache.
    count = -(-len(probabilities) // _GROUP)
    padded = jnp.pad(probabilities, ((0, -len(probabilities) % count), (0, 0)))
    one = jnp.ones((window // 2 + 1, padded.shape[1]), complex)
    groups = padded.reshape(count, -1, padded.shape[1])
    return jax.lax.scan(lambda product, group: (product * _counted_group(window, group), None), one, groups)[0]


def _counted_group(window: int, probabilities: Float[Array, "names n"]) -> Complex[Array, "frequencies n"]:
    blocks, half = 2 * in_blocks(probabilities) - 1, _angles(window)[:, None] / 2
    sums = [jnp.ones_like(blocks[0])]
    for value in blocks:
        sums = [sums[0], *(high + low * value for high, low in zip(sums[1:], sums, strict=False)), sums[-1] * value]
    powers = np.arange(len(sums))
    basis = np.cos(half) ** powers[::-1] * np.sin(half) ** powers * (-1.0) ** (powers // 2)
    # Without the barrier XLA splits each matrix product into one for each row, which is twenty times slower.
    even, odd = jax.lax.optimization_barrier((jnp.stack(sums[::2]), jnp.stack(sums[1::2])))
    real, imaginary = (
        jnp.tensordot(basis[:, k::2], part, 1, precision="highest") for k, part in enumerate((even, odd))
    )
    terms = jnp.swapaxes(jax.lax.complex(real, imaginary), 0, 1)
    return multiplied(terms) * np.exp(1j * half * blocks.shape[0] * blocks.shape[1])


@_counted.defjvp
def _counted_jvp(window: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    product, centred = _counted(window, *primals), 2 * primals[0] - 1
    # In reverse mode this ends the sum over frequencies with a division, which XLA never copies into its users.
    # Otherwise it copies the sum, and stores every term of it: five times slower.
    change = tangents[0] / (centred + 2) * (centred + 2)

    def relative_change(cotangent: Array) -> tuple[Array, Array]:
        scaled = change / (cotangent**2 + centred**2)
        return jnp.sum(scaled * centred, axis=0), jnp.sum(scaled, axis=0) * cotangent

    # Frequency 0 is the total probability, which nothing moves.
    cotangents = 1 / np.tan(_angles(window)[1:] / 2)
    changes = _by_frequency(relative_change, cotangents, written_out=len(cotangents) <= 3 * _BLOCK)
    return product, 2 * product * jnp.pad(changes, ((1, 0), (0, 0)))
