"""From the metrics of replications to the samples that the estimator takes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import lru_cache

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

_SKETCHES_AT_ONCE, _PARTS_AT_ONCE = 500, 50_000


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


class Pooling(Enum):
    """What a metric's estimate is made from."""

    OWN_VALUES = auto()
    PARTS = auto()
    SKETCHES = auto()

    @classmethod
    def of(cls, observed: Observed) -> Pooling:
        """The best that was stored."""
        if not observed.is_whole:
            return cls.OWN_VALUES
        if observed.sketches:
            return cls.SKETCHES
        return cls.PARTS

    def columns_at_once(self, rows: int) -> int:
        """Few replications are quicker with many figures side by side. Many would only take more memory."""
        most = _PARTS_AT_ONCE
        if self is Pooling.SKETCHES:
            most = _SKETCHES_AT_ONCE
        return max(most // max(rows, 1), 1)


def network_sample(metrics: Sequence[str], observed: Sequence[Observed], pooling: Pooling) -> Sample:
    """A column for each of these metrics over the whole network. They have the same replications."""
    if pooling is Pooling.SKETCHES:
        sketches = [sketch for each in observed for sketch in each.sketches]
        return Percentile(sketches, list(map(_rank_of, metrics)))
    if pooling is Pooling.OWN_VALUES:
        return Ratios(own_values(observed))
    return Ratios(*_side_by_side(observed))


@np.errstate(all="ignore")
def own_values(observed: Sequence[Observed]) -> Floats:
    """A row for each replication and a column for each metric, with NaN where it has no value."""
    tops, bottoms = _side_by_side(observed)
    return tops / np.where(bottoms != 0, bottoms, np.nan)


def _side_by_side(observed: Sequence[Observed]) -> tuple[Floats, Floats]:
    """Each column lies in one piece, so that its sums are rounded as they would be alone."""
    parts = np.frombuffer(b"".join([each.raw_parts for each in observed]), "<f8").reshape(
        len(observed), -1, 2
    )
    return parts[:, :, 0].copy().T, parts[:, :, 1].copy().T


@lru_cache(1024)
def _rank_of(percentile: str) -> float:
    _, rank = split_percentile(percentile) or ("", "")
    return float(rank)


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
