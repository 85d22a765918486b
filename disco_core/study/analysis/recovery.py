"""How long a disruption takes to reach the customers, and how long they take to recover from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from disco_core.study.analysis.estimator import Ratios, difference
from disco_core.study.analysis.intervals import Flags, Floats, Interval
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.verdicts import Verdict, among_many, verdict
from disco_core.tables.arrays import to_numpy

COLUMNS = ("demand", "filled", "disrupted")
MAX_REPLICATIONS = 200
MARGIN = 0.01
"""By which the unfilled share must exceed that of ordinary times."""

_SHARE_OF_WORST = 0.1
"""Service has recovered when no more than this is left of its worst fall."""


class Recovery(NamedTuple):
    """A disruption from `start` until `end`, and the filled share before it and at its `lowest`.

    Service is worse than usual from `felt` until `recovered`. Both are None unless it surely is; it may then
    be undecided. `recovered` is also None if it still is at the end, or when the next disruption starts.
    Each time lies `between` the two that follow from the ends of the 95% band.
    """

    start: float
    end: float
    usual: float
    lowest: float
    felt: float | None = None
    recovered: float | None = None
    felt_between: tuple[float | None, float | None] = (None, None)
    recovered_between: tuple[float | None, float | None] = (None, None)
    is_undecided: bool = False


def recoveries(results: Analysis, variant: str, table: str) -> list[Recovery]:
    """One for each span in which the table's `disrupted` is above 0 in every replication."""
    sums = _sums(results, variant, table)
    if sums is None:
        return []
    epochs, (demand, filled, disrupted) = sums
    spans = np.flatnonzero(np.diff(np.r_[False, (disrupted > 0).all(axis=0), False])).reshape(-1, 2)
    if not len(spans):
        return []
    is_ordinary = (epochs >= results.experiment.warmup) & (epochs < epochs[spans[0, 0]])
    if not demand[:, is_ordinary].any():  # Then the end of the run must stand in.
        is_ordinary = epochs >= np.quantile(epochs, 0.75)
    usual = filled[:, is_ordinary].sum(axis=1), demand[:, is_ordinary].sum(axis=1)
    if not usual[1].any():
        usual = np.ones(len(demand)), np.ones(len(demand))
    # A period in which every replication filled all is taken at its word, unless there is only one.
    is_random = results.is_random(variant) and len(demand) == 1

    times, found = np.r_[epochs, results.experiment.duration].tolist(), []
    for (start, end), stop in zip(spans.tolist(), [*spans[1:, 0].tolist(), len(epochs)], strict=True):
        service = Ratios(filled[:, start:stop], demand[:, start:stop])
        ordinary = Ratios(*(np.repeat(part[:, np.newaxis], stop - start, axis=1) for part in usual))
        lowest = np.fmin.reduce(service.errors.mean, initial=1.0)
        recovery = Recovery(times[start], times[end], float(ordinary.errors.mean[0]), float(lowest))
        throughout = Ratios(filled[:, start:end].sum(axis=1), demand[:, start:end].sum(axis=1))
        has_fallen = _is_felt(difference(throughout, Ratios(*usual), is_random=is_random))[0]
        found.append(_timed(recovery, service, ordinary, times[start:stop], is_random, has_fallen))
    return found


def _is_felt(fall: Interval) -> Flags:
    found: Flags = verdict(fall, most=MARGIN) == Verdict.MISSED
    return found


def _timed(
    recovery: Recovery,
    service: Ratios,
    ordinary: Ratios,
    times: list[float],
    is_random: bool,
    has_fallen: bool,
) -> Recovery:
    """`has_fallen` is about the disruption as a whole, which may be sure though none of its periods is."""

    def is_felt(comparisons: int) -> Flags:
        return _is_felt(difference(service, ordinary, comparisons, is_random))

    fall = difference(service, ordinary, is_random=is_random)
    is_sure = is_felt(among_many(len(times), is_felt))
    if has_fallen and not is_sure.any():
        is_sure = (np.array(times) < recovery.end) & (fall.mean > MARGIN) & ~np.isnan(fall.low)
    if not is_sure.any():
        is_open = (verdict(fall, most=MARGIN) != Verdict.MET) & (fall.n > 0)
        return recovery._replace(is_undecided=bool(is_open.any()))
    worst = int(np.argmax(np.where(is_sure, fall.low, -np.inf)))
    threshold = max(MARGIN, _SHARE_OF_WORST * fall.mean[worst])
    short, likely, long = (_spell(each - threshold, worst, times) for each in _band(fall))
    return recovery._replace(
        felt=likely[0],
        recovered=likely[1],
        felt_between=(long[0], short[0]),
        recovered_between=(short[1], long[1]),
    )


def _band(fall: Interval) -> tuple[Floats, Floats, Floats]:
    """A share falls by 1 at most, however wide its interval."""
    return np.clip(fall.low, -1, 1), fall.mean, np.clip(fall.high, -1, 1)


def _spell(excess: Floats, worst: int, times: list[float]) -> tuple[float, float | None]:
    """The start and the end of the stretch around `worst` that has the greatest sum. None if it lasts.

    So a good period within the spell does not end it, and a bad one long after does not prolong it.
    """
    is_seen = ~np.isnan(excess)
    excess = np.nan_to_num(excess)
    first = worst - int(np.argmax(np.cumsum(excess[worst::-1])))
    after = worst + int(np.argmax(np.cumsum(excess[worst:]))) + 1
    if not is_seen[after:].any():
        return times[first], None
    return times[first], times[after]


def _sums(results: Analysis, variant: str, table: str) -> tuple[Floats, Floats] | None:
    """The epochs; and by column, replication and epoch, the sum over the nodes."""
    own = [each for each in results.replications.of_variant(variant) if table in each.tables]
    recorded = []
    for replication in own[:MAX_REPLICATIONS]:
        rows = pa.concat_tables(results.rows(replication, table))
        if set(COLUMNS) <= set(rows.column_names):
            recorded.append([to_numpy(rows[name], 0) for name in ("epoch", *COLUMNS)])
    if not recorded:
        return None
    epochs = np.unique(np.concatenate([columns[0] for columns in recorded]))
    sums = [
        [np.bincount(np.searchsorted(epochs, at), values, len(epochs)) for values in columns]
        for at, *columns in recorded
    ]
    return epochs, np.swapaxes(sums, 0, 1)
