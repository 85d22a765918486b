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
from disco_core.study.analysis.samples import Metrics, sample_of
from disco_core.study.analysis.statistics import quantiles

QUANTILE_SAMPLE = 500
"""Quantiles come from this many first replications, so that memory does not grow with their number."""
_WAITING_VALUES, _CURVE_VALUES = 10_000, 100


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
        self._rows: dict[int, Floats] = {}
        self._sketched: list[Metrics] = []
        self._waiting: dict[int, Metric] = {}
        """By number, replications that have the same keys. They are added together, which is quicker."""

    def add(self, number: int, name: str, metrics: Metrics) -> None:
        metric = metrics[name]
        self._kind = metric.kind
        last = next(reversed(self._waiting.values()), metric)
        is_alike = metric.keys == last.keys and len(metric.raw_parts) == len(last.raw_parts)
        if not is_alike or len(self._waiting) * (len(metric.keys) + _CURVE_VALUES) > _WAITING_VALUES:
            self._settle()
        self._waiting[number] = metric
        if metric.kind == "percentile":
            tally, _ = split_percentile(name) or ("", "")
            self._sketched.append({each: _without_curve(metrics[each]) for each in (name, tally)})

    def _settle(self) -> None:
        numbers, metrics = list(self._waiting), list(self._waiting.values())
        self._waiting = {}
        columns = [self._columns.setdefault(key, len(self._columns)) for key in metrics[0].keys]
        if len(self._columns) > len(self._running):
            self._running.widen(len(self._columns))
        tops, bottoms, values = np.full((3, len(metrics), len(self._columns)), np.nan)
        values[:, columns] = _stacked([metric.raw_values for metric in metrics])
        tops[:, columns], bottoms[:, columns] = values[:, columns], 1.0
        if metrics[0].raw_parts:
            parts = _stacked([metric.raw_parts for metric in metrics]).reshape(len(metrics), 2, -1)
            tops[:, columns], bottoms[:, columns] = parts[:, 0, 1:], parts[:, 1, 1:]
        self._running.add(tops, bottoms)
        for number, row in zip(numbers, values, strict=True):
            if number < QUANTILE_SAMPLE:
                self._rows[number] = row.copy()

    def estimates(self, name: str, count: int, is_random: bool) -> VertexEstimates:
        self._settle()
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


def _stacked(raw_rows: list[bytes]) -> Floats:
    return np.frombuffer(b"".join(raw_rows), "<f8").reshape(len(raw_rows), -1)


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
