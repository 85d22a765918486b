"""What the replications say about the whole network: estimates, and paired comparisons."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from disco_core.analysis.estimator import Sample, difference
from disco_core.analysis.intervals import Interval
from disco_core.analysis.samples import network_sample
from disco_core.analysis.statistics import plain, quantiles
from disco_core.analysis.verdicts import differs
from disco_core.replication.output.observations import Observed

OF_REPLICATIONS = "of replications"


class Estimate(Struct, frozen=True):
    """A metric pooled over `n` replications, with its 95% interval from `low` to `high`.

    `half_width` is the interval's longer arm, and `pooled` repeats the two. `p05`, `p50` and `p95` are
    quantiles of the replications' own values. It is `exact` if the model drew no random number.
    """

    variant: str
    metric: str
    mean: float | None
    half_width: float | None
    n: int
    p05: float | None
    p50: float | None
    p95: float | None
    pooled: float | None = None
    pooled_half_width: float | None = None
    low: float | None = None
    high: float | None = None
    exact: bool = False
    quantiles: str = OF_REPLICATIONS


class Comparison(Struct, frozen=True):
    """Variant minus baseline over `n` pairs. A metric's intervals hold together at 95%.

    It is `significant` if 0 lies outside the interval, and `exact` if neither drew a random number.
    """

    variant: str
    baseline: str
    metric: str
    difference: float | None
    half_width: float | None
    n: int
    significant: bool
    low: float | None = None
    high: float | None = None
    exact: bool = False


class Change(NamedTuple):
    """A metric before and after, over the replication numbers that both have, and the paired difference."""

    old: float
    new: float
    difference: Interval


def estimate(variant: str, metric: str, observed: Observed, is_random: bool) -> Estimate | None:
    """None if no replication has a value."""
    interval = network_sample(metric, observed).estimate(is_random=is_random)
    if not interval.n[0]:
        return None
    mean, half_width = plain(interval.mean[0]), plain(interval.half_width[0])
    p05, p50, p95 = map(plain, quantiles(observed.values[:, np.newaxis])[:, 0])
    return Estimate(
        variant,
        metric,
        mean,
        half_width,
        int(interval.n[0]),
        p05,
        p50,
        p95,
        pooled=mean,
        pooled_half_width=half_width,
        low=plain(interval.low[0]),
        high=plain(interval.high[0]),
        exact=not is_random,
    )


def comparison(variant: str, baseline: str, metric: str, gap: Interval, is_random: bool) -> Comparison:
    """The record of a paired difference."""
    return Comparison(
        variant,
        baseline,
        metric,
        plain(gap.mean[0]),
        plain(gap.half_width[0]),
        int(gap.n[0]),
        bool(differs(gap)[0]),
        plain(gap.low[0]),
        plain(gap.high[0]),
        exact=not is_random,
    )


def change(
    metric: str, old: Observed, new: Observed, comparisons: int = 1, is_random: bool = True
) -> Change | None:
    """Pairs by replication number, which is what shares random numbers. None if they have no pair."""
    before, after = _paired(metric, old, new)
    gap = difference(before, after, comparisons, is_random)
    if not gap.n[0]:
        return None
    return Change(float(before.errors.mean[0]), float(after.errors.mean[0]), gap)


def change_since(metric: str, old: Observed, new: Observed, is_random: bool) -> Change | None:
    """As `change`, between two runs. What came out the same in every replication has not changed."""
    _, old_rows, new_rows = np.intersect1d(old.repnos, new.repnos, return_indices=True)
    is_same = np.array_equal(old.values[old_rows], new.values[new_rows], equal_nan=True)
    return change(metric, old, new, is_random=is_random and not is_same)


def _paired(metric: str, old: Observed, new: Observed) -> tuple[Sample, Sample]:
    """Where one lacks its parts, both go by their replications' own values, so that like meets like."""
    is_pooled = old.is_whole and new.is_whole and bool(old.sketches) == bool(new.sketches)
    before, after = network_sample(metric, old, is_pooled), network_sample(metric, new, is_pooled)
    if old.raw_repnos == new.raw_repnos:
        return before, after
    _, old_rows, new_rows = np.intersect1d(old.repnos, new.repnos, return_indices=True)
    return before.take(old_rows), after.take(new_rows)
