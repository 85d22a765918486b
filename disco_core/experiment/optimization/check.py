"""Judging the best beside the baseline, on fresh replications whose number is fixed beforehand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from disco_core.experiment.optimization.criteria import Criteria
from disco_core.experiment.optimization.evaluation.trials import Trial, Trials, figures_of
from disco_core.experiment.optimization.methods.selection import Selection
from disco_core.experiment.optimization.optimum import Constraint, Feasibility, Interval, Optimum
from disco_core.experiment.optimization.problem import Problem
from disco_core.experiment.optimization.sample import Sample
from disco_core.experiment.optimization.space import Point
from disco_core.experiment.optimization.unvaried import Extremes
from disco_core.study.analysis import intervals
from disco_core.study.analysis.estimator import Ratios
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.verdicts import Verdict, differs, verdict
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import first_few

_USUAL_CHECKS = 40
_FOR_PRECISION = 200
_FOR_VERDICT = 10_000
_PRECISION = 0.0025  # The objective's standard error, as a share of it.
_HOPELESS = 1e-5  # With a smaller chance of meeting a limit, the usual checks will show it missed.
_MOST_TIES = 10
_MOST_NAMED = 4


def unchecked(trials: Trials, point: Point) -> Optimum:
    """The setting, with no figures."""
    problem, space = trials.problem, trials.problem.space
    best = space.setting(point)
    terms = problem.goal.terms
    name = ""
    if list(terms.values()) == [1]:  # The objective is one plain metric.
        [name] = terms
    weighted = [f"{weight:g} × {term}".removeprefix("1 × ") for term, weight in terms.items()]
    return Optimum(
        name=problem.experiment.name,
        goal=name or " + ".join(weighted),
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
        measures={
            "": _objective(problem, name),
            **{each: _measure(problem, each) for each in problem.bounds},
        },
        labels={each.name: problem.measures.input_label(each.name) for each in space.decisions},
        periodic=set(problem.periods),
    )


class _Judged:
    """A setting on the check's replications. `fault` says why it is ruled out, whatever its figures."""

    def __init__(self, criteria: Criteria, setting: Mapping[str, Any], run: list[Trial]) -> None:
        self._criteria = criteria
        self.setting, self.run = setting, run
        self.figures = figures_of(criteria, setting, run)
        self.fault = next((trial.fault for trial in run if trial.fault), None)
        self.objective = Interval()
        self.limits = [Interval()] * len(criteria.rows)
        self.verdicts = [Verdict.MISSED] * len(criteria.rows)
        self.have_varied = [True] * len(criteria.rows)
        if self.figures is None:
            return
        [self.objective] = _plain(self.figures.objective(), criteria.sign)
        if self.objective.mean is None and not self.fault:
            self.fault = "It leaves the objective without a value."

    def judge_limits(self, extremes: Extremes) -> None:
        """A limit is met only if it would be with a rare event too, which the check may have missed."""
        criteria = self._criteria
        if self.figures is None or not criteria.rows:
            return
        least = np.array([row.min for row in criteria.rows], float)
        most = np.array([row.max for row in criteria.rows], float)
        estimates = self.figures.rows()
        widened = extremes.widened(criteria, estimates)
        is_missed = np.isnan(estimates.mean) | (verdict(estimates, least, most) == Verdict.MISSED)
        self.verdicts = list(map(Verdict, np.where(is_missed, Verdict.MISSED, verdict(widened, least, most))))
        self.limits, self.have_varied = _plain(widened), estimates.has_varied.tolist()

    def feasibility(self, rows: list[int]) -> Feasibility:
        """Whether the setting works, and meets those rows of the criteria."""
        if any(trial.failure and not trial.is_reusable for trial in self.run):
            return Feasibility.UNDECIDED  # The machine may be to blame.
        verdicts = {self.verdicts[row] for row in rows}
        if self.fault or Verdict.MISSED in verdicts:
            return Feasibility.INFEASIBLE
        if Verdict.UNDECIDED in verdicts:
            return Feasibility.UNDECIDED
        return Feasibility.FEASIBLE


def check(trials: Trials, selection: Selection) -> Optimum:
    """The search's choice with its figures and its verdict; or the baseline, if that has not been beaten."""
    problem = trials.problem
    n = _number_of_checks(trials, selection.sample)
    trials.listener.notice(f"Checking the best beside the baseline, on {n:,} fresh replications of each.")
    failures = dict(trials.failures)
    setting = problem.space.setting(selection.best)
    runs = trials.run([setting, {}], range(n), even_infeasible=True)
    criteria = Criteria(problem, (trial.readings for run in runs for trial in run), trials.key_lists)
    criteria.kinds |= trials.criteria.kinds
    choice, baseline = _Judged(criteria, setting, runs[0]), _Judged(criteria, {}, runs[1])
    for judged in (choice, baseline):
        trials.extremes.add(criteria, Sample(criteria, judged.figures))
    for judged in (choice, baseline):
        judged.judge_limits(trials.extremes)
    choice.fault = choice.fault or selection.sample.failure
    baseline.fault = baseline.fault or failures.get(trials.candidates.key({}))

    optimum = replace(unchecked(trials, selection.best), checks=n)
    optimum = _with_figures(optimum, criteria, choice, baseline)
    if optimum.verdict != Feasibility.INFEASIBLE:
        optimum.ties = [problem.space.setting(point) for point in selection.rivals]
    if optimum.baseline_verdict == Feasibility.INFEASIBLE or _sure_gain(choice, baseline) > 0:
        # The check knows the baseline better than the search did.
        optimum.ties = [each for each in optimum.ties if each != optimum.old | optimum.implied]
    best = choice
    if optimum.changed and _is_unbeaten(optimum, choice, baseline):
        optimum = _with_figures(_back_to_baseline(optimum, choice, baseline), criteria, baseline, baseline)
        best = baseline
    else:
        optimum.warnings += _edges(problem, selection.best)

    optimum.warnings += _model_warnings(trials, best, baseline)
    if failures:
        optimum.warnings.append(
            f"{len(failures):,} of the {optimum.candidates:,} candidates failed or could not cope, "
            f"and counted as infeasible. The first: {next(iter(failures.values())).splitlines()[-1]}"
        )
    optimum.warnings += [*_ties(optimum), *_growth(problem, best.run)]
    in_words = problem.measures.clock.in_words
    optimum.warnings = list(dict.fromkeys(map(in_words, optimum.warnings)))
    if optimum.fault:
        optimum.fault = in_words(optimum.fault)
    del optimum.ties[_MOST_TIES:]
    return optimum


def _number_of_checks(trials: Trials, sample: Sample) -> int:
    """Enough to make the verdict sure and the objective precise, as far as the budget goes."""
    budget = trials.budget
    wanted = [_USUAL_CHECKS, trials.problem.experiment.replications]
    if not sample.failure:
        with np.errstate(divide="ignore", invalid="ignore"):
            precise = np.nan_to_num((sample.deviations[0] / (_PRECISION * sample.means[0])) ** 2)
        wanted.append(int(min(precise, _FOR_PRECISION, budget.checks)))
        if sample.chances().min(initial=1) > _HOPELESS:
            # Twice, since the search's own figures flatter its choice.
            wanted.append(min(2 * sample.checks_needed(_FOR_VERDICT), _FOR_VERDICT))
        if _may_hide_an_event(trials, sample):
            wanted.append(intervals.CONSTANT_AFTER)
    if sample.n < 5:
        wanted.append(budget.checks)
    return min(max(wanted), budget.affordable_checks())


def _may_hide_an_event(trials: Trials, sample: Sample) -> bool:
    """Whether the choice has a limited figure that never varied, or an objective that did only for others."""
    is_objective_unvaried = sample.is_random and sample.deviations[0] == 0
    return sample.has_unvaried_limit or bool(is_objective_unvaried and trials.has_objective_varied)


def _with_figures(optimum: Optimum, criteria: Criteria, best: _Judged, baseline: _Judged) -> Optimum:
    constraints, rows = [], []
    for at, row in enumerate(criteria.rows):
        own, old = best.limits[at], baseline.limits[at]
        if row.key is None or own.mean is not None or old.mean is not None:
            figures = own.mean, own.half_width, row.min, row.max
            verdicts = best.verdicts[at], old.mean, baseline.verdicts[at]
            constraints.append(Constraint(row.name, row.key, *figures, *verdicts, best.have_varied[at]))
            rows.append(at)
    improvement = Interval()
    if best.figures and baseline.figures:
        is_same = best is baseline or not optimum.changed
        if is_same:
            improvement = Interval(0.0, 0.0)
        else:
            [improvement] = _plain(baseline.figures.minus(best.figures).objective())
    return replace(
        optimum,
        verdict=best.feasibility(rows),
        baseline_verdict=baseline.feasibility(rows),
        fault=best.fault,
        objective=best.objective,
        baseline=baseline.objective,
        improvement=improvement,
        constraints=constraints,
    )


def _sure_gain(choice: _Judged, baseline: _Judged) -> float:
    """By how much the choice is better than the baseline; 0 if not even the sign of that is sure."""
    if choice.figures is None or baseline.figures is None:
        return 0.0
    gain = baseline.figures.minus(choice.figures).objective()
    if differs(gain)[0]:
        return float(gain.mean[0])
    return 0.0


def _is_unbeaten(optimum: Optimum, choice: _Judged, baseline: _Judged) -> bool:
    """Whether to keep the baseline. `optimum` has the figures of the choice."""
    if baseline.fault or optimum.baseline_verdict == Feasibility.INFEASIBLE:
        return False
    if choice.fault or optimum.verdict == Feasibility.INFEASIBLE:
        return True
    gain = _sure_gain(choice, baseline)
    if optimum.baseline_verdict == Feasibility.FEASIBLE:
        return gain <= 0 or _seems_to_miss(optimum)
    # A baseline that more likely than not meets its limits is not given up for something worse.
    return gain < 0 and all(each.room(each.baseline) >= 0 for each in optimum.constraints)


def _seems_to_miss(optimum: Optimum) -> bool:
    return any(each.mean is not None and each.room(each.mean) < 0 for each in optimum.constraints)


def _back_to_baseline(optimum: Optimum, choice: _Judged, baseline: _Judged) -> Optimum:
    """Says what became of the search's choice."""
    choice_name = f"The search's own choice{_differences(optimum, optimum.best, optimum.old, ', with ', ',')}"
    ties = []
    if choice.fault:
        optimum.warnings.append(f"{choice_name} was ruled out. {choice.fault}")
    elif optimum.verdict == Feasibility.INFEASIBLE or _seems_to_miss(optimum):
        optimum.warnings.append(f"{choice_name} missed a limit in the check. A larger budget may do better.")
    elif not _sure_gain(choice, baseline):
        ties.append(optimum.best)
    elif optimum.feasible and optimum.baseline_verdict != Feasibility.FEASIBLE:
        loss = optimum.measures[""].text(abs(optimum.improvement.mean or 0), optimum.improvement.half_width)
        optimum.warnings.append(f"{choice_name} surely meets the limits, but is worse by {loss}.")
    return replace(optimum, best=dict(optimum.old), ties=ties)


def _plain(estimates: intervals.Interval, sign: int = 1) -> list[Interval]:
    pairs = zip(sign * estimates.mean + 0.0, estimates.half_width, strict=True)
    return [Interval(plain(mean), plain(half_width)) for mean, half_width in pairs]


def _model_warnings(trials: Trials, best: _Judged, baseline: _Judged) -> Iterator[str]:
    usual = []
    if baseline.figures is None:
        yield f"The baseline has no figures, as it failed. {baseline.fault}"
    else:
        usual = trials.candidates.job({})[1].warnings
    if best.figures is None:
        if best is not baseline:
            yield f"The best candidate has no figures, as it failed. {best.fault}"
        return
    for warning in trials.candidates.job(best.setting)[1].warnings:
        if warning in usual:
            yield warning
        else:
            yield f"With the best setting: {warning}"


def _measure(problem: Problem, name: str) -> Measure:
    """Of a metric, or of a param or cells that are summed."""
    measure = problem.measures(name)
    if problem.sums.get(name) is None:
        return measure
    return replace(measure, called=problem.measures.input_label(name))


def _objective(problem: Problem, term: str) -> Measure:
    """`term` is empty for a weighted sum. The experiment may give the objective a label and a unit."""
    if "objective" in problem.experiment.metrics:
        return problem.measures("objective")
    if term:
        return _measure(problem, term)
    return Measure("objective", called="the weighted total")


def _ties(optimum: Optimum) -> Iterator[str]:
    if not optimum.ties:
        return
    count = f"{len(optimum.ties):,} other settings"
    if len(optimum.ties) == 1:
        count = "1 other setting"
    example = _differences(optimum, optimum.ties[0], optimum.best, ", such as ", "")
    yield f"The search could not tell the best apart from {count}{example}."


def _differences(
    optimum: Optimum, setting: Mapping[str, Any], other: Mapping[str, Any], before: str, after: str
) -> str:
    """The values in which the setting differs, as a clause; nothing if they are too many to read."""
    names = [name for name, value in setting.items() if value != other[name]]
    values = [f"{optimum.labels[name]} = {setting_text(setting[name])}" for name in names]
    if not 0 < len(values) <= _MOST_NAMED:
        return ""
    return before + ", ".join(values) + after


def _edges(problem: Problem, best: Point) -> Iterator[str]:
    """Warns where the best lies on a bound. A 0 that the model knows to be the least is none."""
    for end in ("min", "max"):
        names = [
            decision.name
            for decision, index in zip(problem.space.decisions, best, strict=True)
            if decision.edge(index) == end and not (decision.is_known and decision.value(index) == 0)
        ]
        labels = list(map(problem.measures.input_label, names))
        if labels:
            yield (
                f"The best lies on the bound of its range, the {end}, for {first_few(labels, 3)}. "
                "A wider range may do better."
            )


def _growth(problem: Problem, run: list[Trial]) -> Iterator[str]:
    """Warns of a metric that surely rises all through the run, though a warm-up says that it should settle.

    Only the user knows whether that is a queue that never settles, or a season.
    """
    for name in problem.sums:
        readings = [trial.readings[name] for trial in run if name in trial.readings]
        quarters = np.array([reading.quarters for reading in readings if reading.quarters])
        if not len(quarters):
            continue
        rises = Ratios(quarters[:, 1:] - 1.1 * np.abs(quarters[:, :-1])).estimate()
        if np.all((rises.mean > 0) & differs(rises)):
            yield f"With the best setting, {name} rises all through the run, so it depends on the duration."
