"""Learns a normal prior from many fits of one model (empirical Bayes).

Each fit enters as a quadratic: its likelihood, linearised at its optimum. Expectation-maximisation on those needs
no pricing, so it can run until it settles between two rounds of real fits.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_PASSES = 40
# The starting prior counts as this many members, and the whole population as this many members of each group.
_STARTING_MEMBERS = 8.0
_SHARED_MEMBERS = 4.0
# A member is set apart if the starting prior explains its quotes this much better, in log likelihood.
_APART = 4.0


class Evidence(NamedTuple):
    """The log likelihood of each member at position u is `pull . u - u' precision u / 2`, up to a constant."""

    precision: Float[np.ndarray, "members n n"]
    pull: Float[np.ndarray, "members n"]

    def posterior(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each member's posterior mean and covariance, and the log likelihood of its quotes, under a prior."""
        firmness = np.linalg.inv(covariance)
        spread = np.linalg.inv(self.precision + firmness)
        held = np.einsum("mij,mj->mi", self.precision, np.broadcast_to(mean, self.pull.shape))
        step = np.einsum("mij,mj->mi", spread, self.pull - held)
        fit = np.sum((self.pull - held / 2) * mean + (self.pull - held) * step / 2, axis=1)
        return mean + step, spread, fit + (np.linalg.slogdet(spread)[1] - np.linalg.slogdet(covariance)[1]) / 2


class Population(NamedTuple):
    """The mean of each group, the covariance within a group, and the members that are like no others."""

    means: Float[np.ndarray, "groups n"]
    covariance: Float[np.ndarray, "n n"]
    apart: Bool[np.ndarray, " members"]


def learn(
    evidence: Evidence,
    groups: Int[np.ndarray, " members"],
    count: int,
    mean: np.ndarray,
    covariance: np.ndarray,
    last: Population | None,
) -> Population:
    """The `count` groups that best explain the evidence, near a starting prior and from the `last` estimate."""
    means, within = (np.tile(mean, (count, 1)), covariance) if last is None else last[:2]
    alone = evidence.posterior(mean, covariance)[2]
    for _ in range(_PASSES):
        centres, spreads, likelihood = evidence.posterior(means[groups], within)
        apart = likelihood < alone - _APART
        centres, spreads, own = centres[~apart], spreads[~apart], groups[~apart]
        shared = (centres.sum(axis=0) + mean) / (len(own) + 1)
        totals = np.eye(count)[own].T @ centres
        means = (totals + _SHARED_MEMBERS * shared) / (np.bincount(own, minlength=count) + _SHARED_MEMBERS)[:, None]
        gaps = centres - means[own]
        within = (gaps.T @ gaps + spreads.sum(axis=0) + _STARTING_MEMBERS * covariance) / (len(own) + _STARTING_MEMBERS)
    return Population(means, within, apart)
