"""The discrete Fourier transform of the loss in each scenario: a product with one term for each name."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.portfolio.grid import LossGrid


def periodic_law(probabilities: Float[Array, "rows n"], units: Float[Array, " names"], grid: LossGrid) -> Array:
    """The law of the loss in each of n scenarios, modulo the grid's window."""
    whole = jnp.round(units) if grid.exact else jnp.floor(units)
    angles = (-2 * np.pi / grid.window * np.arange(grid.window // 2 + 1)).astype(units.dtype)
    turn = jnp.exp(jnp.asarray(1j) * (whole[:, None] * angles).astype(complex))
    if not grid.exact:
        turn = turn * (1 + (units - whole).astype(complex)[:, None] * (np.exp(1j * angles) - 1))
    terms = 1 + probabilities.astype(complex)[..., None] * (turn - 1)[:, None]
    return jnp.fft.irfft(jnp.prod(terms, axis=0), grid.window)
