"""Metrics over time: the points that all replications share, and the mean curve with its band."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from disco_core.kernel.output.spans import horizon_of, span_edges
from disco_core.replication.job import Job
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.intervals import Floats, Interval

_OF_A_CURVE = attrgetter("raw_buckets", "raw_bucket_weights", "raw_bucket_totals", "curve_end")


class Curve(NamedTuple):
    """For each point: the time that it covers, the estimate over `n` replications, and its 95% band."""

    start: Floats
    time: Floats
    mean: Floats
    half_width: Floats
    n: Floats
    low: Floats
    high: Floats


class Traces(NamedTuple):
    """One metric's curves, with an entry for each replication, as `Metric` and `Result` have them."""

    kind: str
    horizons: Sequence[float | None]
    buckets: Sequence[bytes]
    weights: Sequence[bytes]
    totals: Sequence[bytes]
    ends: Sequence[float | None]

    @classmethod
    def of(cls, metrics: Sequence[Metric], horizons: Sequence[float | None]) -> Traces:
        """It keeps nothing else of the metrics, whose figures by key may be far larger."""
        return cls(metrics[-1].kind, horizons, *zip(*map(_OF_A_CURVE, metrics), strict=True))


def own_end(result: Result) -> float:
    """Where the last of a function's curves ends; 0 if it has none, or is no function."""
    return max((metric.curve_end or 0.0 for metric in result.metrics.values()), default=0.0)


class Points:
    """Where an experiment's curves have their points: at its samples, or else over round spans."""

    def __init__(self, job: Job, first: Result) -> None:
        self._duration, self._horizon = job.duration, first.horizon or job.duration
        if own_end(first):  # A function's clock is its own, and may run on past the duration.
            self._duration = max(job.duration, own_end(first))
            self._horizon = horizon_of(self._duration)
        self.is_sampled = job.sampling is not None
        self.unit = 1.0
        """A count's curve is its gain in this much time."""
        if job.sampling:
            self.unit = job.sampling.every
            self.edges = job.sampling.grid(job.warmup, job.duration).edges()
        else:
            self.edges = span_edges(self._duration, self._horizon)

    @np.errstate(all="ignore")
    def parts_of(self, traces: Traces) -> tuple[Floats, Floats | None]:
        """For each replication a row of numerators, and one of denominators unless they are all 1."""
        if any(traces.ends):
            parts = map(self._parts_over_own_time, traces.buckets, traces.weights, traces.ends)
            tops, bottoms = np.stack(list(parts), axis=1)
            return tops, bottoms
        values = self._rows(traces, traces.buckets)
        if not any(traces.weights):
            return values, None
        weights = self._rows(traces, traces.weights)
        if not all(traces.weights):
            weights = np.where([[bool(raw)] for raw in traces.weights], weights, 1.0)
        tops = values * weights
        if any(traces.totals):
            tops = np.where([[bool(raw)] for raw in traces.totals], self._rows(traces, traces.totals), tops)
        return tops, weights

    def _parts_over_own_time(self, raw_buckets: bytes, raw_weights: bytes, end: float | None) -> Floats:
        """A function's replications need not end together. After its end, one has no say."""
        assert end
        edges, buckets = span_edges(end, horizon_of(end)), np.frombuffer(raw_buckets, "<f8")
        weights = np.diff(edges)
        if raw_weights:
            weights = np.frombuffer(raw_weights, "<f8")
        parts = np.where(np.isnan(buckets), 0, [buckets * weights, weights])
        if end != self._duration:
            parts = np.diff([np.interp(self.edges, edges, np.append(0, part.cumsum())) for part in parts])
        return np.where(parts[1] > 0, parts, np.nan)

    def _rows(self, traces: Traces, raw_rows: Sequence[bytes]) -> Floats:
        count = len(self.edges) - 1
        horizons = {horizon or self._duration for horizon in set(traces.horizons)}
        if horizons == {self._horizon} and set(map(len, raw_rows)) == {8 * count}:
            return np.frombuffer(b"".join(raw_rows), "<f8").reshape(-1, count)
        rows = []
        for horizon, raw in zip(traces.horizons, raw_rows, strict=True):
            rows.append(self._at_points(horizon or self._duration, traces.kind, np.frombuffer(raw, "<f8")))
        return np.array(rows)

    def _at_points(self, horizon: float, kind: str, values: Floats) -> Floats:
        """After a replication's end, its levels stay and its counts gain nothing."""
        count = len(self.edges) - 1
        if not len(values):
            return np.full(count, np.nan)
        if self.is_sampled:
            after = {"level": values[-1], "count": 0.0}.get(kind, np.nan)
            return np.append(values, np.full(count - len(values), after))
        if horizon == self._horizon:
            return values
        return self._spread(values, kind, span_edges(self._duration, horizon))

    def _spread(self, values: Floats, kind: str, edges: Floats) -> Floats:
        """For a home that holds results from before and after the spans became round."""
        if kind not in ADDITIVE:
            return values[np.searchsorted(edges, (self.edges[:-1] + self.edges[1:]) / 2) - 1]
        if kind == "level":
            values = values * np.diff(edges)
        spread: Floats = np.diff(np.interp(self.edges, edges, np.append(0, values.cumsum())))
        if kind == "level":
            spread /= np.diff(self.edges)
        return spread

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
