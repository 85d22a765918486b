"""A metric period by period, for the limits that have `every`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from disco_core.kernel.output.spans import horizon_of, span_edges
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.estimator import Ratios
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.labels import clock_of

NO_COURSE = "it has no course over time, as the model gives it only at the end of a run."

_ROUNDING = 1e-9


class Misfit(Exception):
    """A curve's spans reach across the start of a period. The text says so as a clause."""


class ByPeriod(NamedTuple):
    """One replication's metric: a row of numerators and one of denominators, with a column for each period.

    It `has_course` unless all of it came at the end of the run, as it does when `finalize` logs it.
    """

    parts: Floats
    has_course: bool


class _Spans(NamedTuple):
    """Of a curve: how long each span is, and the number of its period, which is -1 in the warm-up."""

    lengths: Floats
    periods: NDArray[np.intp]


class Periods:
    """Those of one length, from epoch 0 on, that begin after the warm-up.

    What is left at the end is a period if it is over half as long. Otherwise it joins the one before: a day
    that runs on a little after closing time sees too little then to be judged by.
    `names` says when each is, as "09:00 to 10:00", or with no `start` as "60 to 120".
    """

    def __init__(self, experiment: Experiment, length: float) -> None:
        self._duration, self._length = experiment.duration, length
        self._may_stop = bool(experiment.sampling and experiment.sampling.stop_when)
        first = math.ceil(experiment.warmup / length - _ROUNDING)
        beyond = math.ceil(experiment.duration / length - 0.5 - _ROUNDING)
        self._starts = np.arange(first, beyond) * length
        bounds = np.append(self._starts, experiment.duration)
        self.names = clock_of(experiment).periods(bounds.tolist())
        self.wholes = np.round(np.diff(bounds) / length, 9)
        """How many whole periods each lasts. A count is divided by that."""
        self._last_spans: tuple[tuple[float, float], _Spans] | None = None

    def read(self, result: Result, name: str) -> ByPeriod:
        """One of the result's metrics. A replication that has stopped observes nothing more.

        Raises Misfit.
        """
        metric = result.unsampled.get(name) or result.metrics[name]
        parts = np.zeros((2, len(self.names)))
        is_a_functions_number = bool(result.forms) and not metric.curve_end
        if is_a_functions_number or not metric.raw_buckets:
            return ByPeriod(parts, has_course=False)
        spans = self._spans_of(result, metric)
        tops, bottoms = _by_span(metric, spans.lengths)
        for row, by_span in enumerate((tops, bottoms)):
            parts[row] = np.bincount(spans.periods + 1, by_span, len(self.names) + 1)[1:]
        if metric.kind == "count":
            parts[1] = self.wholes
        elif metric.kind != "ratio":
            parts[0] = _rounded(parts[0])
        return ByPeriod(parts, _has_course(metric, tops, bottoms))

    def keyed(self, metric: Metric, parts: Floats) -> Metric:
        """The metric with the periods for its keys, and these parts for them."""
        with np.errstate(all="ignore"):
            values = parts[0] / np.where(parts[1] != 0, parts[1], np.nan)
        raw_parts = np.column_stack([metric.network_parts, parts]).tobytes()
        return replace(metric, keys=self.names, raw_values=values.tobytes(), raw_parts=raw_parts)

    def _spans_of(self, result: Result, metric: Metric) -> _Spans:
        end, horizon = self._duration, result.horizon or self._duration
        if metric.curve_end:
            end, horizon = metric.curve_end, horizon_of(metric.curve_end)
        elif self._may_stop:
            end = result.metrics[ENDED_AT].value
        if self._last_spans is None or self._last_spans[0] != (end, horizon):
            self._last_spans = (end, horizon), self._spans_between(span_edges(end, horizon))
        return self._last_spans[1]

    def _spans_between(self, edges: Floats) -> _Spans:
        margin = _ROUNDING * edges[-1]
        periods = np.searchsorted(self._starts, edges[:-1] + margin) - 1
        if (periods != np.searchsorted(self._starts, edges[1:] - margin) - 1).any():
            raise Misfit(
                f"its curve ends at {edges[-1]:g} and has spans of {edges[1]:g}, which do not make up "
                f"periods of {self._length:g}. Make every a multiple of that."
            )
        return _Spans(np.diff(edges), periods)


def _by_span(metric: Metric, lengths: Floats) -> tuple[Floats, Floats]:
    """The numerators and the denominators."""
    is_observed = ~np.isnan(metric.buckets)
    weights = 1.0 * is_observed
    if metric.raw_bucket_weights:
        weights = np.frombuffer(metric.raw_bucket_weights, "<f8")
    elif metric.kind == "level":
        weights = weights * lengths
    if metric.raw_bucket_totals:
        return np.frombuffer(metric.raw_bucket_totals, "<f8"), weights
    return np.where(is_observed, metric.buckets, 0.0) * weights, weights


def _has_course(metric: Metric, tops: Floats, bottoms: Floats) -> bool:
    if metric.kind == "level":
        return True
    observed = bottoms
    if metric.kind == "count":
        observed = tops
    is_blank = metric.value == 0 or math.isnan(metric.value)
    return bool(observed[:-1].any() or (is_blank and not observed.any()))


def _rounded(totals: Floats) -> Floats:
    """The points of levels and tallies are stored to about 10 digits, which must not cross a bound."""
    return np.array([float(f"{total:.9g}") for total in totals.tolist()])


class PeriodLog:
    """What each variant's replications observed, period by period, of the metrics that `expect` limits so."""

    def __init__(self, experiment: Experiment) -> None:
        lengths = {name: bounds.every for name, bounds in experiment.expect.items()}
        self.periods = {name: Periods(experiment, length) for name, length in lengths.items() if length}
        self._parts = defaultdict[tuple[str, str], list[Floats | None]](list)
        self._with_course: set[tuple[str, str]] = set()
        self._misfits: dict[tuple[str, str], str] = {}

    def add(self, variant: str, results: Sequence[Result]) -> None:
        """Takes finished replications."""
        for name in self.periods:
            try:
                self._parts[variant, name] += [self._read(variant, result, name) for result in results]
            except Misfit as misfit:
                self._misfits.setdefault((variant, name), str(misfit))

    def problem(self, variant: str, name: str) -> str | None:
        """Why the metric cannot be judged period by period, as a clause; None if it can."""
        if (variant, name) in self._misfits:
            return self._misfits[variant, name]
        if (variant, name) not in self._with_course:
            return NO_COURSE
        return None

    def sample(self, variant: str, name: str, kind: str) -> Ratios:
        """With a column for each period, of a metric that has no `problem`."""
        absent = np.zeros((2, len(self.periods[name].names)))
        if kind in ADDITIVE:
            absent[1] = self.periods[name].wholes
        parts = np.array([absent if each is None else each for each in self._parts[variant, name]])
        return Ratios(parts[:, 0], parts[:, 1])

    def _read(self, variant: str, result: Result, name: str) -> Floats | None:
        if name not in result.metrics:
            return None
        parts, has_course = self.periods[name].read(result, name)
        if has_course:
            self._with_course.add((variant, name))
        return parts
