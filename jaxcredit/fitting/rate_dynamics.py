"""The rate factor of a fit to bonds with calls or puts. One day's prices do not reveal it, so it is held."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax

from jaxcredit.checks import InputError, checked_scalar, host_numbers
from jaxcredit.curves.discount import DiscountCurve

if TYPE_CHECKING:
    from jaxcredit.fitting.task import Settings

RATE_VOLATILITY, RATE_MEAN_REVERSION = 0.01, 0.03
# This far above its floor a square-root factor is nearly normal, and rates can fall well below 0.
_LEVEL = 0.25
_USUAL_RATE = 0.04
_X0, _REVERSION, _MEAN, _VOLATILITY, _JUMP, _SHIFT = (
    f"short_rate.{field}" for field in ("x0", "mean_reversion", "long_run_mean", "volatility", "jump_mean", "shift")
)


def check_rate_dynamics(volatility: float | None, mean_reversion: float | None) -> None:
    """Raise unless these are a normal volatility, as a decimal, and a mean reversion."""
    for name, value, most in (("rate_volatility", volatility, 0.1), ("rate_mean_reversion", mean_reversion, 5.0)):
        if value is not None:
            checked_scalar(name, value)
            if not 0 <= host_numbers(name, value) <= most:
                example = "100 bp is 0.01" if name == "rate_volatility" else "0.03 is usual"
                raise InputError(f"{name} must be from 0 to {most:g}, got {value:g}; {example}")


class RateDynamics(NamedTuple):
    """A fit's `fixed`, `bounds` and `prior` with the rate factor's added, and where its dynamics come from.

    A source is "default", "given", "history", "fixed" (by the parameter's name) or "fitted" (given bounds or a prior).
    """

    choices: dict[str, Any]
    ignores_curve: bool  # whether the curve's pillars have nothing left to inform
    volatility_source: str
    mean_reversion_source: str

    @classmethod
    def chosen(cls, settings: "Settings", curve: DiscountCurve | None) -> "RateDynamics":
        """Values fixed by name come first, then the two keywords, then a history, then the defaults."""
        volatility, reversion = settings.rate_volatility, settings.rate_mean_reversion
        replaced = [] if volatility is None else [_X0, _MEAN, _VOLATILITY, _JUMP, _SHIFT]
        dropped = {*replaced, *([] if reversion is None else [_REVERSION])} & set(settings.learned)
        held = {name: value for name, value in (settings.fixed or {}).items() if name not in dropped}
        taken = {*held, *(settings.bounds or ()), *(settings.prior or ())}

        def source(name: str, given: float | None) -> str:
            if name in held:
                return "history" if name in settings.learned else "fixed"
            return "fitted" if name in taken else "default" if given is None else "given"

        fixed = {_REVERSION: RATE_MEAN_REVERSION if reversion is None else reversion, _JUMP: 0.0}
        bounds, prior = {}, {}
        if _VOLATILITY not in taken:
            if (level := held.get(_X0, held.get(_MEAN) or _LEVEL)) <= 0:
                raise InputError(f"a rate factor at {level:g} has no normal volatility; fix {_VOLATILITY} as well")
            fixed |= {_X0: level, _VOLATILITY: (RATE_VOLATILITY if volatility is None else volatility) / level**0.5}
            if curve is not None:
                fixed |= {_MEAN: level, _SHIFT: float(jax.device_get(curve.zero_rates)[0]) - level}
            else:
                # The level and slope of rates must come from the bonds themselves.
                bounds = {_SHIFT: (-level - 0.05, -level + 0.3), _MEAN: (0.0, 4 * level)}
                prior = {_SHIFT: _USUAL_RATE - level, _MEAN: level}

        def added(own: Mapping[str, Any] | None, entries: dict[str, Any]) -> dict[str, Any]:
            return {name: entry for name, entry in entries.items() if name not in taken} | dict(own or {})

        choices = {"fixed": added(held, fixed), "bounds": added(settings.bounds, bounds)}
        choices["prior"] = added(settings.prior, prior)
        return cls(choices, _SHIFT in fixed, source(_VOLATILITY, volatility), source(_REVERSION, reversion))

    def record(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        """The dynamics of a fitted model, with their sources. The volatility is today's, and counts the jumps."""
        variance = parameters[_VOLATILITY] ** 2 * parameters[_X0] + 2 * parameters["jump_rate"] * parameters[_JUMP] ** 2
        return {
            "volatility_bp": 1e4 * math.sqrt(variance),
            "volatility_source": self.volatility_source,
            "mean_reversion": parameters[_REVERSION],
            "mean_reversion_source": self.mean_reversion_source,
        }

    def note(self, parameters: Mapping[str, float]) -> str:
        """`record` as a sentence."""
        used = self.record(parameters)

        def origin(source: str, flag: str) -> str:
            return {
                "default": f"the default; see {flag}",
                "given": "as given",
                "history": "learned from the history",
                "fixed": "from the fixed short_rate values",
                "fitted": "fitted, as its bounds or prior ask",
            }[source]

        return (
            f"Calls and puts are valued at a rate volatility of {used['volatility_bp']:.0f} bp "
            f"({origin(self.volatility_source, '--rate-volatility-bp')}) and a mean reversion of "
            f"{used['mean_reversion']:.3g} ({origin(self.mean_reversion_source, '--rate-mean-reversion')})."
        )
