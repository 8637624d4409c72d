"""Independent values for several names: SciPy's ODE solver, and plain sums over a shared factor."""

import itertools

import numpy as np
from scipy import special, stats
from scipy.integrate import solve_ivp


def survival_by_ode(factors, jump_rate, laplace, weights):
    """`E[exp(-sum_i sum_t weights[t][i] int_0^t X_i)]`, for rows (x0, k, m, s, jump mean) of `factors`."""
    x0, k, m, s, mu = np.atleast_2d(np.array(factors, float)).T
    dates = sorted({0.0, *weights}, reverse=True)
    state, g = np.zeros(x0.size + 1), 0.0
    for end, start in itertools.pairwise(dates):
        g = g + np.asarray(weights[end])

        def slopes(_, y, g=g):
            b = y[:-1]
            return [*(g - k * b - (s * b) ** 2 / 2), (k * m) @ b + jump_rate * (1 - laplace(mu * b))]

        state = solve_ivp(slopes, (start, end), state, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return np.exp(-x0 @ state[:-1] - state[-1])


def fgm_laplace(dependence):
    return lambda z: np.prod(1 / (1 + z)) * (1 + dependence * np.prod(z / (2 + z)))


def one_factor_laplace(loadings, dof=None):
    """The joint transform when the correlations are `loadings[i] loadings[j]`: independent given two factors."""
    normals, masses = np.polynomial.hermite_e.hermegauss(32)
    masses = masses / masses.sum()
    a = np.asarray(loadings)[:, None, None, None]
    latent = a * normals[:, None] + np.sqrt(1 - a**2) * normals
    if dof is None:
        sizes, outer = -special.log_ndtr(-latent), masses[None]
    else:
        kept = masses > 1e-12
        scales = np.sqrt(stats.chi2.isf(special.ndtr(normals[kept]), dof) / dof)
        sizes, outer = -stats.t.logsf(latent / scales[:, None, None], dof), np.outer(masses[kept], masses)
    return lambda z: np.sum(outer * np.prod(np.exp(-z[:, None, None, None] * sizes) @ masses, axis=0))
