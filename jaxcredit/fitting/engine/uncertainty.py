"""How sure a least-squares fit is, from its Jacobian at the optimum: the normal (Laplace) approximation."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.numerics.safe import log1p_ratio

# A 90% band reaches this many standard deviations to each side.
BAND = 1.6448536269514722
# An outlier misses by over this many standard deviations.
OUTLYING = 3.0


class NoiseScale(NamedTuple):
    """An unknown factor on every quote's noise. It is 1 until the errors say otherwise.

    With S the sum of squared errors in units of the assumed noise, its square is `(c + S) / (c + m)`: the assumption
    counts as c quotes, and m quotes are left once the parameters have taken theirs. Holding 1 / c lets 0 stand for a
    noise that is known.
    """

    inverse_count: Float[Array, ""]
    spare_quotes: Float[Array, ""]

    def residuals(self, errors: Float[Array, " quotes"]) -> Float[Array, " quotes"]:
        """Rows whose squares sum to `(c + m) log(1 + S / c)`, which is the cost at the best factor.

        The factor thereby moves with the quotes, and the derivatives of the optimum include that.
        """
        gain = 1 + self.spare_quotes * self.inverse_count
        return errors * jnp.sqrt(gain * log1p_ratio(jnp.sum(errors**2) * self.inverse_count))

    def factor(self, errors: Float[np.ndarray, " quotes"]) -> float:
        """The best factor for these errors."""
        return float(np.sqrt((1 + errors @ errors * self.inverse_count) / (1 + self.spare_quotes * self.inverse_count)))

    def without_each(self, errors: Float[np.ndarray, " quotes"], kept: np.ndarray) -> Float[np.ndarray, " quotes"]:
        """The squared factor with each quote left out, over that with all. `kept` is 1 less the quote's leverage.

        A far-off quote would otherwise inflate the noise against which it is judged.
        """
        total, inverse = errors @ errors, self.inverse_count
        squares = (1 + np.maximum(total - errors**2 / kept, 0) * inverse) / (1 + total * inverse)
        return squares * (1 + self.spare_quotes * inverse) / (1 + np.maximum(self.spare_quotes - kept, 0) * inverse)

    def widening(self) -> float:
        """How much wider a band must be because the factor is only estimated: Student's quantile over the normal's."""
        inverse = float(self.inverse_count / (1 + self.spare_quotes * self.inverse_count))
        return 1 + (BAND**2 + 1) / 4 * inverse + (5 * BAND**4 + 16 * BAND**2 + 3) / 96 * inverse**2


def posterior_covariance(
    rows: Float[np.ndarray, "rows n"], prior: Float[np.ndarray, "n n"]
) -> Float[np.ndarray, "n n"]:
    """`(J'J + prior^-1)^-1` for a Jacobian J in standard deviations, without forming the ill-conditioned J'J."""
    root = np.linalg.cholesky(prior)
    triangle = np.asarray(np.linalg.qr(np.vstack([rows @ root, np.eye(len(root))]), mode="r"))
    half = np.linalg.solve(triangle.T, root.T)
    return half.T @ half


def variances(slopes: Float[np.ndarray, "... n"], covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "..."]:
    """The variance of figures that have these derivatives in the parameters."""
    return np.maximum(np.sum(slopes @ covariance * slopes, axis=-1), 0.0)


def trimmed(errors: Float[np.ndarray, " quotes"]) -> Float[np.ndarray, " quotes"]:
    """Errors in units of their assumed noise, with a typical one in place of each outlier."""
    # The limit grows from the closest quarter, so that it holds even where nearly half of the quotes are far off.
    misses = np.abs(errors)
    typical = float(np.quantile(misses, 0.25)) / 0.3186
    for _ in range(3):
        near = misses <= OUTLYING * max(typical, 1.0)
        typical = float(np.median(misses[near])) / 0.6745
    return np.where(near, errors, typical)
