"""From what replications showed to the objective and the limits, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.experiment.optimization.problem import Problem, row_of
from disco_core.experiment.optimization.readings import Readings
from disco_core.study.analysis import estimator
from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.samples import Metrics, absent_value, sample_of


class Row(NamedTuple):
    """One limit, over the network or at one key. The key of one with `every` names a period."""

    name: str
    key: str | None
    min: float | None
    max: float | None


class Figures(NamedTuple):
    """A setting's `n` replications, as the estimator takes them.

    The objective, turned so that less is better, is `fixed` plus the weighted `terms`. `limits` has a sample
    for each limit, with a column for each of its rows, and says whether chance has a part in it.
    """

    n: int
    is_random: bool
    fixed: float
    terms: list[tuple[float, estimator.Sample]]
    limits: list[tuple[estimator.Sample, bool]]

    def objective(self) -> Interval:
        """The estimate of the objective, as an interval of one column."""
        if not self.terms:
            return estimator.Ratios([self.fixed]).estimate(is_random=False)
        if len(self.terms) > 1:
            return _moved(estimator.weighted_sum(self.terms, is_random=self.is_random), 1, self.fixed)
        [(weight, sample)] = self.terms
        return _moved(sample.estimate(is_random=self.is_random), weight, self.fixed)

    def minus(self, other: Figures) -> Figures:
        """Figures whose objective is the paired difference."""
        terms = [*self.terms, *((-weight, sample) for weight, sample in other.terms)]
        return Figures(self.n, self.is_random or other.is_random, self.fixed - other.fixed, terms, [])

    def rows(self) -> Interval:
        """The estimates, with a column for each of the criteria's rows. There must be a limit."""
        intervals = [sample.estimate(is_random=is_random) for sample, is_random in self.limits]
        return Interval(*(np.concatenate(field) for field in zip(*intervals, strict=True)))


def _moved(interval: Interval, factor: float, shift: float) -> Interval:
    low, high = factor * interval.low + shift, factor * interval.high + shift
    if factor < 0:
        low, high = high, low
    return interval._replace(mean=factor * interval.mean + shift, low=low, high=high)


class Criteria:
    """The objective, turned so that less is better, and the rows of the limits that `seen` shows."""

    def __init__(
        self, problem: Problem, seen: Iterable[Readings], key_lists: Mapping[str, list[str]]
    ) -> None:
        self._problem, self._key_lists = problem, key_lists
        self.sign = 1
        if problem.goal.maximize:
            self.sign = -1
        self.kinds: dict[str, str] = {}
        self._has_value: dict[str, dict[str, bool]] = {name: {} for name in problem.sums}
        valued: dict[tuple[str, str], Any] = {}
        for name, reading in (item for readings in seen for item in readings.items()):
            if name not in problem.sums:  # A tally that is read only for its percentile.
                continue
            self.kinds[name] = reading.kind
            is_there = ~np.isnan(np.frombuffer(reading.values))
            valued[name, reading.keys] = valued.get((name, reading.keys), False) | is_there
        for (name, keys), marks in valued.items():
            for key, mark in zip(key_lists[keys], marks.tolist(), strict=True):
                self._has_value[name][key] = mark or self._has_value[name].get(key, False)
        self.rows = [row for name in problem.bounds for row in self._rows(name)]
        sides = [(at, 1, row.max) for at, row in enumerate(self.rows, 1) if row.max is not None]
        sides += [(at, -1, row.min) for at, row in enumerate(self.rows, 1) if row.min is not None]
        self.side_columns = np.array([at for at, _, _ in sides], int)
        self.side_signs = np.array([sign for _, sign, _ in sides], float)
        self.side_bounds = np.array([bound for _, _, bound in sides], float)
        self.is_expected = np.array([True, *map(self._is_expected, self.rows)])

    @cached_property
    def rows_of_metrics(self) -> dict[str, NDArray[np.intp]]:
        """For each limited metric that was seen, the positions of its rows."""
        names = np.array([row.name for row in self.rows])
        return {name: np.flatnonzero(names == name) for name in self._problem.bounds if name in self.kinds}

    @property
    def unknown(self) -> list[str]:
        """The names that are neither a metric that was seen, nor params or cells."""
        return [
            name for name, cells in self._problem.sums.items() if cells is None and name not in self.kinds
        ]

    def keys(self, name: str) -> list[str]:
        """The keys at which a metric was seen, or the rows of a sum of cells."""
        if name in self.kinds:
            return sorted(self._has_value[name])
        return list(map(row_of, self._problem.sums[name] or ()))

    def figures(
        self, setting: Mapping[str, Any], replications: Sequence[Readings], is_random: bool
    ) -> Figures:
        """The figures of at least one replication. `is_random` says whether any drew a random number."""
        metrics = [
            {name: reading.metric(self._key_lists) for name, reading in readings.items()}
            for readings in replications
        ]
        fixed, terms, limits = 0.0, [], []
        for name, weight in self._problem.goal.terms.items():
            if self._is_metric(name):
                terms.append((self.sign * weight, self._sample(name, metrics, None)))
            else:
                fixed += self.sign * weight * math.fsum(self._summed(name, setting).values())
        for name, limit in self._problem.goal.limits.items():
            keys = None
            if limit.each or limit.every:
                keys = [row.key for row in self.rows if row.name == name and row.key is not None]
            if self._is_metric(name):
                limits.append((self._sample(name, metrics, keys), is_random))
            else:
                cells = np.tile(self._cells(name, setting, keys), (len(metrics), 1))
                limits.append((estimator.Ratios(cells), False))
        return Figures(len(metrics), is_random, fixed, terms, limits)

    def _is_metric(self, name: str) -> bool:
        return name in self.kinds or self._problem.sums[name] is None

    def _sample(self, name: str, metrics: Sequence[Metrics], keys: list[str] | None) -> estimator.Sample:
        if any(name in each for each in metrics):
            return sample_of(name, metrics, keys)
        # Only other candidates can tell whether it is a count, and so zero.
        columns = 1 if keys is None else len(keys)
        return estimator.Ratios(np.full((len(metrics), columns), absent_value(self.kinds.get(name))))

    def _cells(self, name: str, setting: Mapping[str, Any], keys: list[str] | None) -> list[float]:
        values = self._summed(name, setting)
        if keys is None:
            return [math.fsum(values.values())]
        by_row = {row_of(path): value for path, value in values.items()}
        return [by_row[key] for key in keys]

    def _rows(self, name: str) -> Iterator[Row]:
        bounds = self._problem.bounds[name]
        if name in self._problem.periods:
            for period in self._problem.periods[name].names:
                yield Row(name, period, *bounds[None])
            return
        if not self._problem.goal.limits[name].each:
            yield Row(name, None, *bounds[None])
            return
        for key in self.keys(name):
            own = bounds.get(key, bounds.get(None))
            if own:
                yield Row(name, key, *own)

    def _is_expected(self, row: Row) -> bool:
        return row.key is None or self._has_value[row.name].get(row.key, True)

    def _summed(self, name: str, setting: Mapping[str, Any]) -> dict[str, float]:
        return {path: setting.get(path, old) or 0.0 for path, old in (self._problem.sums[name] or {}).items()}
