"""Copulas in any dimension: draws that can be mirrored, and the densities that likelihood ratios need."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.elliptical import correlate
from jaxcredit.copulas.fgm import FGM
from jaxcredit.copulas.gaussian import Gaussian
from jaxcredit.copulas.gumbel import Gumbel
from jaxcredit.copulas.student import StudentT
from jaxcredit.numerics import normal, student_t
from jaxcredit.numerics.safe import matmul
from jaxcredit.simulation.gradients import nan_gradient_where
from jaxcredit.simulation.noise import Noise


class Joined(NamedTuple):
    """Draws of a copula, as unit exponentials `-log(1 - U)`. `log_frailty` is Gumbel's `log(M) / dependence`."""

    exponentials: Float[Array, "count n"]
    log_frailty: Float[Array, "count 1"] | None = None


def flipped(exponentials: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`-log U` from `-log(1 - U)`, and the reverse."""
    bounded = jnp.clip(exponentials, 1e-30, 69.0)
    small = bounded < 0.5
    return -jnp.where(small, jnp.log(-jnp.expm1(-bounded)), jnp.log1p(-jnp.exp(-jnp.where(small, 1.0, bounded))))


def _from_tail(latent: Array, tail: Array) -> Array:
    """`-log(1 - U)` for a symmetric latent variable, from the smaller of its two tail probabilities."""
    tail = jnp.maximum(tail, 1e-30)
    return -jnp.where(latent < 0, jnp.log1p(-tail), jnp.log(tail))


def draw_joined(copula: AbstractCopula, noise: Noise, count: int, dimension: int) -> Joined:
    """`count` draws, each a smooth function of the copula's parameters."""
    if isinstance(copula, Gaussian):
        latent = correlate(noise.normal(count, dimension)[0], copula.dependence)
        return Joined(_from_tail(latent, normal.cdf(-jnp.abs(latent))))
    if isinstance(copula, StudentT):
        scale = jax.lax.rsqrt(noise.gamma(copula.dof / 2, count) * 2 / copula.dof)
        latent = correlate(noise.normal(count, dimension)[0], copula.dependence) * scale[:, None]
        return Joined(_from_tail(latent, jnp.exp(student_t.log_tail(jnp.abs(latent), copula.dof))))
    if isinstance(copula, Gumbel):
        # At independence the slope comes from frailties too rare to be drawn.
        copula = jax.tree.map(lambda power: nan_gradient_where(power == 1, power), copula)
        uniforms = noise.uniform(count, dimension + 2)
        frailty = copula.log_frailty(uniforms[:, :1], -jnp.log(uniforms[:, 1:2]))
        return Joined(flipped(jnp.exp(jnp.log(-jnp.log(uniforms[:, 2:])) / copula.dependence - frailty)), frailty)
    least = float(jnp.finfo(noise.dtype).eps) / 2
    return Joined(-jnp.log1p(-jnp.maximum(copula._draw(noise.key(), count, dimension), least)))


def _quadratic_form(latent: Float[Array, " n"], correlation: Array) -> tuple[Array, Array]:
    """`x' C^-1 x` and `log det C`, in O(n) for one shared correlation."""
    size = latent.size
    if correlation.ndim:
        # Inverting outside the product keeps the solve out of the batch of scenarios.
        root = jnp.linalg.cholesky(correlation)
        whitened = matmul(solve_triangular(root, jnp.eye(size, dtype=root.dtype), lower=True), latent)
        return jnp.sum(whitened**2), 2 * jnp.sum(jnp.log(jnp.diag(root)))
    mean, along, across = jnp.mean(latent), 1 + (size - 1) * correlation, 1 - correlation
    square = jnp.sum((latent - mean) ** 2) / across + size * mean**2 / along
    return square, (size - 1) * jnp.log(across) + jnp.log(along)


def log_density(copula: AbstractCopula, exponentials: Float[Array, " n"], log_frailty: Array | None) -> Array:
    """The log of the copula's density at `U = 1 - exp(-exponentials)`. Gumbel's is given its frailty."""
    size = exponentials.size
    if isinstance(copula, FGM):
        return jnp.log1p(copula.dependence * jnp.prod(2 * jnp.exp(-exponentials) - 1) * (size - 1))
    if isinstance(copula, Gumbel):
        assert log_frailty is not None
        depth = flipped(exponentials)
        exponent = copula.dependence * (log_frailty + jnp.log(depth))
        return jnp.sum(jnp.log(copula.dependence / depth) + exponent - jnp.exp(exponent) + depth)
    lower = exponentials < 0.7
    tail, sign = jnp.where(lower, -jnp.expm1(-exponentials), jnp.exp(-exponentials)), jnp.where(lower, 1.0, -1.0)
    if isinstance(copula, Gaussian):
        latent = sign * ndtri(tail)
        square, log_determinant = _quadratic_form(latent, copula.dependence)
        return (jnp.sum(latent**2) - square - log_determinant) / 2
    assert isinstance(copula, StudentT)
    dof = copula.dof
    latent = sign * student_t.quantile(tail, dof)
    square, log_determinant = _quadratic_form(latent, copula.dependence)
    constant = jax.lax.lgamma((dof + size) / 2) - jax.lax.lgamma(dof / 2) - size / 2 * jnp.log(dof * jnp.pi)
    joint = constant - log_determinant / 2 - (dof + size) / 2 * jnp.log1p(square / dof)
    return joint - jnp.sum(student_t.log_density(latent, dof))
