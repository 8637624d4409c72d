"""`jaxcredit tranche`."""

import functools
from collections.abc import Callable
from pathlib import Path

from jaxcredit.checks import InputError, host_numbers
from jaxcredit.cli.options import DISCOUNTING, READING, RUN, Discounting, Reading, Repeated, Run, numbers, pairs
from jaxcredit.cli.output import deliver
from jaxcredit.cli.pool_options import CONSTITUENTS, CONTRACT, DEPENDENCE, Constituents, Contract, Dependence
from jaxcredit.instruments.tranche import Tranche
from jaxcredit.portfolio.base_correlation import BaseCorrelation
from jaxcredit.portfolio.copula import FactorCopula
from jaxcredit.portfolio.layers import checked_strikes
from jaxcredit.pricing.tranches import TrancheModel
from jaxcredit.reports.parts import Report
from jaxcredit.reports.pools import tranche_report

_STRUCTURE = (0.0, 0.03, 0.07, 0.10, 0.15, 0.30)


def tranche(
    pool: Path,
    /,
    *,
    attach: str | None = None,
    detach: str | None = None,
    base: Repeated = (),
    greeks: bool = False,
    level: float = 0.99,
    contract: Contract = CONTRACT,
    dependence: Dependence = DEPENDENCE,
    constituents: Constituents = CONSTITUENTS,
    discounting: Discounting = DISCOUNTING,
    reading: Reading = READING,
    run: Run = RUN,
) -> int:
    """Price tranches on a pool, with its loss distribution and tail measures.

    Parameters
    ----------
    pool
        The names, with their CDS spreads, recoveries and notionals.
    attach
        Attachment points as decimals, such as 0.03,0.07. By default 0-3, 3-7, 7-10, 10-15 and 15-30%.
    detach
        A detachment point for each attachment point.
    base
        A base correlation instead of --correlation, as DETACH=CORRELATION: 0.03=0.18. Repeatable.
    greeks
        Add each name's delta, hedge and jump to default, and the index and correlation Greeks.
    level
        The confidence of value at risk and expected shortfall.
    """

    def build() -> Report:
        strikes, model_of = _strikes(attach, detach), _model_maker(base, dependence)
        host_numbers("--level", level, above=0, below=1)
        loaded = constituents.load(pool, contract, discounting, reading)
        tranches = contract.build(Tranche, *strikes, today=loaded.today)
        return tranche_report(model_of(loaded.pool, discount=loaded.discount), tranches, loaded.curves, greeks, level)

    return deliver(run, build)


def _strikes(attach: str | None, detach: str | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if attach is None and detach is None:
        return _STRUCTURE[:-1], _STRUCTURE[1:]
    if attach is None or detach is None:
        raise InputError("give both --attach and --detach, such as --attach 0.03 --detach 0.07")
    lower = numbers("--attach", attach)
    upper = numbers("--detach", detach, len(lower))
    if max(*lower, *upper) > 1:
        raise InputError(f"--attach and --detach are decimals up to 1, such as 0.03 for 3%; got {attach} and {detach}")
    checked_strikes(lower, upper)
    return lower, upper


def _model_maker(base: tuple[str, ...], dependence: Dependence) -> Callable[..., TrancheModel]:
    if not base:
        return functools.partial(FactorCopula, factor=dependence.factor(), nodes=dependence.nodes)
    if dependence != DEPENDENCE:
        raise InputError("--base gives the whole dependence; leave out --correlation, --law, --parameter and --nodes")
    points = sorted(numbers("--base", ",".join(pair), 2) for pair in pairs("--base", base, "0.03=0.18").items())
    detachments, correlations = zip(*points, strict=True)
    host_numbers("a detachment in --base", detachments, at_most=1)
    return functools.partial(BaseCorrelation, detachments=detachments, correlations=correlations)
