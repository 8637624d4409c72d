"""One issuer's calibration as asked for: quotes, curve and settings, checked."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, final

import numpy as np

from jaxcredit.checks import InputError, check_choice, check_type, host_numbers
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.engine.solver import step_limit
from jaxcredit.fitting.engine.space import Space, make_space
from jaxcredit.fitting.priors import default_parameters
from jaxcredit.fitting.problem import QuoteProblem, make_problem
from jaxcredit.instruments.quotes import BondQuotes, CDSQuotes
from jaxcredit.models.jump_diffusion import JumpDiffusion

Quotes: TypeAlias = BondQuotes | CDSQuotes


class FitOptions(TypedDict, total=False):
    """The keywords of `calibrate`, which describes them."""

    optimiser: Any
    bounds: Mapping[str, tuple[float, float]] | None
    fixed: Mapping[str, float] | None
    prior: Mapping[str, float] | None
    prior_weight: float
    curve_weight: float
    loss: str
    robust_scale_bp: float
    starts: int | None
    max_steps: int | None


@final
@dataclasses.dataclass(frozen=True)
class Settings:
    """`FitOptions` with their defaults, and the copula."""

    copula: str
    optimiser: Any = "lm"
    bounds: Mapping[str, tuple[float, float]] | None = None
    fixed: Mapping[str, float] | None = None
    prior: Mapping[str, float] | None = None
    prior_weight: float = 0.5
    curve_weight: float = 0.1
    loss: str = "squared"
    robust_scale_bp: float = 5.0
    starts: int | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, ("squared", "robust"))
        host_numbers("curve_weight", self.curve_weight, at_least=0)
        host_numbers("robust_scale_bp", self.robust_scale_bp, above=0)
        if self.starts is not None:
            host_numbers("starts", self.starts, at_least=1, at_most=10_000)
        step_limit(self.optimiser, self.max_steps)
        space = self.space(None, False)
        if self.bounds or self.fixed:
            # The model's own checks say whether both corners of the box are allowed.
            for corner in (space.lower, space.upper):
                named = dict(zip(default_parameters(self.copula), np.asarray(corner), strict=True))
                try:
                    JumpDiffusion.from_parameters(named, self.copula)
                except InputError as error:
                    raise InputError(f"a bound or fixed value is out of range: {error}") from None

    def space(self, quoted_recovery: float | None, only_swaps: bool) -> Space:
        """The parameter space. CDS quotes bring their own recovery: as the prior, or fixed if they are alone."""
        defaults, fixed = default_parameters(self.copula), dict(self.fixed or {})
        if quoted_recovery is not None:
            defaults["recovery"] = defaults["recovery"]._replace(prior=float(np.clip(quoted_recovery, 0.01, 0.94)))
            if only_swaps and not any("recovery" in (chosen or ()) for chosen in (self.bounds, self.prior)):
                fixed.setdefault("recovery", quoted_recovery)
        return make_space(defaults, bounds=self.bounds, fixed=fixed, prior=self.prior, prior_weight=self.prior_weight)


@final
@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Bonds, CDS or both, of one issuer on one day."""

    bonds: BondQuotes | None
    swaps: CDSQuotes | None
    curve: DiscountCurve | None
    settings: Settings

    @classmethod
    def of(cls, quotes: Quotes | Sequence[Quotes], curve: DiscountCurve | None, settings: Settings) -> "Task":
        """Sort the quotes by kind, and check that they belong together."""
        parts = list(quotes) if isinstance(quotes, list | tuple) else [quotes]
        for part in parts:
            check_type("quotes", part, (BondQuotes, CDSQuotes), "BondQuotes, CDSQuotes or a list of the two")
        bonds = [part for part in parts if isinstance(part, BondQuotes)]
        swaps = [part for part in parts if isinstance(part, CDSQuotes)]
        issuers = {part.issuer for part in (*bonds, *swaps)} - {""}
        days = {part.quote_date for part in (*bonds, *swaps) if part.quote_date is not None}
        if not parts or max(len(bonds), len(swaps), len(issuers), len(days)) > 1:
            raise InputError("calibrate takes one issuer's bonds, CDS or both on one day; for more, use calibrate_all")
        check_type("curve", curve, (DiscountCurve, type(None)), "a DiscountCurve or None")
        check_curve_date(curve, next(iter(days), None))
        task = cls(next(iter(bonds), None), next(iter(swaps), None), curve, settings)
        if curve is None and any("quoted_spread" in part.quote_types for part in swaps):
            raise InputError("quoted spreads turn into upfronts on a discount curve; give one (--curve or --rate)")
        if not task.joined("weights").any():
            raise InputError(f"{task.issuer or 'quotes'}: at least one weight must be above 0")
        return task

    @property
    def parts(self) -> list[Quotes]:
        """The bonds' quotes, then the swaps'."""
        return [part for part in (self.bonds, self.swaps) if part is not None]

    @property
    def issuer(self) -> str:
        """The issuer's name, which may be empty."""
        return max(part.issuer for part in self.parts)

    @property
    def quote_date(self) -> datetime.date | None:
        """The day of the quotes, if known."""
        return next((part.quote_date for part in self.parts if part.quote_date is not None), None)

    def joined(self, field: str) -> np.ndarray:
        """One attribute of all the quotes."""
        return np.concatenate([getattr(part, field) for part in self.parts])

    def space(self) -> Space:
        """Bounds, fixed values and prior."""
        return self.settings.space(None if self.swaps is None else self.swaps.recovery, self.bonds is None)

    def problem(self) -> tuple[QuoteProblem, np.ndarray]:
        """The padded problem, and the rows in it of the real quotes."""
        settings = self.settings
        inverse_scale = 1 / settings.robust_scale_bp if settings.loss == "robust" else 0.0
        return make_problem(self.bonds, self.swaps, self.curve, settings.copula, settings.curve_weight, inverse_scale)


def check_curve_date(curve: DiscountCurve | None, quote_date: datetime.date | None) -> None:
    """Raise if a curve is known to belong to another day than the quotes."""
    if curve is not None:
        curve.on(quote_date)
