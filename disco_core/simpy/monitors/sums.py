"""The monitors' metrics, from the accounts of the environments that one call has run."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from disco_core.simpy.monitors.courses import Course, Floats, spans_until
from disco_core.simpy.monitors.followed import Followed
from disco_core.simpy.monitors.lifetimes import LEVEL_COUNT, overcounted
from disco_core.simpy.native.kernel import HOLDINGS, QUANTITIES

WAIT = "resource_wait"

METRICS = {
    "resource_utilisation": ("ratio", "users", "busy", "places"),
    "resource_queue": ("level", "users", "queue", "time"),
    WAIT: ("tally", "users", "waited", "grants"),
    "store_items": ("level", "items", "items", "time"),
    "container_level": ("level", "_level", "level", "time"),
}
"""Each one's kind, which of HOLDINGS it is about, and its numerator and denominator among _COLUMNS."""

_COLUMNS = (*QUANTITIES, "time")
_OF_UTILISATION = [_COLUMNS.index("busy"), _COLUMNS.index("places")]
_ROUNDING = 1e-12


class _Sums(NamedTuple):
    """Of one environment, with a total for each of _COLUMNS: by holding and name, and in each span."""

    by_name: dict[str, dict[str, Floats]]
    by_span: Floats


def courses_of(environments: list[Followed], warmup: float) -> Iterator[tuple[str, Course]]:
    """Closes the environments. A level is a mean over the time of those with a resource of its name."""
    running_totals = [each.watch.close() for each in environments]
    end = max(each.watch.now for each in environments)
    if end == 0:
        return
    edges = spans_until(end)
    all_sums = [_sums_of(*pair, edges, warmup) for pair in zip(environments, running_totals, strict=True)]
    for metric, (kind, holding, top, bottom) in METRICS.items():
        columns = [_COLUMNS.index(top), _COLUMNS.index(bottom)]
        by_name: dict[str, Floats] = {}
        by_names: dict[frozenset[str], Floats] = {}
        for sums in all_sums:
            for name, totals in sums.by_name[holding].items():
                by_name[name] = by_name.get(name, 0) + totals
            names = frozenset(sums.by_name[holding])
            if names:
                by_names[names] = by_names.get(names, 0) + sums.by_span[columns]
        if by_name:
            keys = sorted(by_name)
            by_key = np.array([by_name[key] for key in keys]).T[columns]
            yield metric, Course(kind, keys, by_key, _curve(kind, by_names), end)


def _sums_of(environment: Followed, running_totals: Floats, edges: Floats, warmup: float) -> _Sums:
    end = environment.watch.now
    measured_time = max(end - warmup, 0)
    dropped = environment.lifetimes.dropped()
    by_name: dict[str, dict[str, Floats]] = defaultdict(dict)
    for account in environment.accounts:
        totals = np.array([*account.totals(measured_time), 0.0])
        if account in dropped:
            in_warmup, in_all = overcounted(dropped[account], np.array([min(warmup, end), end]))
            totals[:LEVEL_COUNT] = _less(totals[:LEVEL_COUNT], in_all - in_warmup)
        if account.is_capacity_unknown:
            totals[_OF_UTILISATION] = 0
        namesakes = by_name[HOLDINGS[account.holding]]
        totals += namesakes.get(account.name, 0)
        totals[-1] = measured_time
        namesakes[account.name] = totals
    return _Sums(by_name, _by_span(running_totals, edges, list(dropped.values())))


def _by_span(running_totals: Floats, edges: Floats, dropped: list[Floats]) -> Floats:
    """A row for each of _COLUMNS."""
    times = running_totals[:, -1]

    def spread(totals: Floats) -> Floats:
        return np.diff([np.interp(edges, times, column) for column in totals.T])

    by_span = spread(running_totals)
    if dropped:
        rows = np.vstack(dropped)
        rows = rows[np.lexsort(rows.T[::-1])]
        by_span[:LEVEL_COUNT] = _less(by_span[:LEVEL_COUNT], spread(overcounted(rows, times)), len(edges))
    return by_span


def _less(areas: Floats, excess: Floats, terms: int = 1) -> Floats:
    """What only rounding leaves of a difference is 0. `excess` is one of so many terms of a running total."""
    rest = areas - excess
    return np.where(abs(rest) <= _ROUNDING * terms * abs(excess), 0, rest)


def _curve(kind: str, by_names: dict[frozenset[str], Floats]) -> Floats:
    """`by_names` pools the environments that have the same resources. The levels of the others add."""
    parts = np.array(list(by_names.values()))
    if kind != "level" or len(parts) == 1:
        pooled: Floats = parts.sum(axis=0)
        return pooled
    counts = Counter(name for names in by_names for name in names)
    if max(counts.values()) > 1:  # A curve is kept for a whole environment, so theirs cannot be told apart.
        return np.zeros(parts.shape[1:])
    areas, lengths = parts[:, 0], parts[:, 1]
    level = (areas / np.where(lengths > 0, lengths, np.inf)).sum(axis=0)
    length = lengths.max(axis=0)
    return np.array([level * length, length])
