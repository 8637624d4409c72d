"""Fits one set of parameters to all of an issuer's dates."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcredit.batch.progress import progress_lines
from jaxcredit.checks import InputError, check_choice, host_numbers
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.history.dates import Calendar, calendar_of
from jaxcredit.fitting.history.estimation import Estimation
from jaxcredit.fitting.history.parameters import COPULAS, INDEPENDENCE, Form, defaults, most_jumps
from jaxcredit.fitting.history.ranking import Histories
from jaxcredit.fitting.history.result import History
from jaxcredit.fitting.task import Quotes
from jaxcredit.precision import float_type


def calibrate_history(
    quotes: Sequence[Quotes],
    curves: DiscountCurve | Mapping[datetime.date, DiscountCurve],
    copula: str = "student_t",
    *,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    prior: Mapping[str, float] | None = None,
    max_steps: int = 400,
    progress: bool = False,
) -> Any:
    """The `History` of one issuer's bonds, CDS or both: the likeliest parameters, and each date's states.

    The log likelihood is that of the errors which each date's states leave, plus that of the states' steps: a normal
    of variance `volatility^2 x dt`, and with probability `1 - exp(-jump_rate dt)` a pair of jumps.

    `curves` maps dates to curves, as `read_curves` gives. With one curve for all dates, only the intensity is
    learned. `copula` may also be "independence", or "all" for `Histories`, which ranks the five. `fixed`, `bounds`
    and `prior` go by parameter name, as in `calibrate`, with each factor's `drift` in place of its long-run mean.
    """
    check_choice("copula", copula, (*COPULAS, "all"))
    host_numbers("max_steps", max_steps, at_least=1)
    if float_type() != np.float64:
        raise InputError("a history needs float64; call jaxcredit.enable_float64() first")
    calendar = calendar_of(quotes, curves)
    copulas = [copula] if copula != "all" else [INDEPENDENCE, *COPULAS[:-1]] if calendar.rates_move else [INDEPENDENCE]
    jumps = most_jumps(calendar.usual_step)
    forms = [Form(name if calendar.rates_move else INDEPENDENCE, calendar.rates_move, jumps) for name in copulas]
    choices = _choices(calendar, forms, {"fixed": fixed or {}, "bounds": bounds or {}, "prior": prior or {}})
    estimation = Estimation(calendar, choices, max_steps, progress_lines(calendar.days[0].task.issuer, progress))
    found = [
        History(calendar, form, name, choices, estimation.fit(form), estimation.spreads)
        for form, name in zip(forms, copulas, strict=True)
    ]
    return Histories(found) if copula == "all" else found[0]


def _choices(calendar: Calendar, forms: Sequence[Form], given: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The user's choices, checked. CDS bring their recovery: as the prior beside bonds, and fixed if alone."""
    known = {name: None for form in forms for name in form.parameters}
    for option, chosen in given.items():
        for name in chosen:
            if name not in known and name in defaults("student_t") and not calendar.rates_move:
                raise InputError(f"{name} plays no part when the curve never moves; give a curve for each date")
            check_choice(f"a name in {option}", name, known)
    choices = {option: dict(chosen) for option, chosen in given.items()}
    recoveries = [day.task.swaps.recovery for day in calendar.days if day.task.swaps is not None]
    if recoveries and not any("recovery" in chosen for chosen in given.values()):
        alone = all(day.task.bonds is None for day in calendar.days)
        choices["fixed" if alone else "prior"]["recovery"] = usual = float(np.median(recoveries))
        if min(recoveries) < max(recoveries):
            calendar.notes.append(
                f"The quotes' recovery varies from {min(recoveries):g} to {max(recoveries):g}; the fit takes {usual:g}."
            )
    for form in forms:
        space = form.space(choices)
        for corner in (space.lower, space.upper):
            try:
                form.model(named := dict(zip(form.parameters, corner.tolist(), strict=True)))
                for name in ("weekend_share", *(name for name in named if name.endswith("world_mean_reversion"))):
                    host_numbers(name, named[name], at_least=0)
            except InputError as error:
                raise InputError(f"a bound or fixed value is out of range: {error}") from None
    return choices
