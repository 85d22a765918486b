"""From the metrics of replications to the samples that the estimator takes."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.kernel.output.sketches import BIN_BITS
from disco_core.replication.output.observations import Observed
from disco_core.replication.output.totals import ADDITIVE, Metric
from disco_core.study.analysis.estimator import Ratios, Sample
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.pooled_percentile import Percentile

Metrics = Mapping[str, Metric]
"""Those of one replication, by name."""

_SKETCHES_AT_ONCE = 2000
"""Few replications are quicker with their percentiles side by side. Many would only take more memory."""


def sample_of(name: str, replications: Sequence[Metrics], keys: Sequence[str] | None = None) -> Sample:
    """A metric's sample: one column for the whole network, or one for each of `keys`.

    A percentile needs its tally among the metrics. Where a result was stored without its parts, each
    replication's own value stands in for them.
    """
    metrics = [each.get(name) for each in replications]
    kind = next((metric.kind for metric in metrics if metric), "")
    percentile = kind == "percentile" and _percentile(name, replications, keys)
    if percentile:
        return percentile
    width = 1
    if keys is not None:
        width = len(keys)
    has_parts = all(metric.raw_parts for metric in metrics if metric)
    tops = np.full((len(metrics), width), absent_value(kind))
    bottoms = np.ones_like(tops)
    columns = {key: column for column, key in enumerate(keys or ())}
    for row, metric in enumerate(metrics):
        if metric is None:
            continue
        parts = parts_of(metric, has_parts)
        if keys is None:
            tops[row], bottoms[row] = parts[:, 0]
            continue
        places = _places(metric, columns)
        is_wanted = places >= 0
        tops[row, places[is_wanted]], bottoms[row, places[is_wanted]] = parts[:, 1:][:, is_wanted]
    return Ratios(tops, bottoms)


def network_samples(
    observed: Mapping[str, Observed], pooled: Collection[str], rows: int | None = None
) -> Iterator[tuple[list[str], Sample]]:
    """One variant's metrics over the whole network, in few samples, each with the names of its columns.

    A metric that is not to be `pooled` goes by each replication's own value. The samples have the same
    columns for all that give the same number of `rows`, which is by default that of the replications.
    """
    parts: dict[str, Floats] = {}
    ranks: dict[str, float] = {}
    for name, each in observed.items():
        percentile = split_percentile(name)
        if name not in pooled:
            parts[name] = np.array([each.values, np.ones(len(each.repnos))])
        elif each.sketches and percentile:
            ranks[name] = float(percentile[1])
        else:
            parts[name] = each.parts.T
    if ranks:
        names = list(ranks)
        rows = rows or len(observed[names[0]].sketches)
        at_once = max(_SKETCHES_AT_ONCE // rows, 1)
        for start in range(0, len(names), at_once):
            some = names[start : start + at_once]
            sketches = [sketch for name in some for sketch in observed[name].sketches]
            yield some, Percentile(sketches, [ranks[name] for name in some])
    if parts:
        # Each column lies in one piece, so that its sums are rounded as they would be alone.
        tops, bottoms = (np.array([each[side] for each in parts.values()]).T for side in (0, 1))
        yield list(parts), Ratios(tops, bottoms)


def absent_value(kind: str | None) -> float:
    """What a metric of this kind is in a replication that never logged it."""
    if kind in ADDITIVE:
        return 0.0
    return math.nan


def parts_of(metric: Metric, use_stored: bool = True) -> Floats:
    """A row of numerators and one of denominators, the network's before the keys'. A value is over 1."""
    if use_stored and metric.parts is not None:
        return metric.parts
    values = np.append(metric.value, metric.values)
    return np.array([values, np.ones(len(values))])


def _percentile(name: str, replications: Sequence[Metrics], keys: Sequence[str] | None) -> Percentile | None:
    """None if a sketch that it takes was not stored."""
    tally, rank = split_percentile(name) or ("", "")
    columns = {key: column for column, key in enumerate(keys or ())}
    sketches = []
    for metrics in replications:
        metric = metrics.get(tally)
        if name not in metrics or math.isnan(metrics[name].value):
            sketches.append(b"")
        elif metric is None or not metric.sketch:
            return None
        elif keys is None:
            sketches.append(metric.sketch)
        elif metric.is_sketch_by_key or len(metric.keys) == 1:
            sketches.append(_regrouped(metric.sketch, _places(metric, columns)))
        else:
            return None
    if keys is None:
        return Percentile(sketches, float(rank))
    return Percentile(sketches, float(rank), len(keys))


def _places(metric: Metric, columns: Mapping[str, int]) -> NDArray[np.intp]:
    """The column of each of the metric's keys, or -1."""
    return np.array([columns.get(key, -1) for key in metric.keys], np.intp)


def _regrouped(sketch: bytes, places: NDArray[np.intp]) -> bytes:
    entries = np.frombuffer(sketch, np.int64).reshape(-1, 2).copy()
    groups = places[entries[:, 0] >> BIN_BITS]
    entries[:, 0] = groups << BIN_BITS | entries[:, 0] & (1 << BIN_BITS) - 1
    return bytes(entries[groups >= 0].tobytes())
