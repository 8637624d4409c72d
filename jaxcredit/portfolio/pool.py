"""A pool of names, each with its own curve, notional and recovery."""

import collections
import numbers
from collections.abc import Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.checks import (
    InputError,
    Numbers,
    broadcast,
    check_type,
    checked,
    checked_scalar,
    common_shape,
    host_numbers,
    is_traced,
)
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.portfolio.grid import LossGrid, blind_grid, counting_grid, grid_for
from jaxcredit.precision import float_type


def known_value(value: Any) -> np.ndarray | None:
    """The numbers in `value` if they exist yet: they do under `grad`, but not under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None or is_traced(value) else np.asarray(jax.device_get(value), float_type())


@final
class Pool(eqx.Module):
    """Names that each lose `notional (1 - recovery)` at default. `curves` has a row for each, or one for all.

    `realised_loss` and `realised_recovery` are the money lost and recovered on names that have already left
    the pool. Losses and strikes are fractions of the original size: the notionals plus those two.

    Where the losses are whole multiples of one unit the loss distribution is exact. Otherwise it is bucketed,
    keeping the expected loss, on `loss_steps` steps up to the largest possible loss.
    """

    curves: HazardCurve
    recovery: Float[Array, " names"]
    notional: Float[Array, " names"]
    realised_loss: Float[Array, ""]
    realised_recovery: Float[Array, ""]
    names: tuple[str, ...] | None = eqx.field(static=True)
    loss_steps: int | None = eqx.field(static=True)
    # The grids of the loss and of the recovered amount. The second is None where the first serves both.
    grids: tuple[LossGrid, LossGrid | None] = eqx.field(static=True)

    def __init__(
        self,
        curves: HazardCurve,
        recovery: Numbers = 0.4,
        notional: Numbers = 1.0,
        *,
        names: Sequence[str] | None = None,
        realised_loss: Numbers = 0.0,
        realised_recovery: Numbers = 0.0,
        loss_steps: int | None = None,
    ):
        check_type("curves", curves, HazardCurve, "a HazardCurve; HazardCurve.stack joins several")
        recoveries = checked("recovery", recovery, at_least=0, at_most=1)
        notionals = checked("notional", notional, at_least=0)
        labels = np.zeros(() if names is None else len(names))
        rows = np.zeros(curves.hazards.shape[:-1])
        shape = common_shape(curves=rows, recovery=recoveries, notional=notionals, names=labels) or (1,)
        if len(shape) != 1 or shape == (0,) or (names is not None and labels.shape != shape):
            raise InputError(f"a pool needs one curve, recovery, notional and label for each name, got shape {shape}")
        if loss_steps is not None and not (isinstance(loss_steps, numbers.Integral) and loss_steps >= 1):
            raise InputError(f"loss_steps must be a whole number of at least 1, got {loss_steps!r}")
        if not is_traced(notional) and not host_numbers("notional", notional).any():
            raise InputError("at least one notional must be above 0")
        self.curves, self.recovery, self.notional = curves, broadcast(recoveries, shape), broadcast(notionals, shape)
        self.realised_loss = checked_scalar("realised_loss", realised_loss, at_least=0)
        self.realised_recovery = checked_scalar("realised_recovery", realised_recovery, at_least=0)
        self.names = None if names is None else _distinct(names)
        self.loss_steps = None if loss_steps is None else int(loss_steps)
        # One traced number for all names cannot change which losses are equal, so any value stands in.
        known = [
            np.asarray(0.5, float_type()) if is_traced(given) and array.ndim == 0 else known_value(given)
            for given, array in ((recovery, recoveries), (notional, notionals))
        ]
        self.grids = _grids(known[0], known[1], shape[0], self.loss_steps)

    @property
    def size(self) -> int:
        """The number of names."""
        return self.notional.shape[-1]

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or their positions if none were given."""
        return self.names or tuple(map(str, range(self.size)))

    @property
    def original_notional(self) -> Float[Array, ""]:
        """The pool's size before any default, in money."""
        return jnp.sum(self.notional) + self.realised_loss + self.realised_recovery

    @property
    def losses(self) -> Float[Array, " names"]:
        """What each name's default loses, as a fraction of the original size."""
        return self.notional * (1 - self.recovery) / self.original_notional

    def position(self, name: str | int) -> int:
        """The row of a name, given by its label or its position."""
        if isinstance(name, str) and name in self.labels:
            return self.labels.index(name)
        if isinstance(name, numbers.Integral) and not isinstance(name, bool) and 0 <= name < self.size:
            return int(name)
        raise InputError(f"{name!r} is not one of the pool's names, nor a position from 0 to {self.size - 1}")

    def after_default(self, name: str | int, recovery: float | None = None) -> "Pool":
        """The pool without a name that has defaulted and settled at `recovery`, its own by default."""
        row, host = self.position(name), jax.device_get(self)
        settled = host_numbers("recovery", host.recovery[row] if recovery is None else recovery, at_least=0, at_most=1)
        kept, hazards = np.arange(self.size) != row, host.curves.hazards
        return Pool(
            HazardCurve(host.curves.times, hazards[kept] if hazards.shape[:-1] == kept.shape else hazards),
            host.recovery[kept],
            host.notional[kept],
            names=self.names and self.names[:row] + self.names[row + 1 :],
            realised_loss=host.realised_loss + host.notional[row] * (1 - settled),
            realised_recovery=host.realised_recovery + host.notional[row] * settled,
            loss_steps=self.loss_steps,
        )

    def current_grids(self) -> tuple[LossGrid, LossGrid | None]:
        """The grids for the present recoveries and notionals, which `jax.tree.map` may have changed."""
        if is_traced((self.recovery, self.notional)):
            return self.grids
        return _grids(known_value(self.recovery), known_value(self.notional), self.size, self.loss_steps)


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    labels = tuple(map(str, names))
    label, count = collections.Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"names must be distinct, but {label!r} appears {count} times")
    return labels


def _grids(
    recovery: np.ndarray | None, notional: np.ndarray | None, size: int, steps: int | None
) -> tuple[LossGrid, LossGrid | None]:
    shared = recovery is not None and np.ptp(recovery) == 0 and recovery.max() < 1
    if recovery is None or notional is None:
        return blind_grid(size, steps), None if shared else blind_grid(size, steps)
    if shared and np.ptp(notional) == 0 and (steps is None or steps >= size):
        return counting_grid(size), None
    lost, recovered = (np.broadcast_to(notional * part, size) for part in (1 - recovery, recovery))
    return grid_for(lost, steps), None if shared else grid_for(recovered, steps)
