"""The noise that is assumed of quotes, before their errors say how far to scale it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.fitting.engine.uncertainty import NoiseScale
from jaxcredit.precision import float_type
from jaxcredit.pricing.bonds import BASIS_POINT

# Quotes scatter by a few basis points, and by a share of the issuer's spread. CDS alone lie closer to one curve.
_BOND_NOISE = 3.0, 0.05
_SWAP_NOISE = 1.0, 0.03
# An option's premium is good to a part of a basis point, and to a share of itself.
_PREMIUM_NOISE = 0.3, 0.02
# Prices per 100 are no sharper than this, however short the bond.
_TICK = 0.02
# A distressed bond's price is unsure by this share of what default risk takes off it.
_DISTRESS_SHARE = 0.03
_DISTRESS_BP = 2000.0
# The assumption counts as this many quotes, and as fewer once there are more than that.
_ASSUMED_QUOTES = 4.0


def usual_noise_bp(level_bp: Float[Array, ""], has_bonds: bool) -> Float[Array, ""]:
    """The scatter of the quotes of an issuer whose spreads are near `level_bp`."""
    floor, share = _BOND_NOISE if has_bonds else _SWAP_NOISE
    return jnp.sqrt(floor**2 + (share * level_bp) ** 2)


def premium_noise_bp(premiums: Float[Array, " options"]) -> Float[Array, " options"]:
    """The scatter of decimal option premiums, in basis points of the notional."""
    floor, share = _PREMIUM_NOISE
    return jnp.sqrt(floor**2 + (share * premiums / BASIS_POINT) ** 2)


def price_variance(level_bp: Float[Array, ""], discount: Float[Array, " bonds"]) -> Float[Array, " bonds"]:
    """The part of a bond's noise that is in price, per 100, given its `discount` to the default-free value.

    It outweighs the part in yield where a DV01 means nothing: near maturity, and in distress.
    """
    return _TICK**2 + (_DISTRESS_SHARE * discount) ** 2 * level_bp**2 / (level_bp**2 + _DISTRESS_BP**2)


def credit_level_bp(
    losses: Float[Array, " quotes"], spans: Float[Array, " quotes"], weights: Array
) -> Float[Array, ""]:
    """One spread for an issuer, from the log value that each quote loses to default over its span in years."""
    used = jnp.where(weights > 0, 1.0, 0.0)
    return jnp.sum(used * losses) / jnp.sum(used * spans) / BASIS_POINT


def noise_scale(count: int | None) -> NoiseScale:
    """The factor to be estimated from `count` quotes, or none if the noise is known."""
    # A fit uses up at most about three quotes. The exact figure needs the optimum, and would have to be differentiated.
    spare = (count or 0) * (1 - 3 / ((count or 0) + 2.5))
    # With a fixed count the assumption would be a floor, which even many sharp quotes could not get far below.
    numbers = (0.0, 0.0) if count is None else ((1 + spare / _ASSUMED_QUOTES) / _ASSUMED_QUOTES, spare)
    return NoiseScale._make(np.asarray(number, float_type()) for number in numbers)
