"""Tranches that past defaults have left nothing of."""

from typing import Any

import numpy as np

from jaxcredit.checks import known_value
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.instruments.tranche_quotes import layer_labels
from jaxcredit.portfolio.pool import Pool


def is_exhausted(width: Any, gone: Any) -> Any:
    """Whether what is left of a layer is only rounding error. Both are fractions of the pool."""
    return (gone > width / 2) & (width - gone <= 16 * float(np.finfo(width.dtype).eps))


def exhausted_tranches(pool: Pool, tranche: Tranche) -> dict[int, str]:
    """The position of each exhausted tranche, with the reason. Traced values give none."""
    known = [known_value(part) for part in (pool.realised_loss, pool.realised_recovery)]
    if not any(known):
        return {}
    known += map(known_value, (pool.notional, tranche.attach, tranche.detach))
    if len(values := [part for part in known if part is not None]) < len(known):
        return {}
    lost, recovered = np.array(values[:2]) / (values[0] + values[1] + values[2].sum())
    attach, detach = map(np.ravel, values[3:])
    paid_down = recovered * tranche.write_down
    left = np.clip(1 - paid_down, attach, detach) - np.clip(lost, attach, detach)
    cause = f"lost {100 * lost:.4g}%" + (f" and paid down {100 * paid_down:.4g}%" if paid_down else "")
    labels = layer_labels(attach, detach)
    return {
        row: f"the {labels[row]} tranche is exhausted: past defaults have {cause} of the pool"
        for row in np.flatnonzero(is_exhausted(detach - attach, detach - attach - left)).tolist()
    }
