"""Simulating candidates in batches. Each replication is run once, charged once, and kept in the journal."""

from __future__ import annotations

import re
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from disco_core.errors import InputError, ModelError
from disco_core.experiment.optimization.criteria import Criteria, Figures
from disco_core.experiment.optimization.evaluation.budget import Budget
from disco_core.experiment.optimization.evaluation.candidates import Candidates
from disco_core.experiment.optimization.evaluation.evaluator import Evaluator, Failure
from disco_core.experiment.optimization.evaluation.journal import Journal
from disco_core.experiment.optimization.listener import Incumbent, SearchListener
from disco_core.experiment.optimization.problem import Problem
from disco_core.experiment.optimization.readings import Reading, Readings
from disco_core.experiment.optimization.sample import Sample, moments
from disco_core.experiment.optimization.space import Point
from disco_core.experiment.optimization.unvaried import Extremes
from disco_core.kernel.output.percentiles import split_percentile
from disco_core.model.dependencies.seeding import ConstantSeeds
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result
from disco_core.storage.records import checksum
from disco_core.study.analysis.periods import Misfit
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import MAX_REPLICATIONS

FIRST_REPNO = MAX_REPLICATIONS
"""The search numbers its replications from here, where no experiment reaches. The check's start at 0."""

_DEPENDENCIES = "dependencies "
_FINISHED = "finished"
_TICKET = re.compile(r"[0-9a-f]+( \d+)?")
_STREAM = 1_000_000


class Trial(msgspec.Struct, array_like=True):
    """What one replication showed, or why there was none. `seconds` have passed since the one before."""

    seconds: float
    readings: Readings = {}
    failure: str | None = None
    was_run: bool = True
    others: list[str] = []
    """If a metric of the goal is missing, those that are there."""
    infeasible: str | None = None
    """What the model's check or its nodes found, if the system cannot cope."""
    is_random: bool = True
    is_reusable: bool = True
    """False for a failure that a later search must try again."""

    @property
    def fault(self) -> str | None:
        """Why its candidate is ruled out, if it is."""
        return self.failure or self.infeasible


def figures_of(criteria: Criteria, setting: Mapping[str, Any], trials: Sequence[Trial]) -> Figures | None:
    """None if any of them failed, since the others would flatter."""
    if any(trial.failure or not trial.was_run for trial in trials):
        return None
    is_random = any(trial.is_random for trial in trials)
    return criteria.figures(setting, [trial.readings for trial in trials], is_random)


def used_by(journal: Journal) -> list[Dependencies]:
    """All that the journal's trials have imported and read."""
    return [journal.get(key, Dependencies) or {} for key in journal.keys(_DEPENDENCIES)]


def has_finished(journal: Journal) -> bool:
    """Whether a search has come to its end. Until then, all its runs are one launch."""
    return _FINISHED in journal


class Trials:
    """Candidates in one call share their random numbers. Set `criteria` before calling `samples`."""

    criteria: Criteria

    def __init__(
        self,
        problem: Problem,
        candidates: Candidates,
        evaluator: Evaluator,
        journal: Journal,
        listener: SearchListener,
        began: float,
    ) -> None:
        self.problem, self.candidates, self.listener = problem, candidates, listener
        self.jobs = evaluator.dispatcher.jobs
        self._evaluator, self._journal, self._ticked = evaluator, journal, began
        self.budget = Budget(problem.goal, problem.experiment.replications)
        self.course: list[Incumbent] = []
        self.best: Point | None = None
        self.failures: dict[str, str] = {}
        """By the key of a candidate."""
        self.hazards = {key.partition(" ")[2] for key in journal.keys("hazard ")}
        self.key_lists = {key: journal.get(key, list[str]) or [] for key in journal.keys("keys ")}
        self.has_objective_varied = False
        self.extremes = Extremes()
        self.tried: set[str] = set()
        self._known: dict[str, Trial] = {}
        """By ticket, those that are charged. A candidate's key alone is the ticket of the model's check."""
        self._fresh: set[str] = set()
        self._baseline, self._constant_seeds = candidates.key({}), ConstantSeeds()
        self._counters = Counter[str]()
        self._uncharged, self._uncharged_s = 0, 0.0
        limits = problem.goal.limits
        self._wanted = {name: name in limits and limits[name].each for name in problem.sums}
        """The metrics to read, and whether by key. A percentile is pooled from the sketches of its tally."""
        self._sketched: set[str] = set()
        for name, by_key in list(self._wanted.items()):
            percentile = split_percentile(name)
            if percentile:
                tally = percentile[0]
                self._sketched.add(tally)
                self._wanted[tally] = by_key or self._wanted.get(tally, False)

    def samples(self, points: Sequence[Point], n: int, stream: int = 0) -> list[Sample]:
        """The first `n` replications of each point, in that stream of random numbers."""
        settings = [self.problem.space.setting(point) for point in points]
        first = FIRST_REPNO + stream * _STREAM
        batch = self.run(settings, range(first, first + n))
        return [self.sample(setting, trials) for setting, trials in zip(settings, batch, strict=True)]

    def sample(self, setting: Mapping[str, Any], trials: Sequence[Trial]) -> Sample:
        fault = next((trial.fault for trial in trials if trial.fault), None)
        sample = Sample(self.criteria, figures_of(self.criteria, setting, trials), fault)
        self.has_objective_varied |= bool(sample.deviations[0] > 0)
        self.extremes.add(self.criteria, sample)
        return sample

    def count(self, point: Point) -> int:
        """How many replications of the first stream it has had, which cost nothing to look at again."""
        key, n = self.candidates.key(self.problem.space.setting(point)), 0
        while f"{key} {FIRST_REPNO + n}" in self._known:
            n += 1
        return n

    def prepare(self, point: Point) -> None:
        """Makes its scenario ahead of its first replication."""
        with suppress(InputError, ModelError):
            self.candidates.job(self.problem.space.setting(point))

    def new_stream(self) -> int:
        """Of random numbers that no candidate has met yet."""
        self._counters["stream"] += 1
        return self._counters["stream"]

    def run(
        self, settings: Sequence[Mapping[str, Any]], repnos: range, even_infeasible: bool = False
    ) -> list[list[Trial]]:
        """Each setting's trials. One that the model's check rules out has a single one, which says why."""
        keys = [self.candidates.key(setting) for setting in settings]
        tickets, kept = {}, len(self._fresh)
        for key, setting in dict(zip(keys, settings, strict=True)).items():
            tickets[key] = self._start(key, setting, repnos, even_infeasible)
        self._collect(0)
        self.candidates.trim()
        if len(self._fresh) > kept:  # The model's reader and its check run in this process.
            self._note(_DEPENDENCIES, self.problem.model.dependencies())
        self._charge(tickets)
        return [[self._known[ticket] for ticket in tickets[key]] for key in keys]

    def finish(self) -> None:
        """Marks what served only until now, since nothing can prove later that it still holds.

        A replication that failed does not say what it has read.
        """
        for ticket in list(filter(_TICKET.fullmatch, self._journal.keys(""))):
            trial = self._stored(ticket)
            if trial.failure and trial.is_reusable:
                self._journal.put(ticket, replace(trial, is_reusable=False))
        self._note(_DEPENDENCIES, self.problem.model.dependencies())
        if not has_finished(self._journal):
            self._journal.put(_FINISHED, None)

    def remembered(self, work: Callable[[], Any], replications: int, inputs: str) -> Any:
        """What `work` returns, as plain data. It counts as so many replications. A resume skips it."""
        self._counters[inputs] += 1
        key = f"work {checksum(inputs.encode())[:24]} {self._counters[inputs]}"
        if key not in self._journal:
            self._journal.put(key, (work(), self._tick()))
        value, seconds = self._journal.get(key, tuple[Any, float]) or (None, 0.0)
        if self._counters[inputs] == 1:  # The first time goes to compiling.
            seconds = 0
        self.budget.charge(replications, seconds, is_typical=False)
        self.listener.progress(self.budget.spent(), self.budget.replications)
        return value

    def lead(self, point: Point, objective: float, seems_feasible: bool) -> None:
        """Notes the best so far."""
        if np.isfinite(objective):
            setting, shown = self.problem.space.setting(point), self.criteria.sign * objective
            self.best = point
            self.course.append(Incumbent(self.budget.replications, setting, shown, seems_feasible))
            self.listener.leading(self.course[-1])

    def _start(self, key: str, setting: Mapping[str, Any], repnos: range, even_infeasible: bool) -> list[str]:
        """Submits the replications that the journal lacks, and returns the tickets of the trials."""
        tickets = [f"{key} {repno}" for repno in repnos]
        missing = [repno for repno, ticket in zip(repnos, tickets, strict=True) if not self._has(ticket)]
        if self._is_ruled_out(key, even_infeasible):
            return [key]
        if not missing:
            return tickets
        try:
            job, findings = self.candidates.job(setting)
        except (InputError, ModelError) as error:
            self._keep(key, Trial(self._tick(), failure=str(error), was_run=False))
            return [key]
        if findings.infeasible and not self._has(key):
            self._keep(key, Trial(self._tick(), infeasible=findings.infeasible[0], was_run=False))
        if self._is_ruled_out(key, even_infeasible):
            return [key]
        self._evaluator.submit(key, job, missing)
        self._collect(self._evaluator.ahead)
        return tickets

    def _has(self, ticket: str) -> bool:
        if ticket in self._known or ticket in self._fresh:
            return True
        trial = self._journal.get(ticket, Trial)
        return trial is not None and trial.is_reusable

    def _is_ruled_out(self, key: str, even_infeasible: bool) -> bool:
        if not self._has(key):
            return False
        return not even_infeasible or self._stored(key).failure is not None

    def _stored(self, ticket: str) -> Trial:
        trial = self._journal.get(ticket, Trial)
        assert trial is not None
        return trial

    def _keep(self, ticket: str, trial: Trial) -> None:
        earlier = self._journal.get(ticket, Trial)
        if earlier is not None and earlier.failure == trial.failure:
            trial.seconds = earlier.seconds  # So that a budget of time retraces the earlier search's steps.
        self._journal.put(ticket, trial)
        self._fresh.add(ticket)

    def _collect(self, down_to: int) -> None:
        for key, repno, outcome in self._evaluator.outcomes(down_to):
            if isinstance(outcome, Failure):
                trial = Trial(self._tick(), failure=outcome.text, was_run=outcome.was_run)
                trial.is_reusable = not outcome.is_passing
            else:
                self._refuse_constant_seeds(key, outcome)
                trial = self._read(outcome)
                if self._has(key):
                    trial.infeasible = self._stored(key).infeasible
            self._keep(f"{key} {repno}", trial)
            self._uncharged += 1
            self._uncharged_s += trial.seconds
            spent = self.budget.spent(self._uncharged, self._uncharged_s)
            self.listener.progress(spent, self.budget.replications + self._uncharged)

    def _refuse_constant_seeds(self, key: str, result: Result) -> None:
        """As a run of the baseline would. The replications of an extreme candidate may rightly be alike."""
        if key != self._baseline or self.problem.experiment.fixed_seeds:
            return
        refusal = self._constant_seeds.refusal(key, result.digest, result.seeds)
        if refusal:
            self._journal.clear()
            raise InputError(refusal)

    def _charge(self, tickets: Mapping[str, list[str]]) -> None:
        """For the trials that this search has not met before, wherever they came from."""
        charged = []
        for key, own in tickets.items():
            self.tried.add(key)
            for ticket in own:
                if ticket in self._known:
                    continue
                self._known[ticket] = trial = self._stored(ticket)
                charged.append(trial)
                if trial.fault:
                    self.failures.setdefault(key, trial.fault)
        self._uncharged, self._uncharged_s = 0, 0.0
        count = sum(each.was_run for each in charged)
        if self.budget.replications:
            self.budget.charge(count, sum(each.seconds for each in charged))
        else:  # The first also starts a worker and compiles, which could take all of a short budget.
            self.budget.charge(count, 0, is_typical=False)

    def _read(self, result: Result) -> Trial:
        self._note(_DEPENDENCIES, result.dependencies)
        for hazard in set(result.hazards) - self.hazards:
            self.hazards.add(hazard)
            self._journal.put(f"hazard {hazard}", None)
        readings = {}
        for name, by_key in self._wanted.items():
            if name in result.metrics:
                readings[name] = self._reading(result, name, by_key)
        lacks = any(cells is None and name not in readings for name, cells in self.problem.sums.items())
        trial = Trial(self._tick(), readings, infeasible=next(iter(result.infeasible), None))
        trial.is_random = result.is_random or bool(self.problem.experiment.uncertain)
        if lacks:
            trial.others = list(result.metrics)
        return trial

    def _reading(self, result: Result, name: str, by_key: bool) -> Reading:
        metric, periods = result.metrics[name], self.problem.periods.get(name)
        if periods is None:
            return self._extract(name, metric, by_key)
        try:
            parts, has_course = periods.read(result, name)
        except Misfit as misfit:
            raise InputError(
                f"{self.problem.place}.subject-to.{name} cannot hold in each period: {misfit}"
            ) from None
        reading = self._extract(name, periods.keyed(metric, parts), by_key=True)
        reading.has_course = has_course
        return reading

    def _extract(self, name: str, metric: Metric, by_key: bool) -> Reading:
        listed = []
        if by_key:
            listed = metric.keys
        keys = self._note("keys ", listed)
        self.key_lists[keys] = listed
        reading = Reading.of(metric, keys, by_key, with_sketch=name in self._sketched)
        if self.problem.experiment.warmup:
            reading.quarters = _quarters(metric, self.problem.experiment)
        return reading

    def _note(self, prefix: str, value: Any) -> str:
        """Keeps once what many replications repeat, and returns its key."""
        key = prefix + checksum(msgspec.msgpack.encode(value))[:16]
        if key not in self._journal:
            self._journal.put(key, value)
        return key

    def _tick(self) -> float:
        before, self._ticked = self._ticked, time.monotonic() - self._evaluator.paused_s
        return self._ticked - before


def _quarters(metric: Metric, experiment: Experiment) -> list[float]:
    """Its means over time, after the warm-up."""
    skipped = 0.0
    if not experiment.sampling:
        skipped = experiment.warmup / (metric.curve_end or experiment.duration)
    buckets = metric.buckets[int(len(metric.buckets) * skipped) :]
    if metric.kind == "count" and not experiment.sampling:
        buckets = buckets[:-1]  # The last span may be cut short.
    return list(moments(buckets[len(buckets) % 4 :].reshape(4, -1).T)[1].tolist())
