"""The terms that make a bond more than a fixed-coupon bullet, as a user states them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, final

from jaxcredit.checks import FREQUENCIES, InputError, check_choice, check_type, host_numbers
from jaxcredit.instruments.dates import DateLike, day_count_name

# A date for `Bond.from_dates`, and years for `Bond.from_years`.
When: TypeAlias = DateLike | float

STYLES = ("american", "bermudan", "coupon_dates")
INDICES = ("overnight", "term")
MAX_MARGIN = 0.5


def _one_number(name: str, value: Any, **limits: float) -> None:
    if value is None or host_numbers(name, value, **limits).ndim:
        raise InputError(f"{name} must be one number, got {value!r}")


@final
@dataclasses.dataclass(frozen=True)
class Call:
    """The issuer's right to repay at `price` per 100 of outstanding face, plus accrued interest.

    `style` is "american" (any day from `date`), "bermudan" (on `date` only) or "coupon_dates" (on `date` and each
    coupon date after it). A right that lasts ends at `until`, or else where the next lasting call begins, so a list
    of calls is a step-down schedule. With a decimal `make_whole_spread`, the issuer pays the greater of `price`
    and the remaining payments discounted at the curve plus that spread.
    """

    date: When
    price: float = 100.0
    style: str = "american"
    until: When | None = None
    make_whole_spread: float | None = None

    def __post_init__(self) -> None:
        _one_number("a call's price", self.price, above=2, at_most=1000)
        check_choice("a call's style", self.style, STYLES)
        if self.make_whole_spread is not None:
            _one_number("make_whole_spread", self.make_whole_spread, at_least=0, at_most=0.1)


@final
@dataclasses.dataclass(frozen=True)
class Put:
    """The holder's right to be repaid at `price` per 100 of outstanding face, plus accrued interest.

    `style` and `until` are as in `Call`, but a put is for one day by default.
    """

    date: When
    price: float = 100.0
    style: str = "bermudan"
    until: When | None = None

    def __post_init__(self) -> None:
        _one_number("a put's price", self.price, above=2, at_most=1000)
        check_choice("a put's style", self.style, STYLES)


@final
@dataclasses.dataclass(frozen=True)
class Floating:
    """Coupons of an index plus a decimal `margin`, with no floor. The bond's `coupon` is the rate being paid now.

    `index` is "overnight", compounded over the period, or "term", set at its start. With a `start`, the bond pays
    its fixed coupon until then. `frequency` and `day_count` are those of the floating coupons, if not the bond's.
    """

    margin: float
    start: When | None = None
    index: str = "overnight"
    frequency: int | None = None
    day_count: str | None = None

    def __post_init__(self) -> None:
        _one_number("margin", self.margin, at_least=-MAX_MARGIN, at_most=MAX_MARGIN)
        check_choice("index", self.index, INDICES)
        if self.frequency is not None:
            check_choice("frequency", self.frequency, FREQUENCIES)
        if self.day_count is not None:
            day_count_name(self.day_count)


Rights: TypeAlias = Call | Put | Sequence[Call | Put] | None
Dated: TypeAlias = Mapping[Any, float] | None


class Features(NamedTuple):
    """One bond's terms beyond its schedule. `Bond.from_dates` describes them."""

    exercise: tuple[Call | Put, ...] = ()
    floating: Floating | None = None
    coupon_steps: Dated = None
    sinking: Dated = None

    @classmethod
    def checked(cls, exercise: Any, floating: Any, coupon_steps: Any, sinking: Any) -> "Features":
        """From one contract's share of the arguments of a constructor."""
        check_type("floating", floating, (Floating, type(None)), "a Floating, such as Floating(0.01)")
        for name, dated in (("coupon_steps", coupon_steps), ("sinking", sinking)):
            check_type(name, dated, (Mapping, type(None)), "a dictionary from dates to numbers")
        return cls(exercise.rights, floating, coupon_steps, sinking)


@dataclasses.dataclass(frozen=True)
class _Schedule:
    """One bond's rights, hidden from NumPy's broadcasting."""

    rights: tuple[Call | Put, ...]


def schedules(exercise: Rights | Sequence[Rights]) -> _Schedule | list[_Schedule]:
    """A flat list of rights is one schedule, for every bond. A list that holds lists or None has one for each."""

    def one(rights: Any) -> _Schedule:
        listed = tuple(rights) if isinstance(rights, list | tuple) else () if rights is None else (rights,)
        for right in listed:
            check_type("each entry of exercise", right, (Call, Put), "a Call or a Put")
        return _Schedule(listed)

    if isinstance(exercise, list | tuple) and any(item is None or isinstance(item, list | tuple) for item in exercise):
        return [one(rights) for rights in exercise]
    return one(exercise)
