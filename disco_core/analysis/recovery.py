"""How long a disruption takes to reach the customers, and how long they take to recover from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from disco_core.analysis.results import Results
from disco_core.analysis.statistics import Floats, Moments
from disco_core.tables.arrays import Indices, to_numpy

COLUMNS = ("demand", "filled", "disrupted")
MAX_REPLICATIONS = 200
MARGIN = 0.01
"""By which the unfilled share must exceed the worst of ordinary times."""

_DEVIATIONS = 4
_LEAST_PATIENCE = 7
"""A shorter run of good epochs, or one shorter than the disruption, is no recovery yet."""


class Recovery(NamedTuple):
    """A disruption from `start` until `end`, and the filled share before it and at its `lowest`.

    Service is worse than usual from `felt` until `recovered`. Both are None if it never is, and `recovered`
    also if it still is at the end, or when the next disruption starts.
    """

    start: float
    end: float
    usual: float
    lowest: float
    felt: float | None
    recovered: float | None


def recoveries(results: Results, variant: str, table: str) -> list[Recovery]:
    """One for each span in which the table's `disrupted` is above 0 in every replication."""
    if (sums := _sums(results, variant, table)) is None:
        return []
    epochs, (demand, filled, disrupted) = sums
    spans = np.flatnonzero(np.diff(np.r_[False, (disrupted > 0).all(axis=0), False])).reshape(-1, 2)
    if not len(spans):
        return []
    with np.errstate(invalid="ignore"):
        unfilled = 1 - filled.sum(axis=0) / demand.sum(axis=0)
        spread = np.nan_to_num(Moments.of(1 - filled / demand).half_width())
    is_ordinary = (epochs >= results.experiment.warmup) & (epochs < epochs[spans[0, 0]])
    if not (is_ordinary & np.isfinite(unfilled)).any():  # Then the end of the run must stand in.
        is_ordinary = epochs >= np.quantile(epochs, 0.75)
    ordinary = unfilled[is_ordinary & np.isfinite(unfilled)]
    ordinary = ordinary if len(ordinary) else np.zeros(1)
    excess = unfilled - max(ordinary.max(), ordinary.mean() + _DEVIATIONS * ordinary.std()) - MARGIN
    is_sure = unfilled - spread > ordinary.mean()

    times, found = np.r_[epochs, results.experiment.duration].tolist(), []
    for (start, end), stop in zip(spans.tolist(), [*spans[1:, 0].tolist(), len(epochs)], strict=True):
        bad = start + np.flatnonzero(excess[start:stop] > 0)
        spells = np.split(bad, np.flatnonzero(np.diff(bad) > max(end - start, _LEAST_PATIENCE)) + 1)
        spell: Indices = max(spells, key=lambda each: excess[each].sum() * is_sure[each].any())
        felt = recovered = None
        if is_sure[spell].any():
            felt = times[spell[0]]
            recovered = times[spell[-1] + 1] if np.isfinite(unfilled[spell[-1] + 1 : stop]).any() else None
        lowest = 1 - np.nan_to_num(unfilled[start:stop]).max()
        found.append(Recovery(times[start], times[end], 1 - ordinary.mean(), lowest, felt, recovered))
    return found


def _sums(results: Results, variant: str, table: str) -> tuple[Floats, Floats] | None:
    """The epochs; and by column, replication and epoch, the sum over the nodes."""
    own = [each for each in results.finished() if each.variant == variant and table in each.tables]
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
