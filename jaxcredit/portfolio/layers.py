"""The expected loss of a layer of the pool, and the part of it that recoveries have paid down."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import InputError, Numbers, checked, common_shape, host_numbers, is_traced
from jaxcredit.portfolio.copula import Plan
from jaxcredit.portfolio.engine import Lattice, lattice_law
from jaxcredit.portfolio.factor import Scenarios
from jaxcredit.portfolio.pool import Pool


def checked_strikes(attach: Numbers, detach: Numbers) -> tuple[Array, Array]:
    """Attachment and detachment points, as fractions of the pool."""
    strikes = checked("attach", attach, at_least=0, below=1), checked("detach", detach, above=0, at_most=1)
    common_shape(attach=strikes[0], detach=strikes[1])
    if not is_traced((attach, detach)):
        lower, upper = map(
            np.ravel, np.broadcast_arrays(host_numbers("attach", attach), host_numbers("detach", detach))
        )
        if (wrong := np.flatnonzero(lower >= upper)).size:
            raise InputError(f"attach must be below detach, got {lower[wrong[0]]:g} and {upper[wrong[0]]:g}")
    return strikes


def _with_start(start: Array, later: Array) -> Array:
    return jnp.concatenate([start[..., None], later], axis=-1)


def _taken(amount: Array, lower: Array, upper: Array) -> Array:
    return jnp.where(amount < lower, 0.0, jnp.where(amount < upper, amount - lower, upper - lower))


def layer_losses(pool: Pool, law: Lattice, attach: Array, detach: Array) -> Float[Array, "*layers dates+1"]:
    """The expected loss of each layer today and at each date, as a fraction of the pool."""
    realised = pool.realised_loss / pool.original_notional
    later = law.layer_mean(attach - realised, detach - realised)
    # Rounding can leave a remote layer just below 0.
    later = later - jax.lax.stop_gradient(jnp.minimum(later, 0))
    return _with_start(_taken(realised, attach, detach), later)


def layer_write_downs(
    pool: Pool, scenarios: Scenarios, law: Lattice, attach: Array, detach: Array, plan: Plan
) -> Float[Array, "*layers dates+1"]:
    """Like `layer_losses` for the recovered amounts, which eat into the structure from the top."""
    realised = pool.realised_recovery / pool.original_notional
    amounts = pool.notional * pool.recovery / pool.original_notional
    lower, upper, largest = 1 - detach - realised, 1 - attach - realised, jnp.sum(amounts)
    mean = jnp.sum(amounts[:, None] * jnp.sum(scenarios.weights * scenarios.probabilities, axis=-1), axis=0)
    # A layer that no recovery can reach, or none can pass, needs no distribution.
    above, whole = lower >= largest, (lower <= 0) & (upper >= largest)
    simple = jnp.where(above[..., None], 0.0, mean - lower[..., None])

    def from_distribution() -> Array:
        if plan.recovered is not None:
            return lattice_law(scenarios, amounts, plan.recovered).layer_mean(lower, upper)
        ratio = largest / law.largest
        offsets = None if law.offsets is None else law.offsets * ratio
        return Lattice(law.probabilities, law.unit * ratio, offsets, largest).layer_mean(lower, upper)

    if plan.recovered is None:
        general = from_distribution()
    else:
        general = jax.lax.cond(jnp.all(above | whole), lambda: simple, jax.checkpoint(from_distribution))
    return _with_start(_taken(realised, 1 - detach, 1 - attach), jnp.where((above | whole)[..., None], simple, general))
