"""Shocks, and the scenarios that they make up."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, final

import numpy as np

from jaxcredit.checks import InputError, check_type, host_numbers, warn_if_not_decimal
from jaxcredit.instruments.dates import parse_tenor

# Years and the move there, shortest first. One entry alone is a parallel move.
RateMoves = tuple[tuple[float, float], ...]

_LIMITS: dict[str, dict[str, float]] = {
    "spread": {"above": -10, "below": 10},
    "relative_spread": {"above": -1, "at_most": 100},
    "recovery": {"at_least": 0, "at_most": 1},
}


@final
@dataclasses.dataclass(frozen=True)
class Shock:
    """One instant move of the market. Shocks with the same `scenario` name happen together.

    All sizes are decimals. An issuer's par CDS spreads s become `s + spread` or `s (1 + relative_spread)`.
    `rate` moves the default-free curve: one number, or a mapping such as `{"2Y": 0.0, "10Y": 0.005}`.
    `recovery` is the new recovery, with par spreads held. With `default`, the issuer defaults now and pays it.

    With no `issuer`, a shock is for all. An issuer's own shock replaces that for all, and is not added to it.
    """

    scenario: str
    issuer: str | None = None
    _: dataclasses.KW_ONLY
    spread: float | None = None
    relative_spread: float | None = None
    rate: float | Mapping[str, float] | Mapping[float, float] | None = None
    recovery: float | None = None
    default: bool | None = None
    place: str = dataclasses.field(default="", repr=False, compare=False)  # the file and row, for messages

    def __post_init__(self) -> None:
        if not (isinstance(self.scenario, str) and self.scenario.strip()):
            raise InputError(f"scenario must be a name, got {self.scenario!r}")
        check_type("issuer", self.issuer, (str, type(None)), "a name, or None for all")
        check_type("default", self.default, (bool, np.bool_, type(None)), "True or False")
        for name, limits in _LIMITS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _number(name, value, **limits))
        if self.spread and self.relative_spread:
            raise InputError("spreads move by an amount or by a share of themselves, not both")
        self.rate_moves()
        if self.spread and not self.place:
            warn_if_not_decimal("spread", self.spread, 0.5)

    def rate_moves(self) -> list[tuple[float | None, float]]:
        """Each tenor in years with its move. A parallel move has no tenor."""
        if self.rate is None:
            return []
        moves: Any = self.rate.items() if isinstance(self.rate, Mapping) else [(None, self.rate)]
        return [(_years(tenor), _number("rate", move, above=-0.25, below=0.25)) for tenor, move in moves]

    def error(self, message: str) -> InputError:
        """An error that says where this shock was given."""
        return InputError(f"{self.place or f'scenario {self.scenario!r}'}: {message}")


def _number(name: str, value: Any, **limits: float) -> float:
    if (number := host_numbers(f"{name}, as a decimal,", value, **limits)).ndim:
        raise InputError(f"{name} must be one number, got shape {number.shape}")
    return float(number)


def _years(tenor: str | float | None) -> float | None:
    if tenor is None:
        return None
    months, days = parse_tenor(tenor)
    if not (months or days):
        raise InputError(f"a rate's tenor must be a day or more, got {tenor!r}")
    return months / 12 + days / 365


class Credit(NamedTuple):
    """What happens to one issuer. None leaves it to a wider shock, or as it is."""

    spreads: tuple[float, float] | None = None  # the amount, and the share
    recovery: float | None = None
    default: bool | None = None


class StressScenario(NamedTuple):
    """All shocks of one name. `credit` is by issuer, with "" for all."""

    name: str
    rates: RateMoves
    credit: dict[str, Credit]
    shocks: list[Shock]

    def credit_of(self, keys: Sequence[str]) -> Credit:
        """What happens to a curve with these names, of which later ones outrank earlier ones."""
        given = [Credit(), *(self.credit[key] for key in keys if key in self.credit)]
        latest: Any = (next((x for x in column[::-1] if x is not None), None) for column in zip(*given, strict=True))
        return Credit._make(latest)

    def describe(self) -> str:
        """The shocks in words."""
        return "; ".join(dict.fromkeys(filter(None, map(_described, self.shocks)))) or "nothing moves"


def _described(shock: Shock) -> str:
    words = [f"spreads {1e4 * shock.spread:+,g} bp"] if shock.spread else []
    words += [f"spreads {100 * shock.relative_spread:+g}%"] if shock.relative_spread else []
    if shock.issuer and not words and not shock.default and 0 in (shock.spread, shock.relative_spread):
        words.append("spreads unchanged")
    if isinstance(shock.rate, Mapping):
        words.append("rates " + ", ".join(f"{tenor} {1e4 * move:+g} bp" for tenor, move in shock.rate.items()))
    elif shock.rate and not shock.issuer:
        words.append(f"rates {1e4 * shock.rate:+g} bp")
    words += ["default"] if shock.default else []
    words += [] if shock.recovery is None else [f"recovery {100 * shock.recovery:g}%"]
    return f"{shock.issuer}: {', '.join(words)}" if shock.issuer and words else ", ".join(words)


def scenarios_of(shocks: Sequence[Shock], key: Callable[[str], str]) -> list[StressScenario]:
    """The scenarios in order of first mention. `key` is equal for spellings of one issuer. Contradictions raise."""
    named: dict[str, list[Shock]] = {}
    for shock in shocks:
        check_type("each shock", shock, Shock, "a Shock")
        named.setdefault(" ".join(shock.scenario.casefold().split()), []).append(shock)
    if not named:
        raise InputError("there must be at least one shock")
    return [StressScenario(own[0].scenario, _rates(own), _credit(own, key), own) for own in named.values()]


def _contradiction(shock: Shock, earlier: Shock, what: str) -> InputError:
    other = earlier.place.rpartition(", ")[2] or "another shock"
    return shock.error(f"contradicts {other} on {what} in {shock.scenario!r}; shocks do not add up, so give one")


def _rates(shocks: Sequence[Shock]) -> RateMoves:
    given: dict[float | None, tuple[float, Shock]] = {}
    for shock in shocks:
        for years, move in [] if shock.issuer else shock.rate_moves():
            if given.setdefault(years, (move, shock))[0] != move:
                raise _contradiction(shock, given[years][1], "rates")
    for shock in shocks:
        if shock.issuer and any(move != given.get(years, (0.0,))[0] for years, move in shock.rate_moves()):
            raise shock.error("rates are the same for all issuers; give their shock with no issuer")
    parallel, source = given.get(None, (0.0, shocks[0]))
    by_tenor = tuple(sorted((years, move) for years, (move, _) in given.items() if years is not None))
    if not any(move for _, move in by_tenor):
        return ((1.0, parallel),) if parallel else ()
    if parallel:
        raise source.error(f"rates move both in parallel and by tenor in {source.scenario!r}; give one of the two")
    return by_tenor


def _credit(shocks: Sequence[Shock], key: Callable[[str], str]) -> dict[str, Credit]:
    given: dict[str, dict[str, tuple[Any, Shock]]] = {}
    for shock in shocks:
        own, whose = given.setdefault(key(shock.issuer or ""), {}), shock.issuer or "all issuers"
        moves = shock.spread is not None or shock.relative_spread is not None
        spreads = (shock.spread or 0.0, shock.relative_spread or 0.0) if moves else None
        for name, value in Credit(spreads, shock.recovery, shock.default)._asdict().items():
            if value is not None and own.setdefault(name, (value, shock))[0] != value:
                raise _contradiction(shock, own[name][1], f"the {name} of {whose}")
        if own.get("default", (False,))[0] and any(own.get("spreads", ((),))[0]):
            raise shock.error(
                f"a default of {whose} leaves no spread to move in {shock.scenario!r}; give one of the two"
            )
    for own in given.values():
        if own.get("recovery", (0,))[0] == 1 and not own.get("default", (False,))[0]:
            raise own["recovery"][1].error("a recovery of 100% leaves no spread to hold; it goes only with a default")
    return {issuer: Credit(**{name: value for name, (value, _) in own.items()}) for issuer, own in given.items()}
