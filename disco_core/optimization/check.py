"""Judging the best beside the baseline, on fresh replications whose number is fixed beforehand."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from disco_core.analysis.statistics import Floats, Moments, plain
from disco_core.kernel.output.percentiles import family_of, split_percentile
from disco_core.optimization.criteria import Criteria, Row, Sample
from disco_core.optimization.evaluation.budget import MOST_CHECKS
from disco_core.optimization.evaluation.trials import Trial, Trials
from disco_core.optimization.methods.selection import Selection
from disco_core.optimization.optimum import Constraint, Interval, Optimum
from disco_core.optimization.problem import Problem
from disco_core.optimization.space import Point
from disco_core.report.measures import Measure

_FEW_CHECKS, _USUAL_CHECKS = 6, 40
_FOR_PRECISION = 200
_PRECISION = 0.0025  # The objective's standard error, as a share of it.
_SURE = 4  # Standard errors between a mean and its bound.
_MOST_TIES = 10
_ROUNDING = 1e-12


def unchecked(trials: Trials, point: Point) -> Optimum:
    """The setting, with no figures."""
    problem, space = trials.problem, trials.problem.space
    best = space.setting(point)
    terms = problem.goal.terms
    name = next(iter(terms)) if list(terms.values()) == [1] else ""
    return Optimum(
        name=problem.experiment.name,
        goal=name or " + ".join(f"{w:g} × {term}".removeprefix("1 × ") for term, w in terms.items()),
        best=best,
        old={decision.name: decision.old for decision in space.decisions},
        implied={
            each.name: each.value(each.index(each.start))
            for each in space.decisions
            if each.old is None and each.start is not None
        },
        replications=trials.budget.replications,
        candidates=len(trials.tried),
        course=trials.course,
        warnings=list(dict.fromkeys([*problem.warnings, *sorted(trials.hazards)])),
        measures={"": _measure(problem, name), **{each: _measure(problem, each) for each in problem.bounds}},
    )


def check(trials: Trials, selection: Selection) -> Optimum:
    problem, n = trials.problem, _number_of_checks(trials, selection.sample)
    trials.listener.notice(f"Checking the best beside the baseline, on {n:,} fresh replications of each.")
    failures, setting = dict(trials.failures), problem.space.setting(selection.best)
    runs = trials.run([setting, {}], range(n), even_infeasible=True)
    criteria = Criteria(problem, (trial.readings for run in runs for trial in run), trials.key_lists)
    criteria.kinds |= trials.criteria.kinds
    own, baseline = (_table(criteria, each, run) for each, run in zip((setting, {}), runs, strict=True))
    figures, olds = _intervals(own), _intervals(baseline)
    constraints = [
        _constraint(row, figure, old)
        for row, figure, old in zip(criteria.rows, figures[1:], olds[1:], strict=True)
        if row.key is None or figure.mean is not None or old.mean is not None
    ]
    failure, old_failure = (next((trial.fault for trial in run if trial.fault), None) for run in runs)
    failure = failure or selection.sample.failure
    optimum = replace(
        unchecked(trials, selection.best),
        feasible=not failure and figures[0].mean is not None and all(each.met for each in constraints),
        objective=_intervals(criteria.sign * own[:, :1])[0],
        baseline=_intervals(criteria.sign * baseline[:, :1])[0],
        improvement=_intervals(baseline[:, :1] - own[:, :1])[0] if len(own) == len(baseline) else Interval(),
        constraints=constraints,
        ties=[problem.space.setting(point) for point in selection.rivals[:_MOST_TIES]],
        checks=n,
    )
    if failure:
        optimum.warnings.append(f"The best candidate is not sound. {failure}")
    else:
        usual = [] if old_failure else trials.candidates.job({})[1].warnings
        for warning in trials.candidates.job(setting)[1].warnings:
            optimum.warnings.append(warning if warning in usual else f"With the best setting: {warning}")
    if old_failure:
        optimum.warnings.append(f"The baseline has no figures, as it failed. {old_failure}")
    if failures:
        optimum.warnings.append(
            f"{len(failures):,} of the {optimum.candidates:,} candidates failed or were unstable, "
            f"and counted as infeasible. The first: {next(iter(failures.values())).splitlines()[-1]}"
        )
    optimum.warnings += [
        *_doubts(optimum, selection),
        *_edges(problem, selection.best),
        *_growth(problem, runs[0]),
    ]
    optimum.warnings = list(dict.fromkeys(optimum.warnings))
    return optimum


def _number_of_checks(trials: Trials, sample: Sample) -> int:
    """Enough to make the verdict sure and the objective precise, as far as the budget goes."""
    budget, wanted = trials.budget, [float(_USUAL_CHECKS)]
    if not sample.failure:
        with np.errstate(divide="ignore", invalid="ignore"):
            precise = np.nan_to_num((sample.deviations[0] / (_PRECISION * sample.means[0])) ** 2)
            distance = np.maximum(np.abs(sample.excess) - 2 * sample.side_deviations / math.sqrt(sample.n), 0)
            sure = np.nan_to_num((_SURE * sample.side_deviations / distance) ** 2)
        wanted += [min(precise, _FOR_PRECISION, budget.checks), min(sure.max(initial=0), MOST_CHECKS)]
    if sample.n < 5:
        wanted.append(budget.checks)
    return int(min(max(*wanted, trials.problem.experiment.replications), budget.affordable_checks()))


def _table(criteria: Criteria, setting: dict[str, object], run: list[Trial]) -> Floats:
    """With no rows if any replication failed, since the others would flatter."""
    has_failed = any(trial.failure for trial in run)
    return criteria.table(setting, [] if has_failed else [trial.readings for trial in run])


def _intervals(table: Floats) -> list[Interval]:
    moments = Moments.of(table)
    return [
        Interval(plain(m + 0.0), plain(w)) for m, w in zip(moments.mean, moments.half_width(), strict=True)
    ]


def _constraint(row: Row, figure: Interval, old: Interval) -> Constraint:
    def holds(value: float | None) -> bool:
        low, high = -math.inf if row.min is None else row.min, math.inf if row.max is None else row.max
        return value is not None and low - _ROUNDING * abs(value) <= value <= high + _ROUNDING * abs(value)

    met = is_sure = holds(figure.mean)
    if figure.mean is not None:
        width = math.inf if figure.half_width is None else figure.half_width
        bounds = (bound for bound in (row.min, row.max) if bound is not None)
        is_sure = not any(abs(figure.mean - bound) < width for bound in bounds)
    return Constraint(row.name, row.key, *figure, row.min, row.max, met, is_sure, old.mean, holds(old.mean))


def _measure(problem: Problem, metric: str) -> Measure:
    named, (tally, _) = problem.model.spec.metrics, split_percentile(metric) or (metric, "")
    declared = named.get(metric) or named.get(family_of(tally))
    return Measure(metric, percent=bool(declared and declared.percent))


def _doubts(optimum: Optimum, selection: Selection) -> Iterator[str]:
    if unsure := [each for each in optimum.constraints if not each.sure and each.mean is not None]:
        more = f" and of {len(unsure) - 1:,} more" if unsure[1:] else ""
        yield (
            f"The interval of {unsure[0].title}{more} reaches across its bound, so that verdict is not sure. "
            "A larger budget would settle it."
        )
    if optimum.checks < _FEW_CHECKS:
        yield (
            f"The budget bought only {optimum.replications:,} replications, which is little to search and "
            "to check with. Raise it, or shorten the duration."
        )
    if optimum.ties:
        differences = [
            f"{name} = {value}" for name, value in optimum.ties[0].items() if value != optimum.best[name]
        ]
        count = f"{len(selection.rivals):,} other setting{'s' * (len(selection.rivals) > 1)}"
        example = f", such as {', '.join(differences)}" if len(differences) <= 4 else ""
        yield f"The search could not tell the best apart from {count}{example}."
    gain = optimum.improvement
    is_slight = gain.mean is not None and gain.mean <= (gain.half_width or 0)
    could_stay = all(each.baseline_met for each in optimum.constraints)
    if optimum.feasible and optimum.changed and could_stay and is_slight:
        yield "The best is not surely better than the baseline. Widen the ranges, or raise the budget."


def _edges(problem: Problem, best: Point) -> Iterator[str]:
    """A 0 that the model knows to be the least is no bound of the user's."""
    for end in ("min", "max"):
        names = [
            decision.name
            for decision, index in zip(problem.space.decisions, best, strict=True)
            if decision.edge(index) == end and not (decision.is_known and decision.value(index) == 0)
        ]
        if names:
            subject = f"{', '.join(names[:3])}{f' and {len(names) - 3:,} more' if names[3:] else ''}"
            yield (
                f"The best lies on the bound of its range, the {end}, for {subject}. "
                "A wider range may do better."
            )


def _growth(problem: Problem, run: list[Trial]) -> Iterator[str]:
    """Of a metric that rises all through the run, where a warm-up says that it should have settled."""
    for name in problem.sums if problem.experiment.warmup else ():
        if quarters := [trial.readings[name].quarters for trial in run if name in trial.readings]:
            means = Moments.of(np.array(quarters)).mean
            if all(0 < 1.1 * before < after for before, after in itertools.pairwise(means)):
                yield f"With the best setting, {name} rises all through the run. It may be unstable."
