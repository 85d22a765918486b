"""From what replications showed to the objective and the limits, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from disco_core.analysis import estimator
from disco_core.analysis.intervals import CONSTANT_AFTER, Floats, Interval, t_quantile
from disco_core.analysis.samples import Metrics, absent_value, sample_of
from disco_core.optimization.problem import Problem, row_of
from disco_core.optimization.readings import Readings

_ROUNDING = 1e-12
_ENOUGH_TO_MISS = 5  # In fewer replications, a key may lack a value by chance.
_WILSON = 3.84  # The arm of a figure that has not varied shrinks as 1 / (n + this).
_MOST_STRETCH = 3
_NEARLY = 0.98


class Row(NamedTuple):
    """One limit, over the network or at one key."""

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
        """With one column."""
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
        """With a column for each of the criteria's rows. There must be a limit."""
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
        self.sign = -1 if problem.goal.maximize else 1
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

    @property
    def unknown(self) -> list[str]:
        """The names that are neither a metric that was seen, nor params or cells."""
        return [
            name for name, cells in self._problem.sums.items() if cells is None and name not in self.kinds
        ]

    def keys(self, name: str) -> list[str]:
        if name in self.kinds:
            return sorted(self._has_value[name])
        return list(map(row_of, self._problem.sums[name] or ()))

    def figures(
        self, setting: Mapping[str, Any], replications: Sequence[Readings], is_random: bool
    ) -> Figures:
        """Of at least one replication. `is_random` says whether any of them drew a random number."""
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
            if limit.each:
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
        if not self._problem.goal.limits[name].each:
            yield Row(name, None, *bounds[None])
            return
        for key in self.keys(name):
            if own := bounds.get(key, bounds.get(None)):
                yield Row(name, key, *own)

    def _is_expected(self, row: Row) -> bool:
        return row.key is None or self._has_value[row.name].get(row.key, True)

    def _summed(self, name: str, setting: Mapping[str, Any]) -> dict[str, float]:
        return {path: setting.get(path, old) or 0.0 for path, old in (self._problem.sums[name] or {}).items()}


class Sample:
    """A candidate's replications, for the methods. A *side* is one bound of a row, met at excess <= 0.

    `table` has a row for each replication, and a column for the objective and each of the criteria's rows.
    Its values are linearised: their mean is the pooled estimate, and their spread gives its standard error.
    `figures` is None if no replication ran.
    """

    def __init__(self, criteria: Criteria, figures: Figures | None, failure: str | None = None) -> None:
        self._criteria, self._figures = criteria, figures
        self.table = np.empty((0, 1 + len(criteria.rows)))
        if figures is not None:
            self.table = _linearised(figures)
        self.n = len(self.table)
        self.counts, self.means, self.deviations = moments(self.table)
        is_needed = criteria.is_expected & (self.n >= _ENOUGH_TO_MISS)
        is_needed |= [True, *(row.key is None for row in criteria.rows)]
        lacking = np.flatnonzero(is_needed & (self.counts == 0))
        if failure is None and lacking.size:
            names = ["the objective", *(row.name for row in criteria.rows)]
            failure = f"It leaves {names[lacking[0]]} without a value."
        self.failure = failure

    @property
    def objective(self) -> float:
        return math.inf if self.failure else float(self.means[0])

    @cached_property
    def excess(self) -> Floats:
        """A side with no value counts as just met."""
        bounds = self._criteria.side_bounds
        excess = (self.means[self._criteria.side_columns] - bounds) * self._criteria.side_signs
        return np.where(np.abs(excess) > _ROUNDING * np.abs(bounds), excess, 0.0)

    @property
    def side_deviations(self) -> Floats:
        return np.asarray(self.deviations[self._criteria.side_columns])

    def arms(self, checks: float) -> Floats:
        """For each side, about how far towards it the interval of so many fresh replications will reach."""
        if checks == math.inf:
            return np.zeros(len(self.excess))
        deviations, arms = self.side_deviations, self._own_arms
        with np.errstate(divide="ignore", invalid="ignore"):
            # Skew stretches an arm, and less so with more replications.
            stretch = np.nan_to_num(arms / student_arms(deviations, self.n), nan=1).clip(1, _MOST_STRETCH)
        varied = student_arms(deviations, checks) * stretch ** min(math.sqrt(self.n / checks), 2)
        unvaried = np.nan_to_num(arms) * (self.n + _WILSON) / (checks + _WILSON)
        if checks >= CONSTANT_AFTER:
            unvaried[:] = 0
        return np.where(deviations > 0, varied, unvaried)

    @cached_property
    def _own_arms(self) -> Floats:
        criteria = self._criteria
        if self._figures is None or not criteria.rows:
            return np.zeros(len(criteria.side_bounds))
        interval, rows = self._figures.rows(), criteria.side_columns - 1
        above, below = interval.high - interval.mean, interval.mean - interval.low
        return np.where(criteria.side_signs > 0, above[rows], below[rows])

    def checks_needed(self, most: int) -> int:
        """The fewest fresh replications, up to `most`, that are nearly as likely to pass as any number."""
        at_best = np.maximum(self.chances(), _ROUNDING)
        checks = 3
        while checks < most and np.prod(self.chances(checks) / at_best) < _NEARLY:
            checks = math.ceil(1.15 * checks)
        return min(checks, most)

    def chances(self, checks: float = math.inf) -> Floats:
        """For each side, that the whole interval of so many fresh replications meets it.

        By default, that the true mean does.
        """
        counts = np.maximum(self.counts[self._criteria.side_columns], 1)
        spread = self.side_deviations * np.sqrt(1 / counts + 1 / checks)
        excess = self.excess + self.arms(checks)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(spread > 0, -excess / spread, np.where(excess > 0, -np.inf, np.inf))
        scores = np.where(counts > 1, scores, np.clip(scores, -1, 1))
        return np.asarray(stdtr(np.maximum(counts - 1, 1), scores), float)

    def violation(self, margins: Floats | float = 0.0) -> float:
        """The sum of the excesses, with those margins, each as a share of its bound."""
        if self.failure:
            return math.inf
        bounds = np.abs(self._criteria.side_bounds)
        return float(np.sum(np.maximum(self.excess + margins, 0) / np.where(bounds > 0, bounds, 1)))


def student_arms(deviations: Floats, n: float) -> Floats:
    """The arms of the intervals of `n` replications that have these deviations, and no skew."""
    return deviations * t_quantile(np.array([n - 1.0])) / math.sqrt(max(n, 1))


def _linearised(figures: Figures) -> Floats:
    def values(sample: estimator.Sample) -> Floats:
        return sample.errors.mean + figures.n * sample.errors.errors

    objective = np.full((figures.n, 1), figures.fixed)
    for weight, sample in figures.terms:
        objective += weight * values(sample)
    return np.hstack([objective, *(values(sample) for sample, _ in figures.limits)])


def moments(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's count, mean and standard deviation, skipping NaN. Equal values deviate by exactly 0."""
    is_there = ~np.isnan(table)
    counts = is_there.sum(axis=0).astype(float)
    origin = np.where(counts > 0, np.fmax.reduce(table, axis=0, initial=-np.inf), np.nan)
    shifted = np.where(is_there, table - origin, 0)
    means = shifted.sum(axis=0) / np.maximum(counts, 1)
    squares = np.where(is_there, shifted - means, 0) ** 2
    return counts, origin + means, np.sqrt(squares.sum(axis=0) / np.maximum(counts - 1, 1))
