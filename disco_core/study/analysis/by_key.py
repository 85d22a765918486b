"""Estimates for each key of a metric, which is usually a vertex."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.replication.output.observations import Column, columns_of
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.replication.result import Result
from disco_core.study.analysis.intervals import Floats, Interval
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import Metrics, sample_of
from disco_core.study.analysis.statistics import quantiles

QUANTILE_SAMPLE = 500
"""Quantiles come from this many first replications, so that memory does not grow with their number."""
_VALUES_AT_ONCE, _CURVE_VALUES = 500_000, 100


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
        self._early: list[tuple[list[int], Floats]] = []
        """The numbers and the values of the replications that the quantiles come from."""
        self._sketched: list[Metrics] = []

    def add(self, first: int, column: Column) -> None:
        """Takes the metric of some replications. The column's rows count from the number `first`."""
        self._kind = column.metrics[-1].kind
        start = 0
        for _, alike in groupby(column.metrics, lambda metric: (metric.keys, len(metric.raw_parts))):
            metrics = list(alike)
            self._add_alike([first + row for row in column.rows[start : start + len(metrics)]], metrics)
            start += len(metrics)

    def add_sketches(self, name: str, replications: Iterable[Metrics]) -> None:
        """Of a percentile, which is pooled from its tally."""
        tally, _ = split_percentile(name) or ("", "")
        for metrics in replications:
            self._sketched.append({each: _without_curve(metrics[each]) for each in (name, tally)})

    def _add_alike(self, numbers: list[int], metrics: list[Metric]) -> None:
        """They have the same keys."""
        if not metrics[0].keys:
            return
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
        early = [number for number in numbers if number < QUANTILE_SAMPLE]
        if early:
            self._early.append((early, values[: len(early)].copy()))

    def estimates(self, name: str, count: int, is_random: bool) -> VertexEstimates:
        sample = np.full((min(count, QUANTILE_SAMPLE), len(self._columns)), np.nan)
        for numbers, values in self._early:
            sample[numbers, : values.shape[1]] = values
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
    keyed, count = defaultdict[str, _Keyed](_Keyed), 0
    for batch in _in_batches(result.metrics for result in results):
        chosen = batch
        if wanted is not None:
            chosen = [{name: metrics[name] for name in wanted if name in metrics} for metrics in batch]
        for name, column in columns_of(chosen).items():
            if not any(metric.keys for metric in column.metrics):  # A peak is the whole network's alone.
                continue
            keyed[name].add(count, column)
            if column.metrics[-1].kind == "percentile":
                keyed[name].add_sketches(name, [batch[row] for row in column.rows])
        count += len(batch)
    return {name: keyed[name].estimates(name, count, is_random) for name in sorted(keyed)}


def _in_batches(replications: Iterator[Metrics]) -> Iterator[list[Metrics]]:
    """As many as take little memory, judged by the first of each batch."""
    for first in replications:
        values = sum(len(metric.keys) + _CURVE_VALUES for metric in first.values())
        yield [first, *islice(replications, _VALUES_AT_ONCE // max(values, _CURVE_VALUES))]
