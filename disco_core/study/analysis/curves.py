"""Metrics over time: the points that all replications share, and the mean curve with its band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from disco_core.kernel.output.spans import span_edges
from disco_core.replication.job import Job
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.intervals import Floats, Interval


class Curve(NamedTuple):
    """For each point: the time that it covers, the estimate over `n` replications, and its 95% band."""

    start: Floats
    time: Floats
    mean: Floats
    half_width: Floats
    n: Floats
    low: Floats
    high: Floats


class Points:
    """Where an experiment's curves have their points: at its samples, or else over round spans."""

    def __init__(self, job: Job, first: Result) -> None:
        self._duration, self._horizon = job.duration, first.horizon or job.duration
        self.is_sampled = job.sampling is not None
        self.unit = job.sampling.every if job.sampling else 1.0
        """A count's curve is its gain in this much time."""
        if job.sampling:
            self.edges = job.sampling.grid(job.warmup, job.duration).edges()
        else:
            self.edges = span_edges(job.duration, self._horizon)

    def parts_of(self, result: Result, metric: Metric) -> tuple[Floats, Floats | None]:
        """A numerator for each point, and a denominator unless they are all 1."""
        values = self._at_points(result, metric.kind, metric.buckets)
        if not metric.raw_bucket_weights:
            return values, None
        weights = self._at_points(result, metric.kind, np.frombuffer(metric.raw_bucket_weights, "<f8"))
        with np.errstate(all="ignore"):
            return values * weights, weights

    def _at_points(self, result: Result, kind: str, values: Floats) -> Floats:
        """After a replication's end, its levels stay and its counts gain nothing."""
        count = len(self.edges) - 1
        if not len(values):
            return np.full(count, np.nan)
        if self.is_sampled:
            after = {"level": values[-1], "count": 0.0}.get(kind, np.nan)
            return np.append(values, np.full(count - len(values), after))
        if (horizon := result.horizon or self._duration) == self._horizon:
            return values
        return self._spread(values, kind, span_edges(self._duration, horizon))

    def _spread(self, values: Floats, kind: str, edges: Floats) -> Floats:
        """For a home that holds results from before and after the spans became round."""
        if kind not in ADDITIVE:
            return values[np.searchsorted(edges, (self.edges[:-1] + self.edges[1:]) / 2) - 1]
        amounts = values * np.diff(edges) if kind == "level" else values
        spread: Floats = np.diff(np.interp(self.edges, edges, np.append(0, amounts.cumsum())))
        return spread / np.diff(self.edges) if kind == "level" else spread

    def curve(self, kind: str, interval: Interval, until: float) -> Curve:
        """The points that start before `until` and have an estimate. A count's is per unit of time."""
        start, time, mean = self.edges[:-1], self.edges[1:], interval.mean
        is_kept = np.isfinite(mean) & (start < until)
        lengths = np.ones(len(mean))
        if kind == "count" and not self.is_sampled:
            is_whole, spans = start == np.round(start), time - start
            if spans[0] >= 1:
                lengths = np.ceil(spans - 1e-9)  # A last span of 2.5 holds three whole epochs.
            elif np.count_nonzero(mean[is_whole]) > 1 and not mean[~is_whole].any():
                # What is counted once a period would be all teeth in spans that are shorter than one.
                is_kept &= is_whole
                time = np.minimum(start + 1, time[-1])
            else:
                lengths = spans
        figures = np.array([mean, interval.half_width, interval.low, interval.high])
        mean, half_width, low, high = figures / lengths
        return Curve(*(array[is_kept] for array in (start, time, mean, half_width, interval.n, low, high)))
