"""What the replications say about the whole network: estimates, and paired comparisons."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from disco_core.replication.output.observations import Observed
from disco_core.study.analysis.estimator import Rows, Sample, difference
from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.samples import network_samples
from disco_core.study.analysis.statistics import plain, quantiles
from disco_core.study.analysis.verdicts import differs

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
    significant: bool

    @property
    def cells(self) -> tuple[float | None, float | None, int, bool, float | None, float | None]:
        """Of a table's row: the difference, its half-width, `n`, `significant`, and the interval's ends."""
        gap = self.difference
        ends = plain(gap.low[0]), plain(gap.high[0])
        return plain(gap.mean[0]), plain(gap.half_width[0]), int(gap.n[0]), self.significant, *ends


def estimates(variant: str, observed: Mapping[str, Observed], is_random: bool) -> list[Estimate]:
    """For each metric that some replication has a value of, in their order."""
    found: dict[str, Estimate] = {}
    whole = {metric for metric, each in observed.items() if each.is_whole}
    for metrics, sample in network_samples(observed, whole):
        interval = sample.estimate(is_random=is_random)
        own = quantiles(np.array([observed[metric].values for metric in metrics]).T)
        columns = np.array([interval.mean, interval.half_width, interval.low, interval.high, *own]).T
        for metric, n, column in zip(metrics, interval.n.tolist(), columns.tolist(), strict=True):
            mean, half_width, low, high, p05, p50, p95 = map(plain, column)
            found[metric] = Estimate(
                variant,
                metric,
                mean,
                half_width,
                int(n),
                p05,
                p50,
                p95,
                pooled=mean,
                pooled_half_width=half_width,
                low=low,
                high=high,
                exact=not is_random,
            )
    return [found[metric] for metric in observed if found[metric].n]


class Baseline:
    """What one variant observed. Others are compared with it, and its own figures are worked out once."""

    def __init__(self, observed: Mapping[str, Observed]) -> None:
        self._observed = observed
        self._rows = max((len(each.repnos) for each in observed.values()), default=0) or 1
        self._samples: dict[frozenset[str], list[tuple[list[str], Sample]]] = {}

    def changes(
        self, new: Mapping[str, Observed], comparisons: int = 1, is_random: bool = True
    ) -> dict[str, Change]:
        """For each metric that has a pair. `new` is one variant's, and has the same metrics.

        Replications pair by their number, which is what shares random numbers. Where one side lacks a
        metric's parts, both go by their replications' own values, so that like meets like.
        """
        old, found = self._observed, {}
        pooled = frozenset(metric for metric in new if _can_pool(old[metric], new[metric]))
        if pooled not in self._samples:
            self._samples[pooled] = list(network_samples(old, pooled, self._rows))
        pairs = zip(self._samples[pooled], network_samples(new, pooled, self._rows), strict=True)
        for (metrics, before), (_, after) in pairs:
            if old[metrics[0]].raw_repnos != new[metrics[0]].raw_repnos:
                old_rows, new_rows = _paired_rows(old[metrics[0]], new[metrics[0]])
                before, after = before.take(old_rows), after.take(new_rows)
            gaps = difference(before, after, comparisons, is_random)
            significant = differs(gaps)
            for at in np.flatnonzero(gaps.n).tolist():
                means = float(before.errors.mean[at]), float(after.errors.mean[at])
                found[metrics[at]] = Change(*means, gaps.column(at), bool(significant[at]))
        return {metric: found[metric] for metric in new if metric in found}


def changes(
    old: Mapping[str, Observed], new: Mapping[str, Observed], comparisons: int = 1, is_random: bool = True
) -> dict[str, Change]:
    """As `Baseline.changes`, for a single comparison."""
    return Baseline(old).changes(new, comparisons, is_random)


def change_since(metric: str, old: Observed, new: Observed, is_random: bool) -> Change | None:
    """A metric's change between two runs. What came out the same in every replication has not changed."""
    old_rows, new_rows = _paired_rows(old, new)
    is_same = np.array_equal(old.values[old_rows], new.values[new_rows], equal_nan=True)
    return changes({metric: old}, {metric: new}, is_random=is_random and not is_same).get(metric)


def _can_pool(old: Observed, new: Observed) -> bool:
    return old.is_whole and new.is_whole and bool(old.sketches) == bool(new.sketches)


def _paired_rows(old: Observed, new: Observed) -> tuple[Rows, Rows]:
    _, old_rows, new_rows = np.intersect1d(old.repnos, new.repnos, return_indices=True)
    return old_rows, new_rows
