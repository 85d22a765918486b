"""What the replications say about the whole network: estimates, and paired comparisons."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from disco_core.replication.output.observations import Observed
from disco_core.study.analysis.estimator import Columns, Rows, Sample, difference
from disco_core.study.analysis.intervals import Floats, Interval
from disco_core.study.analysis.samples import Pooling, network_sample, own_values
from disco_core.study.analysis.statistics import plain, quantiles
from disco_core.study.analysis.verdicts import differs

OF_REPLICATIONS = "of replications"

Figure = tuple[str, str]
"""A variant and a metric."""


class Estimate(Struct, frozen=True, gc=False):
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


class Comparison(Struct, frozen=True, gc=False):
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


class _Differences(NamedTuple):
    """For some figures: the baseline's estimates, their own, and the paired differences."""

    figures: list[Figure]
    old: Floats
    new: Floats
    gaps: Interval


def estimates(observed: Mapping[Figure, Observed], exact: Container[str]) -> list[Estimate]:
    """For each figure that some replication has a value of, in their order. Some variants are `exact`."""
    alike = defaultdict(list)
    for figure, each in observed.items():
        alike[Pooling.of(each), each.raw_repnos, figure[0] in exact].append(figure)
    found: dict[Figure, Estimate] = {}
    for (pooling, _, is_exact), group in alike.items():
        for figures in _in_batches(group, observed, pooling):
            variants, metrics = zip(*figures, strict=True)
            columns = [observed[figure] for figure in figures]
            interval = network_sample(metrics, columns, pooling).estimate(is_random=not is_exact)
            pooled = _plain_lists([interval.mean, interval.half_width])
            own = _plain_lists(quantiles(own_values(columns)))
            ends = _plain_lists([interval.low, interval.high])
            counts = interval.n.astype(int).tolist()
            records = map(
                Estimate, variants, metrics, *pooled, counts, *own, *pooled, *ends, repeat(is_exact)
            )
            found.update(zip(figures, records, strict=True))
    return [found[figure] for figure in observed if found[figure].n]


def compared(
    baseline: str,
    old: Mapping[str, Observed],
    new: Mapping[Figure, Observed],
    comparisons: int,
    *,
    is_exact: bool,
    is_random: bool,
) -> Iterator[Comparison]:
    """Each figure minus the baseline's, which `old` has by metric, if they have a pair. In no set order."""
    for figures, _, _, gaps in _differences(old, new, comparisons, is_random):
        variants, metrics = zip(*figures, strict=True)
        sizes, ends = _plain_lists([gaps.mean, gaps.half_width]), _plain_lists([gaps.low, gaps.high])
        evidence = gaps.n.astype(int).tolist(), differs(gaps).tolist()
        records = map(
            Comparison, variants, repeat(baseline), metrics, *sizes, *evidence, *ends, repeat(is_exact)
        )
        yield from (each for each in records if each.n)


def change_since(metric: str, old: Observed, new: Observed, is_random: bool) -> Change | None:
    """A metric's change between two runs. What came out the same in every replication has not changed."""
    old_rows, new_rows = _paired_rows(old, new)
    is_same = np.array_equal(old.values[old_rows], new.values[new_rows], equal_nan=True)
    [found] = _differences({metric: old}, {("", metric): new}, 1, is_random and not is_same)
    if not found.gaps.n[0]:
        return None
    return Change(float(found.old[0]), float(found.new[0]), found.gaps, bool(differs(found.gaps)[0]))


def _differences(
    old: Mapping[str, Observed], new: Mapping[Figure, Observed], comparisons: int, is_random: bool
) -> Iterator[_Differences]:
    """Replications pair by their number, which is what shares random numbers.

    Where one side lacks a metric's parts, both go by their replications' own values, so that like meets like.
    """

    @lru_cache(1)
    def baseline_sample(metrics: tuple[str, ...], pooling: Pooling) -> Sample:
        return network_sample(metrics, [old[metric] for metric in metrics], pooling)

    old_poolings = {metric: Pooling.of(each) for metric, each in old.items()}
    alike = defaultdict(list)
    for figure, each in new.items():
        pooling = Pooling.of(each)
        if pooling is not old_poolings[figure[1]]:
            pooling = Pooling.OWN_VALUES
        alike[pooling, each.raw_repnos].append(figure)
    for (pooling, raw_repnos), group in alike.items():
        for figures in _in_batches(group, new, pooling):
            metrics = [metric for _, metric in figures]
            places = {metric: place for place, metric in enumerate(dict.fromkeys(metrics))}
            before = baseline_sample(tuple(places), pooling)
            after = network_sample(metrics, [new[figure] for figure in figures], pooling)
            if old[metrics[0]].raw_repnos != raw_repnos:
                old_rows, new_rows = _paired_rows(old[metrics[0]], new[figures[0]])
                before, after = before.take(old_rows), after.take(new_rows)
            beside = Columns(before, [places[metric] for metric in metrics])
            gaps = difference(beside, after, comparisons, is_random)
            yield _Differences(figures, beside.errors.mean, after.errors.mean, gaps)


def _in_batches(
    figures: list[Figure], observed: Mapping[Figure, Observed], pooling: Pooling
) -> Iterator[list[Figure]]:
    """Figures that have the same replications, in as many as make one sample."""
    size = pooling.columns_at_once(len(observed[figures[0]].repnos))
    for start in range(0, len(figures), size):
        yield figures[start : start + size]


def _plain_lists(rows: ArrayLike) -> list[list[Any]]:
    """As `plain`, for a whole table."""
    numbers = np.asarray(rows, float)
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    return list(cells.tolist())


def _paired_rows(old: Observed, new: Observed) -> tuple[Rows, Rows]:
    _, old_rows, new_rows = np.intersect1d(old.repnos, new.repnos, return_indices=True)
    return old_rows, new_rows
