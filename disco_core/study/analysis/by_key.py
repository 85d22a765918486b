"""Estimates for each key of a metric, which is usually a vertex."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.intervals import Floats, Interval
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import Metrics, parts_of, sample_of
from disco_core.study.analysis.statistics import quantiles

QUANTILE_SAMPLE = 500
"""Quantiles come from this many first replications, so that memory does not grow with their number."""


class VertexEstimates(NamedTuple):
    """Arrays in the order of `keys`, with NaN where there is no answer."""

    keys: list[str]
    mean: Floats
    half_width: Floats
    n: Floats
    p05: Floats
    p50: Floats
    p95: Floats
    pooled: Floats
    pooled_half_width: Floats
    low: Floats
    high: Floats


class _Keyed:
    """One metric's values over replications, which need not all have the same keys."""

    def __init__(self) -> None:
        self._kind = ""
        self._columns: dict[str, int] = {}
        self._running = Running(0)
        self._keys: list[str] = []
        self._places = np.zeros(0, np.intp)
        self._rows: dict[int, Floats] = {}
        self._sketched: list[Metrics] = []

    def add(self, number: int, name: str, metrics: Metrics) -> None:
        metric = metrics[name]
        self._kind = metric.kind
        if metric.keys != self._keys:
            places = [self._columns.setdefault(key, len(self._columns)) for key in metric.keys]
            self._keys, self._places = metric.keys, np.array(places, np.intp)
        columns = self._places
        if len(self._columns) > len(self._running):
            self._running.widen(len(self._columns))
        tops, bottoms, values = np.full((3, len(self._columns)), np.nan)
        tops[columns], bottoms[columns] = parts_of(metric)[:, 1:]
        self._running.add(tops, bottoms)
        if number < QUANTILE_SAMPLE:
            values[columns] = metric.values
            self._rows[number] = values
        if metric.kind == "percentile":
            tally, _ = split_percentile(name) or ("", "")
            self._sketched.append({each: _without_curve(metrics[each]) for each in (name, tally)})

    def estimates(self, name: str, count: int, is_random: bool) -> VertexEstimates:
        sample = np.full((min(count, QUANTILE_SAMPLE), len(self._columns)), np.nan)
        for number, row in self._rows.items():
            sample[number, : len(row)] = row
        if self._kind in ADDITIVE:
            sample[np.isnan(sample)] = 0.0
        interval = self._interval(name, count, is_random)
        figure = interval.mean, interval.half_width
        arrays = (*figure, interval.n, *quantiles(sample), *figure, interval.low, interval.high)
        keys = sorted(self._columns)
        order = [self._columns[key] for key in keys]
        return VertexEstimates(keys, *(array[order] for array in arrays))

    def _interval(self, name: str, count: int, is_random: bool) -> Interval:
        if self._sketched:
            return sample_of(name, self._sketched, list(self._columns)).estimate(is_random=is_random)
        if self._kind in ADDITIVE:
            return self._running.padded(count).estimate(is_random=is_random)
        return self._running.estimate(is_random=is_random)


def _without_curve(metric: Metric) -> Metric:
    return replace(metric, raw_buckets=b"", raw_bucket_weights=b"")


def estimate_vertices(
    results: Iterable[Result], is_random: bool, wanted: Collection[str] | None = None
) -> dict[str, VertexEstimates]:
    """By metric, over the results of one variant: for those that are `wanted`, or for all."""
    metrics, count = defaultdict[str, _Keyed](_Keyed), 0
    for result in results:
        for name, metric in result.metrics.items():
            if metric.keys and (wanted is None or name in wanted):  # A peak is the whole network's alone.
                metrics[name].add(count, name, result.metrics)
        count += 1
    return {name: metrics[name].estimates(name, count, is_random) for name in sorted(metrics)}
