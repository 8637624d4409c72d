"""The public stress test: it matches models, positions and shocks by their issuers' names."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import jax

from jaxcredit.checks import InputError, InputNotice, check_type
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.fitting.bootstrap import Bootstrap
from jaxcredit.fitting.fit import Fit
from jaxcredit.instruments.swap import Periods
from jaxcredit.io.curve_keys import parse_label
from jaxcredit.io.parsing.cells import listed
from jaxcredit.io.read_trades import Trades
from jaxcredit.io.selection import name_key
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.risk.greeks import Position, SingleName
from jaxcredit.risk.market import as_book
from jaxcredit.risk.stress import Stress, stress_holdings
from jaxcredit.risk.stress_issuer import Holding
from jaxcredit.risk.stress_shocks import Shock, scenarios_of

OneModel: TypeAlias = SingleName | Fit | Bootstrap
# An issuer, its model or why it has none, and the swaps that it was bootstrapped from.
_Curve: TypeAlias = tuple[str, SingleName | str, Periods | None]


def stress(
    models: OneModel | Sequence[Fit] | Mapping[str, OneModel],
    positions: Position | Trades | Sequence[Trades] | Mapping[str, Position],
    shocks: Shock | Sequence[Shock],
    *,
    clip: bool = False,
) -> Stress:
    """The profit of `positions` in each scenario: `price` after its shocks less `price` today, in money.

    `models` is one model, the result of `calibrate`, `calibrate_all` or `bootstrap`, or a mapping from issuer to model.
    `positions` is a `Bond`, `CDS` or `Book`, the result of `read_trades`, or a mapping from issuer to positions.
    `shocks` are `Shock`s, as `read_shocks` gives them.

    In each scenario, every issuer's curve is solved again for its shocked par CDS spreads, under the new rates and
    recovery. If that needs a negative intensity, the profit is NaN or, with `clip`, that on the nearest curve.
    A notice says so either way.
    """
    curves, books = _curves(models), _books(positions)
    by_key = {curve_key(curve[0]): curve for curve in curves}
    if len(by_key) < len(curves) or len({curve_key(book.issuer) for book in books}) < len(books):
        raise InputError("there must be one model, and one set of positions, for each issuer")
    holdings = []
    for book in books:
        alone = len(curves) == len(books) == 1 and not (book.issuer and curves[0][0])
        if (curve := curves[0] if alone else by_key.get(curve_key(book.issuer))) is None:
            known = listed(name or "an unnamed issuer" for name, *_ in curves)
            raise InputError(f"no model is of {book.issuer or 'positions with no issuer'}; the models are of {known}")
        name, model, periods = curve
        if isinstance(model, str):
            raise InputError(f"there are positions on an issuer that has no model. {model}")
        holdings.append(holding_of(book, model, name, periods))
    return stress_named(holdings, [shocks] if isinstance(shocks, Shock) else shocks, [c[0] for c in curves], clip)


def curve_key(label: str) -> str:
    """Equal for the spellings of one curve's name."""
    parts = parse_label(label)
    return parts._replace(issuer=name_key(parts.issuer)).label()


def _keys(label: str) -> tuple[str, ...]:
    return "", name_key(parse_label(label).issuer), curve_key(label)


def holding_of(trades: Trades, model: SingleName, issuer: str, periods: Periods | None = None) -> Holding:
    """The trades on a model, under their own issuer's name if they have one."""
    name = trades.issuer or issuer
    return Holding(name, _keys(name), trades.ids, trades.book, model, periods)


def stress_named(holdings: Sequence[Holding], shocks: Sequence[Shock], modelled: Sequence[str], clip: bool) -> Stress:
    """`stress` once positions have their models. A shock may also name a `modelled` issuer that is not held."""
    check_type("shocks", shocks, (list, tuple), "a list of Shock, such as read_shocks gives")
    scenarios, reached = scenarios_of(shocks, curve_key), dict[str, list[str]]()
    for holding in holdings:
        for key in set(holding.keys):
            reached.setdefault(key, []).append(holding.issuer)
    known, idle = {key for name in modelled for key in _keys(name)}, []
    for shock in (shock for shock in shocks if shock.issuer):
        name = str(shock.issuer)
        if len(curves := reached.get(curve_key(name), [])) > 1:
            warnings.warn(f"a shock to {name} is one to all its curves: {listed(curves)}", InputNotice, 3)
        elif not curves and curve_key(name) in known:
            idle.append(name)
        elif not curves:
            held = sorted((each.issuer for each in holdings), key=lambda own: name[:4].casefold() not in own.casefold())
            raise shock.error(f"no issuer {name!r}; the book has {listed(own or 'no named issuer' for own in held)}")
    if idle:
        warnings.warn(f"the book holds nothing of {listed(dict.fromkeys(idle))}, which shocks name", InputNotice, 3)
    return stress_holdings(holdings, scenarios, clip)


def _curves(models: Any) -> list[_Curve]:
    if isinstance(models, Mapping):
        return [(str(name), *curve[1:]) for name, model in models.items() for curve in _curves(model)]
    if isinstance(models, Sequence) and all(isinstance(fit, Fit) for fit in models):
        return [curve for fit in models for curve in _curves(fit)]
    if isinstance(models, Fit):
        return [(models.issuer, f"{models.headline()}. {models.advice}" if models.advice else models.model, None)]
    if isinstance(models, Bootstrap):
        curves: dict[int, _Curve] = {}
        for group in jax.device_get(models.groups):
            periods = group.strip.periods
            for member, hazards, recovery in zip(group.members, group.hazards, group.strip.recovery, strict=True):
                failure = models.messages[member]
                model = failure or HazardModel(HazardCurve(periods.maturity, hazards), models.discount, recovery)
                curves[member] = models.issuers[member], model, periods
        return [curves[member] for member in sorted(curves)]
    check_type("models", models, (JumpDiffusion, HazardModel), "a model, a fit, a bootstrap or a mapping of models")
    if models.recovery.ndim:
        raise InputError("a model of several names does not say who they are; give the bootstrap, or a mapping")
    return [("", models, None)]


def _books(positions: Any, issuer: str = "") -> list[Trades]:
    if isinstance(positions, Mapping | list | tuple) and not positions:
        raise InputError("there must be at least one position")
    if isinstance(positions, Mapping):
        return [book for name, own in positions.items() for book in _books(own, str(name))]
    if isinstance(positions, list | tuple):
        return [book for own in positions for book in _books(own, issuer)]
    if isinstance(positions, Trades):
        return [Trades(issuer or positions.issuer, positions.ids, positions.book, None)]
    book = as_book(positions)
    kinds = (("bond", book.bonds), ("cds", book.swaps))
    ids = (f"{kind} {row + 1}" for kind, part in kinds if part is not None for row in range(part.shape[0]))
    return [Trades(issuer, tuple(ids), book, None)]
