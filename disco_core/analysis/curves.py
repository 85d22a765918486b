"""Metrics over time: the points that all replications share, and the mean curve with its band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from disco_core.analysis.statistics import Floats, Moments
from disco_core.kernel.output.spans import span_edges
from disco_core.replication.job import Job
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result


class Curve(NamedTuple):
    """For each point: the time that it covers, the mean over `n` replications, and the 95% half-width."""

    start: Floats
    time: Floats
    mean: Floats
    half_width: Floats
    n: Floats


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

    def of(self, result: Result, metric: Metric) -> Floats:
        """A value for each point. After a replication's end, its levels stay and its counts gain nothing."""
        values, count = metric.buckets, len(self.edges) - 1
        if not len(values):
            return np.full(count, np.nan)
        if self.is_sampled:
            after = {"level": values[-1], "count": 0.0}.get(metric.kind, np.nan)
            return np.append(values, np.full(count - len(values), after))
        if (horizon := result.horizon or self._duration) == self._horizon:
            return values
        return self._spread(values, metric.kind, span_edges(self._duration, horizon))

    def _spread(self, values: Floats, kind: str, edges: Floats) -> Floats:
        """For a home that holds results from before and after the spans became round."""
        if kind not in ADDITIVE:
            return values[np.searchsorted(edges, (self.edges[:-1] + self.edges[1:]) / 2) - 1]
        amounts = values * np.diff(edges) if kind == "level" else values
        spread: Floats = np.diff(np.interp(self.edges, edges, np.append(0, amounts.cumsum())))
        return spread / np.diff(self.edges) if kind == "level" else spread

    def curve(self, kind: str, moments: Moments, until: float) -> Curve:
        """The points that start before `until` and have a mean, from the moments that `Rounds` keeps."""
        start, time = self.edges[:-1], self.edges[1:]
        mean, half_width, n = moments.mean[1:], moments.half_width()[1:], moments.n[1:]
        is_kept = np.isfinite(mean) & (start < until)
        if kind == "count" and not self.is_sampled:
            is_whole, lengths = start == np.round(start), time - start
            # What is counted once a period would be all teeth in spans that are shorter than one.
            if lengths[0] < 1 and np.count_nonzero(mean[is_whole]) > 1 and not mean[~is_whole].any():
                is_kept, time, lengths = is_kept & is_whole, np.minimum(start + 1, time[-1]), np.ones(len(n))
            elif lengths[0] >= 1:
                lengths = np.ceil(lengths - 1e-9)  # A last span of 2.5 holds three whole epochs.
            mean, half_width = mean / lengths, half_width / lengths
        return Curve(*(array[is_kept] for array in (start, time, mean, half_width, n)))
