"""Simulating candidates in batches. Each replication is run once, charged once, and kept in the journal."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from disco_core.errors import InputError, ModelError
from disco_core.optimization.criteria import Criteria, Reading, Readings, Sample, moments
from disco_core.optimization.evaluation.budget import Budget
from disco_core.optimization.evaluation.candidates import Candidates
from disco_core.optimization.evaluation.crew import Crew
from disco_core.optimization.evaluation.journal import Journal
from disco_core.optimization.listener import Lead, SearchListener
from disco_core.optimization.problem import Problem
from disco_core.optimization.space import Point
from disco_core.plan.definition import Experiment
from disco_core.plan.file import MAX_REPLICATIONS
from disco_core.replication.result import Result
from disco_core.storage.records import checksum

FIRST_REPNO = MAX_REPLICATIONS
"""The search numbers its replications from here, where no experiment reaches. The check's start at 0."""
DEPENDENCIES = "dependencies "

_STREAM = 1_000_000
_AHEAD = 8  # Jobs that wait for each that runs, so that none waits while a scenario is made.


class Trial(msgspec.Struct, array_like=True):
    """What one replication showed, or why there was none. `seconds` have passed since the one before."""

    seconds: float
    readings: Readings = {}
    failure: str | None = None
    was_run: bool = True
    others: list[str] = []
    """If a metric of the goal is missing, those that are there."""


class Trials:
    """Candidates in one call share their random numbers. Set `criteria` before calling `samples`."""

    criteria: Criteria

    def __init__(
        self,
        problem: Problem,
        candidates: Candidates,
        crew: Crew,
        journal: Journal,
        listener: SearchListener,
        began: float,
    ) -> None:
        self.problem, self.candidates, self.listener, self.jobs = problem, candidates, listener, crew.size
        self._crew, self._journal, self._ticked = crew, journal, began
        self.budget = Budget(problem.goal, problem.experiment.replications)
        self.course: list[Lead] = []
        self.best: Point | None = None
        self.failures: dict[str, str] = {}
        """By the key of a candidate."""
        self.hazards = {key.partition(" ")[2] for key in journal.keys("hazard ")}
        self.key_lists = {key: journal.get(key, list[str]) or [] for key in journal.keys("keys ")}
        self.tried: set[str] = set()
        self._known: dict[str, Trial] = {}
        self._counters = Counter[str]()
        self._uncharged: list[Trial] = []

    def samples(self, points: Sequence[Point], n: int, stream: int = 0) -> list[Sample]:
        """The first `n` replications of each point, in that stream of random numbers."""
        settings = [self.problem.space.setting(point) for point in points]
        first = FIRST_REPNO + stream * _STREAM
        batch = self.run(settings, range(first, first + n))
        return [self.sample(setting, trials) for setting, trials in zip(settings, batch, strict=True)]

    def sample(self, setting: Mapping[str, Any], trials: Sequence[Trial]) -> Sample:
        failure = next((trial.failure for trial in trials if trial.failure), None)
        table = self.criteria.table(setting, [trial.readings for trial in trials if not trial.failure])
        return Sample(self.criteria, table, failure)

    def prepare(self, point: Point) -> None:
        """Makes its scenario ahead of its first replication."""
        with suppress(InputError, ModelError):
            self.candidates.job(self.problem.space.setting(point))

    def new_stream(self) -> int:
        """Of random numbers that no candidate has met yet."""
        self._counters["stream"] += 1
        return self._counters["stream"]

    def run(
        self, settings: Sequence[Mapping[str, Any]], repnos: range, even_unstable: bool = False
    ) -> list[list[Trial]]:
        """Each setting's trials. One that the model refuses has a single one, which says why."""
        keys = [self.candidates.key(setting) + "!" * even_unstable for setting in settings]
        for key, setting in dict(zip(keys, settings, strict=True)).items():
            self._start(key, setting, repnos, even_unstable)
        self._collect(0)
        self.candidates.trim()
        tickets = [[key] if key in self._journal else [f"{key} {repno}" for repno in repnos] for key in keys]
        new = [ticket for ticket in dict.fromkeys(chain(*tickets)) if ticket not in self._known]
        for ticket in new:
            self._known[ticket] = trial = self._journal.get(ticket, Trial) or Trial(0)
            self.tried.add(key := ticket.partition(" ")[0].rstrip("!"))
            if trial.failure:
                self.failures.setdefault(key, trial.failure)
        self._uncharged.clear()
        charged = [self._known[ticket] for ticket in new]
        count = sum(each.was_run for each in charged)
        if self.budget.replications:
            self.budget.charge(count, sum(each.seconds for each in charged))
        else:  # The first also starts a worker and compiles, which could take all of a short budget.
            self.budget.charge(count, 0, is_typical=False)
        return [[self._known[ticket] for ticket in own] for own in tickets]

    def remembered(self, work: Callable[[], Any], replications: int, inputs: str) -> Any:
        """What `work` returns, as plain data. It counts as so many replications. A resume skips it."""
        self._counters[inputs] += 1
        key = f"work {checksum(inputs.encode())[:24]} {self._counters[inputs]}"
        if key not in self._journal:
            self._journal.put(key, (work(), self._tick()))
        value, seconds = self._journal.get(key, tuple[Any, float]) or (None, 0.0)
        is_compiling = self._counters[inputs] == 1
        self.budget.charge(replications, 0 if is_compiling else seconds, is_typical=False)
        self.listener.progress(self.budget.spent(), self.budget.replications)
        return value

    def lead(self, point: Point, objective: float, seems_feasible: bool) -> None:
        """Notes the best so far."""
        if np.isfinite(objective):
            setting, shown = self.problem.space.setting(point), self.criteria.sign * objective
            self.best = point
            self.course.append(Lead(self.budget.replications, setting, shown, seems_feasible))
            self.listener.leading(self.course[-1])

    def _start(self, key: str, setting: Mapping[str, Any], repnos: range, even_unstable: bool) -> None:
        missing = [repno for repno in repnos if f"{key} {repno}" not in self._journal]
        if key in self._journal or not missing:
            return
        try:
            job = self.candidates.job(setting)[0] if even_unstable else self.candidates.stable_job(setting)
        except (InputError, ModelError) as error:
            self._journal.put(key, Trial(self._tick(), failure=str(error), was_run=False))
            return
        for repno in missing:
            self._crew.submit(f"{key} {repno}", replace(job, repno=repno))
        self._collect(_AHEAD * self._crew.size)

    def _collect(self, down_to: int) -> None:
        for ticket, outcome in self._crew.outcomes(down_to):
            trial = Trial(self._tick(), failure=outcome) if isinstance(outcome, str) else self._read(outcome)
            self._journal.put(ticket, trial)
            self._uncharged.append(trial)
            count, seconds = len(self._uncharged), sum(each.seconds for each in self._uncharged)
            self.listener.progress(self.budget.spent(count, seconds), self.budget.replications + count)

    def _read(self, result: Result) -> Trial:
        self._note(DEPENDENCIES, result.dependencies)
        for hazard in set(result.hazards) - self.hazards:
            self.hazards.add(hazard)
            self._journal.put(f"hazard {hazard}", None)
        readings, limits, experiment = {}, self.problem.goal.limits, self.problem.experiment
        for name in self.problem.sums:
            if metric := result.metrics.get(name):
                is_keyed = name in limits and limits[name].each
                keys = self._note("keys ", listed := metric.keys if is_keyed else [])
                self.key_lists[keys] = listed
                quarters = _quarters(metric, experiment) if experiment.warmup else []
                values = metric.raw_values if is_keyed else b""
                readings[name] = Reading(metric.kind, metric.value, keys, values, quarters)
        lacks = any(cells is None and name not in readings for name, cells in self.problem.sums.items())
        return Trial(self._tick(), readings, others=list(result.metrics) if lacks else [])

    def _note(self, prefix: str, value: Any) -> str:
        """Keeps once what many replications repeat, and returns its key."""
        key = prefix + checksum(msgspec.msgpack.encode(value))[:16]
        if key not in self._journal:
            self._journal.put(key, value)
        return key

    def _tick(self) -> float:
        before, self._ticked = self._ticked, time.monotonic()
        return self._ticked - before


def _quarters(metric: Any, experiment: Experiment) -> list[float]:
    """Its means over time, after the warm-up."""
    skipped = 0 if experiment.sampling else experiment.warmup / experiment.duration
    buckets = metric.buckets[int(len(metric.buckets) * skipped) :]
    if metric.kind == "count" and not experiment.sampling:
        buckets = buckets[:-1]  # The last span may be cut short.
    return list(moments(buckets[len(buckets) % 4 :].reshape(4, -1).T)[1].tolist())
