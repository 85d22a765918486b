"""The statistics of a design, in which each row is a variant. They are worked out for all rows at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from disco_core.replication.output.observations import Observed, columns_of
from disco_core.replication.result import Result
from disco_core.study.analysis.curves import Curve, Traces
from disco_core.study.analysis.estimator import Ratios, difference
from disco_core.study.analysis.inputs.pooling import own_values
from disco_core.study.analysis.intervals import Flags, Floats, Interval
from disco_core.study.analysis.running import Running
from disco_core.study.analysis.samples import Pooling, network_sample
from disco_core.study.analysis.statistics import quantiles
from disco_core.study.analysis.stored import StoredRounds
from disco_core.study.analysis.summary import OF_REPLICATIONS, compared
from disco_core.study.analysis.verdicts import differs

if TYPE_CHECKING:
    import pandas as pd


class Rows:
    """The rows of an experiment's design, under each of its named variants."""

    def __init__(self, results: StoredRounds, metrics: Sequence[str]) -> None:
        assert results.experiment.design
        self._results, self.metrics = results, metrics
        self.count = results.experiment.design.rows
        self._rounds = results.experiment.max_replications // self.count

    def names(self, variant: str) -> list[str]:
        """That of each row."""
        return [self._results.experiment.row_name(variant, row) for row in range(self.count)]

    def means(self, variant: str, metric: str) -> Floats:
        """A metric's estimate in each row, or NaN."""
        if self._has_sketches(metric):
            return self.interval(variant, metric).mean
        return own_values(np.nansum(self._parts(variant, metric), axis=0))

    def interval(self, variant: str, metric: str) -> Interval:
        """A metric's estimate in each row."""
        is_random = self._results.is_random(variant)
        if not self._has_sketches(metric):
            return self._sample(variant, metric).estimate(is_random=is_random)
        samples = (network_sample([metric], [own], Pooling.of(own)) for own in self._by_row(variant, metric))
        return _joined([sample.estimate(is_random=is_random) for sample in samples])

    def summary(self) -> pd.DataFrame:
        """As `Results.summary`."""
        frames = []
        for variant in self._results.plan.jobs:
            names, by_metric = self.names(variant), []
            for metric in self.metrics:
                found = self.interval(variant, metric)
                p05, p50, p95 = quantiles(own_values(self._parts(variant, metric)))
                figures = {"mean": found.mean, "half_width": found.half_width, "n": found.n.astype(int)}
                figures |= {"p05": p05, "p50": p50, "p95": p95, "pooled": found.mean}
                figures |= {"pooled_half_width": found.half_width, "low": found.low, "high": found.high}
                by_metric.append({"variant": names, "metric": metric, **figures})
            frames.append(_by_row(by_metric).assign(exact=not self._results.is_random(variant)))
        return _with_values(frames).assign(quantiles=OF_REPLICATIONS)

    def comparison(self) -> pd.DataFrame:
        """As `Results.comparison`: each row against the first."""
        results, frames = self._results, []
        baseline = next(iter(results.plan.jobs))
        first = results.experiment.row_name(baseline, 0)
        for variant in results.plan.jobs:
            is_random = results.is_random(baseline) or results.is_random(variant)
            names, by_metric = self.names(variant), []
            for metric in self.metrics:
                gaps = self._gaps(baseline, variant, metric, is_random)
                figures = {"difference": gaps.mean, "half_width": gaps.half_width, "n": gaps.n.astype(int)}
                figures |= {"significant": differs(gaps), "low": gaps.low, "high": gaps.high}
                by_metric.append({"variant": names, "baseline": first, "metric": metric, **figures})
            frame = _by_row(by_metric).assign(exact=not is_random)
            frames.append(frame[frame["variant"] != first])
        return _with_values(frames)

    def stored(self) -> Iterator[tuple[str, bool, list[Result]]]:
        """Each row's name, whether it is random, and its results. All of a variant's are read at once."""
        results = self._results
        for variant in results.plan.jobs:
            by_row: dict[int, list[Any]] = defaultdict(list)
            for replication in results.replications.of_variant(variant).finished():
                by_row[replication.repno % self.count] += filter(None, [results._stored(replication)])
            for row in sorted(by_row):
                yield results.experiment.row_name(variant, row), results.is_random(variant), by_row[row]

    def curves(self, metrics: Sequence[str]) -> Iterator[tuple[str, str, Curve]]:
        """For each row, those of these metrics."""
        points = self._results.points
        for name, is_random, stored in self.stored():
            columns = columns_of([result.metrics for result in stored])
            for metric in filter(columns.__contains__, metrics):
                running, (rows, own) = Running(len(points.edges) - 1), columns[metric]
                running.add(*points.parts_of(Traces.of(own, [stored[row].horizon for row in rows])))
                interval = running.estimate(is_random=is_random)
                yield name, metric, points.curve(self._results.kinds[metric], interval, np.inf)

    def _gaps(self, baseline: str, variant: str, metric: str, is_random: bool) -> Interval:
        comparisons = max(self.count * len(self._results.plan.jobs) - 1, 1)
        if self._has_sketches(metric):
            return self._pooled_gaps(baseline, variant, metric, comparisons, is_random)
        new = self._parts(variant, metric)
        first = np.broadcast_to(self._parts(baseline, metric)[:, :1], new.shape)
        is_paired = (self._is_finished(variant) & self._is_finished(baseline)[:, :1])[..., np.newaxis]
        old, new = (np.where(is_paired, parts, (np.nan, 0.0)) for parts in (first, new))
        return difference(_ratios(old), _ratios(new), comparisons, is_random)

    def _pooled_gaps(
        self, baseline: str, variant: str, metric: str, comparisons: int, is_random: bool
    ) -> Interval:
        old = {metric: next(self._by_row(baseline, metric))}
        new = {(str(row), metric): own for row, own in enumerate(self._by_row(variant, metric))}
        mean, low, high, n = np.full((4, self.count), np.nan)
        for each in compared(baseline, old, new, comparisons, is_exact=not is_random, is_random=is_random):
            row = int(each.variant)
            mean[row], low[row], high[row], n[row] = each.difference, each.low, each.high, each.n
        has_varied = low < high
        return Interval(mean, low, high, np.nan_to_num(n), has_varied, ~has_varied & (not is_random))

    def _has_sketches(self, metric: str) -> bool:
        return self._rounds > 1 and self._results.kinds[metric] == "percentile"

    def _sample(self, variant: str, metric: str) -> Ratios:
        return _ratios(self._parts(variant, metric))

    def _parts(self, variant: str, metric: str) -> Floats:
        """By replication number and row."""
        observed = self._results.observed(variant, metric)
        parts = np.empty((self._rounds * self.count, 2))
        parts[:] = np.nan, 0.0
        parts[observed.repnos] = observed.parts
        return parts.reshape(self._rounds, self.count, 2)

    def _is_finished(self, variant: str) -> Flags:
        outcomes = self._results.outcomes[variant]
        is_finished = np.zeros(self._rounds * self.count, bool)
        is_finished[np.array(outcomes.repnos)] = outcomes.is_finished()
        return is_finished.reshape(self._rounds, self.count)

    def _by_row(self, variant: str, metric: str) -> Iterator[Observed]:
        observed = self._results.observed(variant, metric)
        numbers, rows = np.divmod(observed.repnos, self.count)
        order = np.argsort(rows, kind="stable")
        for own in np.split(order, np.cumsum(np.bincount(rows, minlength=self.count))[:-1]):
            sketches = [observed.sketches[at] for at in own.tolist()]
            yield Observed(numbers[own].tobytes(), observed.parts[own].tobytes(), sketches, observed.is_whole)


def _ratios(parts: Floats) -> Ratios:
    return Ratios(parts[..., 0], parts[..., 1])


def _joined(intervals: list[Interval]) -> Interval:
    return Interval._make(map(np.concatenate, zip(*intervals, strict=True)))


def _by_row(by_metric: list[dict[str, Any]]) -> pd.DataFrame:
    """With the metrics of one row together."""
    import pandas as pd

    frames = list(map(pd.DataFrame, by_metric)) or [pd.DataFrame(columns=["variant", "metric", "n"])]
    return pd.concat(frames).sort_index(kind="stable")


def _with_values(frames: list[pd.DataFrame]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.concat(frames)
    return frame[frame["n"] > 0].reset_index(drop=True)
