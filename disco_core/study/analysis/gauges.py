"""Reads from each replication the figures that were observed of the real system."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from disco_core.errors import suggestion
from disco_core.kernel.output.spans import span_edges
from disco_core.replication.job import Job
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.curves import Points, Traces
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.definition import Observation

_NOTHING = np.nan, 0.0


class Gauge:
    """For one entry of `observed`. Its `values` are one, or else those of a curve that a run can be held to.

    So the state at epoch 0 is left out, and times that lie in one of a run's time buckets are taken together.
    """

    def __init__(self, observation: Observation, job: Job) -> None:
        self.metric, self.over, self._job = observation.metric, observation.over, job
        self.is_curve = bool(observation.times)
        self.times, self.values = np.array(observation.times), np.array(observation.values)
        self.sds = np.array(observation.sds)
        self.kind = ""
        """That of the metric, once a replication has had it."""
        self.others: list[str] = []
        """Until then, the names that might have been meant."""
        if self.is_curve and not job.model.is_function:
            self._fit_to_run()

    @property
    def base(self) -> str:
        """The metric's name without any key."""
        return self.metric.partition("@")[0] or self.metric

    def parts(self, results: Sequence[Result]) -> Floats:
        """A numerator and a denominator, by replication and value. What was not observed is NaN over 0."""
        parts = np.empty((len(results), len(self.values), 2))
        parts[:] = _NOTHING
        for row, result in enumerate(results):
            if self.is_curve:
                parts[row] = self._curve(result)
            else:
                parts[row] = self._figure(result)
        if results and not self.kind:
            self.others = self._names_in(results[0])
        return parts

    def completed(self, parts: Floats) -> Floats:
        """With 0 for a count or a level that a replication never logged."""
        if self.kind in ADDITIVE and not self._job.model.is_function:
            return np.where(np.isnan(parts[..., :1]), (0.0, 1.0), parts)
        return parts

    @property
    def problem(self) -> str | None:
        """Why it cannot be compared with what the replications gave, if so."""
        if self.kind and len(self.values):
            return None
        if self.kind:
            return f"observed.{self.metric} has no time after the warm-up at which the model is seen."
        if self.is_curve and self.metric in self.others:
            return f"observed.{self.metric} is a curve, and the model gives that metric no course over time."
        hint = suggestion(self.metric, self.others) or f" It has {', '.join(self.others) or 'none':.300}."
        return f'observed names the metric "{self.metric}", which the model did not log.{hint}'

    def _fit_to_run(self) -> None:
        job = self._job
        if job.sampling:
            edges = job.sampling.grid(job.warmup, job.duration).edges()
            groups = np.arange(len(self.times))
            is_seen = (self.times >= edges[1] * (1 - 1e-12)) & (self.times <= edges[-1] * (1 + 1e-12))
        else:
            groups = _spans_of(self.times, span_edges(job.duration, job.bucket_horizon))
            is_seen = self.times > 0
        _, groups, sizes = np.unique(groups[is_seen], return_inverse=True, return_counts=True)
        self.times = self.times[is_seen][np.cumsum(sizes) - 1]
        self.values = np.bincount(groups, self.values[is_seen]) / sizes
        self.sds = np.sqrt(np.bincount(groups, self.sds[is_seen] ** 2)) / sizes

    def _figure(self, result: Result) -> tuple[float, float]:
        metric = result.metrics.get(self.metric)
        if metric:
            self.kind = metric.kind
            return metric.network_parts
        name, _, key = self.metric.partition("@")
        metric = result.metrics.get(name)
        if not metric or key not in metric.keys:
            return _NOTHING
        self.kind, at = metric.kind, metric.keys.index(key)
        if metric.parts is None:
            return float(metric.values[at]), 1.0
        return float(metric.parts[0, at + 1]), float(metric.parts[1, at + 1])

    def _curve(self, result: Result) -> Floats | tuple[float, float]:
        metric = result.metrics.get(self.metric)
        if not metric or metric.kind == "percentile" or not metric.raw_buckets:
            return _NOTHING
        if self._job.model.is_function and not metric.curve_end:
            return _NOTHING
        self.kind = metric.kind
        if self.metric in result.at_moments:
            values = np.array(result.at_moments[self.metric])
            return np.transpose([values, 1.0 * ~np.isnan(values)])
        return self._from_buckets(result, metric)

    def _from_buckets(self, result: Result, metric: Metric) -> Floats:
        points = Points(self._job, result)
        tops, bottoms = points.parts_of(Traces.of([metric], [result.horizon]))
        if bottoms is None:
            bottoms = 1.0 * ~np.isnan(tops)
        parts, edges = np.nan_to_num([tops[0], bottoms[0]]), points.edges
        if points.is_sampled:
            parts = np.array([np.interp(self.times, edges[1:], part) for part in parts])
        elif metric.kind == "level":
            parts = parts[:, _spans_of(self.times, edges)]
        else:
            parts = self._since_last(parts, edges, is_rate=metric.kind == "count")
        return np.where(parts[1] > 0, parts, np.array(_NOTHING)[:, np.newaxis]).T

    def _since_last(self, parts: Floats, edges: Floats, is_rate: bool) -> Floats:
        """Over the time since the observation before. A count is per unit of that time."""
        start = 0.0
        if len(self.times) > 1:
            start = max(2 * self.times[0] - self.times[1], 0.0)
        bounds = np.append(start, self.times)
        gains = np.diff([np.interp(bounds, edges, np.append(0, part.cumsum())) for part in parts])
        if is_rate:
            gains[1] = np.diff(bounds)
        return gains

    def _names_in(self, result: Result) -> list[str]:
        metric = result.metrics.get(self.base)
        if metric and self.base != self.metric:
            return [f"{self.base}@{key}" for key in metric.keys]
        return list(result.metrics)


def _spans_of(times: Floats, edges: Floats) -> NDArray[np.intp]:
    """For each time, the span that it lies in or ends."""
    return (np.searchsorted(edges, times * (1 - 1e-12)) - 1).clip(0, len(edges) - 2)
