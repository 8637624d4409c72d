"""Learns the prior from all the issuers of one day, so that an issuer with few quotes gets a market-shaped curve."""

import collections
import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxcredit.fitting.engine.population import Evidence, Population, learn
from jaxcredit.fitting.engine.space import Parameter
from jaxcredit.fitting.fit import Fit
from jaxcredit.fitting.priors import Prior
from jaxcredit.fitting.task import Task

FEWEST_ISSUERS = 8
# Rounds of real fits after the first. Between them the prior settles on the linearised ones.
ROUNDS = 2
_APART = "This issuer is unlike the others of its day, so it keeps the built-in prior."

# Fits these tasks, each from its own values.
Refit = Callable[[Sequence[tuple[Task, np.ndarray]]], list[Fit]]


def with_market_prior(first: Sequence[Fit], refit: Refit) -> list[Fit]:
    """The fits of one day again, under the prior that they imply. `first` are under one common prior."""
    task, fits = first[0].task, list(first)
    start, space = task.settings.normal_prior, task.space()
    assert start is not None
    block = start.credit & space.free
    members = [row for row, fit in enumerate(first) if fit.status == "converged"]
    if len(members) < FEWEST_ISSUERS or not block.any():
        remark = f"A market prior needs {FEWEST_ISSUERS} issuers on one day, so this fit has the {start.source}."
        return [Fit(fit.task, fit.outcome, (remark,)) for fit in first]
    counts = collections.Counter(first[row].task.group for row in members)
    labels = sorted({fit.task.group for fit in first})
    groups, population = np.array([labels.index(fit.task.group) for fit in first]), None
    origin = np.asarray(space.centre, np.float64)[block], start.covariance[np.ix_(block, block)]
    for _ in range(ROUNDS):
        members = [row for row in members if fits[row].status == "converged"] or members
        evidence = _evidence([fits[row] for row in members], block)
        population = learn(evidence, groups[members], len(labels), *origin, population)
        apart = {row for row, flag in zip(members, population.apart, strict=True) if flag}
        noise = _noise_scale([fits[row] for row in members if row not in apart])
        priors = [
            _prior(task, block, population, group, noise, _source(len(members) - len(apart), label, counts[label]))
            for group, label in enumerate(labels)
        ]
        settings = [dataclasses.replace(task.settings, prior_from=prior) for prior in priors]
        centres = dict(
            zip(members, evidence.posterior(population.means[groups[members]], population.covariance)[0], strict=True)
        )
        rows, jobs = [row for row in range(len(fits)) if row not in apart], []
        for row in rows:
            position = fits[row].position.copy()
            position[block] = centres.get(row, population.means[groups[row]])
            jobs.append(
                (
                    dataclasses.replace(first[row].task, settings=settings[groups[row]]),
                    first[row].task.space().host_values(position),
                )
            )
        for row, fit in zip(rows, refit(jobs), strict=True):
            fits[row] = fit
        for row in apart:
            fits[row] = Fit(first[row].task, first[row].outcome, (_APART,))
    return fits


def _evidence(fits: Sequence[Fit], block: np.ndarray) -> Evidence:
    """Each likelihood, as the posterior over the prior. The other parameters are integrated out."""
    precisions, pulls, square = [], [], np.ix_(block, block)
    for fit in fits:
        assert fit.prior is not None
        prior = fit.prior.covariance * fit.outcome["prior_width"] ** 2
        after, before = (np.linalg.inv(each[square]) for each in (fit.outcome["covariance"], prior))
        precisions.append(after - before)
        pulls.append(after @ fit.position[block] - before @ fit.task.space().centre[block])
    return Evidence(np.array(precisions), np.array(pulls))


def _noise_scale(fits: Sequence[Fit]) -> float:
    """The typical factor on the assumed noise. An issuer with few quotes says little about it."""
    factors = [fit.outcome["noise_factor"] * (fit.prior.noise_scale if fit.prior else 1.0) for fit in fits]
    return float(
        np.exp(np.average(np.log([1.0, *factors]), weights=[10, *(min(fit.task.count, 10) - 1 for fit in fits)]))
    )


def _source(issuers: int, group: str, members: int) -> str:
    return f"market prior of {issuers:,} issuers" + (f", {members:,} of them {group}" if group else "")


def _prior(task: Task, block: np.ndarray, population: Population, group: int, noise: float, source: str) -> Prior:
    start, space = task.settings.normal_prior, task.space()
    assert start is not None
    position, covariance = np.array(space.centre, np.float64), start.covariance.copy()
    position[block], covariance[np.ix_(block, block)] = population.means[group], population.covariance
    learned = map(Parameter, space.lower.tolist(), space.upper.tolist(), space.host_values(position).tolist())
    entries = zip(start.parameters.items(), learned, block, strict=True)
    return Prior(source, {name: new if used else old for (name, old), new, used in entries}, covariance, noise)
