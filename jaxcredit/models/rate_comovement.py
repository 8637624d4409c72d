"""What common jumps of the short rate and the intensity take from a floating coupon."""

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.copulas.base import AbstractCopula
from jaxcredit.copulas.jump_loss import added_jump_loss
from jaxcredit.models.cir import CIRFactor
from jaxcredit.numerics.interpolation import basis, chebyshev_points
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.safe import matmul
from jaxcredit.numerics.time_grid import NODES, TimeGrid

_LENGTHS = 10


@final
class RateComovement(eqx.Module):
    """An issuer is likelier to survive where rates have not jumped, so the coupons it pays are below the forwards."""

    intensity: CIRFactor
    short_rate: CIRFactor
    jump_rate: Float[Array, ""]
    copula: AbstractCopula

    def log_growth(self, grid: TimeGrid, starts: Array, ends: Array, in_advance: Array) -> Float[Array, "*periods"]:
        """`jump_rate int [L(B(u), C(u)) - L(B(u), C(u - d))] du` for a period of length d; the diffusions cancel.

        L is `added_jump_loss`, and B and C are the two factors' loadings times their jump means, with C = 0 before 0.
        The integral runs to the period's end: from 0 for an overnight rate, and from d for one set in advance.
        """
        longest = jax.lax.stop_gradient(jnp.max(ends - starts, initial=0.25))
        lengths = longest * chebyshev_points(_LENGTHS).astype(longest.dtype)[:, None]
        nodes, weights = (part.astype(longest.dtype) for part in gauss_legendre(8))
        late = jnp.concatenate([grid.times + lengths, nodes * lengths], axis=1)
        early = jnp.maximum(late - lengths, 0.0)
        own = self.intensity.jump_mean * self.intensity.loading(late.ravel())[0]
        rate = self.short_rate.jump_mean * self.short_rate.loading(jnp.stack([late, early]).ravel())[0]
        losses = added_jump_loss(self.copula, jnp.tile(own, 2), rate)[0].reshape(2, *late.shape)
        gaps = self.jump_rate * (losses[0] - losses[1])
        before, within = grid.running_mean(gaps[:, :NODES]), lengths[:, 0] * matmul(gaps[:, NODES:], weights)
        at_starts = starts[..., None] * matmul(basis(NODES, grid.warp.positions(starts)), before.T)
        tabled = at_starts + (1 - in_advance[..., None]) * within
        return jnp.sum(basis(_LENGTHS, (ends - starts) / longest) * tabled, axis=-1)
