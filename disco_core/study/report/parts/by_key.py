"""A function's metrics by key, such as those of its SimPy resources, as tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from disco_core.study.analysis.by_key import VertexEstimates
from disco_core.study.analysis.results import Analysis
from disco_core.study.report.measures import Measure, measure_of
from disco_core.study.report.parts.hotspots import sample_by_key

MAX_ROWS = 20
_MAX_COLUMNS = 6


class KeyTable(NamedTuple):
    """Metrics that have the same `total` keys. Each row is a key and a text for each metric."""

    variant: str
    replications: int
    measures: list[Measure]
    total: int
    rows: list[tuple[str, list[str]]]


def key_tables(results: Analysis, variants: list[str]) -> Iterator[KeyTable]:
    """The rows are those with the highest value of the first metric."""
    for variant in variants:
        metrics = _keyed_metrics(results, variant)
        if not metrics:
            continue
        count, estimates = sample_by_key(results, variant, metrics, MAX_ROWS)
        by_keys: dict[tuple[str, ...], dict[str, VertexEstimates]] = defaultdict(dict)
        for name in sorted(estimates, key=lambda name: (name != "resource_utilisation", name)):
            by_keys[tuple(estimates[name].keys)][name] = estimates[name]
        for keys, alike in by_keys.items():
            columns = {measure_of(results, name): alike[name] for name in list(alike)[:_MAX_COLUMNS]}
            yield KeyTable(variant, count, list(columns), len(keys), _rows(columns))


def _keyed_metrics(results: Analysis, variant: str) -> set[str]:
    """By the variant's first replication. What has no key of its own has the function's."""
    first = next((each for each in results.finished() if each.variant == variant), None)
    result = first and results.stored(first)
    if not result:
        return set()
    return {name for name, metric in result.metrics.items() if metric.keys not in ([], ["function"])}


def _rows(columns: dict[Measure, VertexEstimates]) -> list[tuple[str, list[str]]]:
    first = next(iter(columns.values()))
    rows = []
    for at in np.argsort(-first.mean, kind="stable")[:MAX_ROWS]:
        texts = [measure.text(each.mean[at], each.half_width[at]) for measure, each in columns.items()]
        rows.append((first.keys[at], texts))
    return rows
