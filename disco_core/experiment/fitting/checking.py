"""Runs a fitted model, and sets its figures beside the log's."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from disco_core.errors import ModelError
from disco_core.experiment.api import run_experiment
from disco_core.experiment.progress import ShownProgress
from disco_core.replication.result import Result
from disco_core.scenario.fitted import Course, Fitted
from disco_core.study.analysis.inputs.validation import Validation
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.periods import Periods
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.labels import Measures
from disco_core.study.wording.measures import Measure

_VISITS = 3_000_000
"""About as many are simulated, in all replications together."""
_FEWEST, _MOST = 10, 100
_SPANS_IN_HORIZON = 100
_RESAMPLES = 400
_TOLERANCE = 0.15
"""Of a course's mean. A span that misses the model's range by less is not held against the model."""


class Comparison(NamedTuple):
    """A course of the log beside the model's, with the range of 95% of the logs that the model could give."""

    course: Course
    mean: Floats
    low: Floats
    high: Floats

    @property
    def spans(self) -> int:
        """How many can be compared."""
        return int(np.isfinite(np.asarray(self.course.values, float) + self.mean).sum())

    @property
    def misses(self) -> int:
        """In how many spans the log is clearly outside the range."""
        values = np.asarray(self.course.values, float)
        slack = _TOLERANCE * np.nanmean(values)
        return int(((values < self.low - slack) | (values > self.high + slack)).sum())

    @property
    def agrees(self) -> bool:
        """Whether no more spans miss than chance explains."""
        return self.misses <= 1 + self.spans / 5


@dataclass(frozen=True)
class Check:
    """What some `replications` of the fitted model showed."""

    replications: int
    figures: list[Validation]
    comparisons: list[Comparison]
    measures: Measures

    def measure(self, metric: str) -> Measure:
        """How a metric is named and written. It may be that of one key, as wait@desk is."""
        name, _, key = metric.partition("@")
        measure = self.measures(name)
        if key:
            return dataclasses.replace(measure, called=f"{measure.label} at {key}")
        return measure

    @property
    def misses(self) -> list[Validation]:
        """The log's figures that the model could not have given."""
        return [figure for figure in self.figures if figure.inside is False]

    @property
    def agrees(self) -> bool:
        """Whether the model could have given the log's figures, and their courses over time."""
        return not self.misses and all(comparison.agrees for comparison in self.comparisons)


def replications_for(fitted: Fitted) -> int:
    """Fewer for a large model, so that a run takes seconds."""
    return int(np.clip(_VISITS / max(fitted.size, 1), _FEWEST, _MOST))


def check(path: Path, fitted: Fitted, jobs: int | None, backend: str | None) -> Check:
    """Runs the experiment in a home that is then removed. Raises ModelError if a replication fails."""
    experiment = load_experiment(path)
    if fitted.courses:
        experiment = replace(
            experiment, horizon=_SPANS_IN_HORIZON * min(each.span for each in fitted.courses)
        )
    with (
        tempfile.TemporaryDirectory(prefix="disco-fit-") as home,
        ShownProgress(experiment, False) as progress,
    ):
        results = run_experiment(experiment, home=home, jobs=jobs, backend=backend, listener=progress)
        for replication in results.replications.unfinished():
            raise ModelError(f"The fitted model in {path} failed: {replication.error}")
        figures = list(results.validations)
        stored = list(results.stored_results(experiment.variants[0].name))
        measures = Measures.of(results.plan)
    observed = fitted.experiment.get("observed", {})
    comparisons = []
    for course in fitted.courses:
        entry = observed.get(course.metric)
        runs = 1
        if isinstance(entry, dict):
            runs = entry.get("over", 1)
        comparisons.append(_compare(course, experiment, stored, runs))
    return Check(len(stored), figures, comparisons, measures)


def _compare(course: Course, experiment: Experiment, results: Sequence[Result], runs: int) -> Comparison:
    """The log pools so many `runs`, and so does each sample of the model's."""
    periods, count = Periods(experiment, course.span), np.size(course.values)
    spans = (np.arange(len(periods.names)) + round(experiment.warmup / course.span)) % count
    parts = np.zeros((len(results), 2, count))
    for own, result in zip(parts, results, strict=True):
        if course.metric in result.metrics:
            own[:] = [np.bincount(spans, part, count) for part in periods.read(result, course.metric).parts]
    drawn = np.random.default_rng(0).multinomial(runs, np.full(len(parts), 1 / len(parts)), _RESAMPLES)
    tops, bottoms = np.einsum("sr,rpk->psk", drawn, parts)
    with np.errstate(all="ignore"):
        mean, samples = parts[:, 0].sum(axis=0) / parts[:, 1].sum(axis=0), tops / bottoms
    low, high = np.quantile(np.where(np.isnan(samples), mean, samples), [0.025, 0.975], axis=0)
    return Comparison(course, mean, low, high)
