"""Fixed quasi-random points, for integrals in more dimensions than a product rule can reach."""

import functools

import numpy as np
from jaxtyping import Float


@functools.cache
def sobol_points(count: int, dimension: int) -> tuple[Float[np.ndarray, "count dimension"], ...]:
    """Scrambled Sobol points, as uniforms and as normals."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uniforms = qmc.Sobol(dimension, seed=np.random.default_rng(0)).random(count).clip(1e-7, 1 - 1e-7)
    return uniforms, ndtri(uniforms)
