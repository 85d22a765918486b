"""Estimates for each key of a metric, which is usually a vertex."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from disco_core.analysis.statistics import Floats, Moments, Pool, quantiles
from disco_core.replication.output.totals import ADDITIVE as ADDITIVE
from disco_core.replication.output.totals import Metric
from disco_core.replication.result import Result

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


class _Keyed:
    """One metric's values over replications, which need not all have the same keys."""

    def __init__(self) -> None:
        self._kind = ""
        self._columns: dict[str, int] = {}
        self._moments = Moments(0)
        self._pool = Pool(0)
        self._rows: dict[int, Floats] = {}

    def add(self, number: int, metric: Metric) -> None:
        self._kind = metric.kind
        columns = [self._columns.setdefault(key, len(self._columns)) for key in metric.keys]
        if len(self._columns) > len(self._moments.n):
            self._moments.widen(len(self._columns))
            self._pool.widen(len(self._columns))
        row = np.full(len(self._columns), np.nan)
        row[columns] = metric.values
        self._moments.add(row)
        self._pool.add(None if (parts := metric.parts) is None else parts[:, 1:], columns)
        if number < QUANTILE_SAMPLE:
            self._rows[number] = row

    def estimates(self, count: int) -> VertexEstimates:
        moments, sample = self._moments, np.full((min(count, QUANTILE_SAMPLE), len(self._columns)), np.nan)
        for number, row in self._rows.items():
            sample[number, : len(row)] = row
        if self._kind in ADDITIVE:
            moments, sample = moments.padded(count), np.where(np.isnan(sample), 0.0, sample)
        keys = sorted(self._columns)
        order = [self._columns[key] for key in keys]
        arrays = (
            moments.mean,
            moments.half_width(),
            moments.n,
            *quantiles(sample),
            *self._pool.estimate(count),
        )
        return VertexEstimates(keys, *(array[order] for array in arrays))


def estimate_vertices(results: Iterable[Result]) -> dict[str, VertexEstimates]:
    """By metric, over the results of one variant."""
    metrics, count = defaultdict[str, _Keyed](_Keyed), 0
    for result in results:
        for name, metric in result.metrics.items():
            if metric.keys:  # A peak is the whole network's alone.
                metrics[name].add(count, metric)
        count += 1
    return {name: metrics[name].estimates(count) for name in sorted(metrics)}
