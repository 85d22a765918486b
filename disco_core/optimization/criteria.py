"""From what replications showed to the objective and the limits, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
from scipy.special import stdtr

from disco_core.analysis.statistics import Floats
from disco_core.optimization.problem import Problem, row_of

_ZERO_IF_ABSENT = ("count", "level")
_ROUNDING = 1e-12
_ENOUGH_TO_MISS = 5  # In fewer replications, a key may lack a value by chance.


class Reading(msgspec.Struct, array_like=True):
    """A metric in one replication. `keys` names a list in the journal; `quarters` are means over time."""

    kind: str
    value: float
    keys: str
    values: bytes
    quarters: list[float]


Readings = dict[str, Reading]


class Row(NamedTuple):
    """One limit, over the network or at one key."""

    name: str
    key: str | None
    min: float | None
    max: float | None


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
            self.kinds[name] = reading.kind
            is_there = ~np.isnan(np.frombuffer(reading.values))
            valued[name, reading.keys] = valued.get((name, reading.keys), False) | is_there
        for (name, keys), marks in valued.items():
            for key, mark in zip(key_lists[keys], marks.tolist(), strict=True):
                self._has_value[name][key] = mark or self._has_value[name].get(key, False)
        self.rows = [row for name in problem.bounds for row in self._rows(name)]
        self._columns: dict[str, dict[str | None, int]] = {name: {} for name in problem.bounds}
        for column, row in enumerate(self.rows, 1):
            self._columns[row.name][row.key] = column
        self._places: dict[tuple[str, str], Any] = {}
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

    def table(self, setting: Mapping[str, Any], replications: Sequence[Readings]) -> Floats:
        """A row for each replication: the objective, and then the value of each of `rows`."""
        table = np.zeros((len(replications), 1 + len(self.rows)))
        for name, weight in self._problem.goal.terms.items():
            table[:, 0] += self.sign * weight * self._totals(name, setting, replications)
        for name, columns in self._columns.items():
            if None in columns:
                table[:, columns[None]] = self._totals(name, setting, replications)
            elif name in self.kinds:
                self._fill_by_key(table, name, replications)
            else:
                for path, value in self._summed(name, setting).items():
                    if row_of(path) in columns:
                        table[:, columns[row_of(path)]] = value
        return table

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

    def _absent(self, name: str) -> float:
        return 0.0 if self.kinds[name] in _ZERO_IF_ABSENT else math.nan

    def _totals(self, name: str, setting: Mapping[str, Any], replications: Sequence[Readings]) -> Floats:
        if name not in self.kinds:
            is_known = self._problem.sums[name] is not None
            total = math.fsum(self._summed(name, setting).values()) if is_known else math.nan
            return np.full(len(replications), total)
        return np.array([each[name].value if name in each else self._absent(name) for each in replications])

    def _fill_by_key(self, table: Floats, name: str, replications: Sequence[Readings]) -> None:
        columns = self._columns[name]
        table[:, list(columns.values())] = self._absent(name)
        for line, readings in zip(table, replications, strict=True):
            if reading := readings.get(name):
                if (name, reading.keys) not in self._places:
                    listed = [columns.get(key, 0) for key in self._key_lists[reading.keys]]
                    self._places[name, reading.keys] = np.array(listed, int)
                places = self._places[name, reading.keys]
                line[places[places > 0]] = np.frombuffer(reading.values)[places > 0]


class Sample:
    """A candidate's replications, in order. A *side* is one bound of a row, met at an excess <= 0."""

    def __init__(self, criteria: Criteria, table: Floats, failure: str | None = None) -> None:
        self._criteria, self.table, self.n = criteria, table, len(table)
        self.counts, self.means, self.deviations = moments(table)
        is_needed = criteria.is_expected & (self.n >= _ENOUGH_TO_MISS)
        is_needed |= [True, *(row.key is None for row in criteria.rows)]
        if failure is None and (lacking := np.flatnonzero(is_needed & (self.counts == 0))).size:
            name = criteria.rows[lacking[0] - 1].name if lacking[0] else "the objective"
            failure = f"It leaves {name} without a value."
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

    def chances(self, checks: float = math.inf) -> Floats:
        """For each side, that the mean of so many fresh replications meets it. By default, the true mean."""
        counts = np.maximum(self.counts[self._criteria.side_columns], 1)
        spread = self.side_deviations * np.sqrt(1 / counts + 1 / checks)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(spread > 0, -self.excess / spread, np.where(self.excess > 0, -np.inf, np.inf))
        scores = np.where(counts > 1, scores, np.clip(scores, -1, 1))
        return np.asarray(stdtr(np.maximum(counts - 1, 1), scores), float)

    @property
    def violation(self) -> float:
        """The sum of the excesses, each as a share of its bound."""
        if self.failure:
            return math.inf
        bounds = np.abs(self._criteria.side_bounds)
        return float(np.sum(np.maximum(self.excess, 0) / np.where(bounds > 0, bounds, 1)))


def moments(table: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's count, mean and standard deviation, skipping NaN. Equal values deviate by exactly 0."""
    is_there = ~np.isnan(table)
    counts = is_there.sum(axis=0).astype(float)
    origin = np.where(counts > 0, np.fmax.reduce(table, axis=0, initial=-np.inf), np.nan)
    shifted = np.where(is_there, table - origin, 0)
    means = shifted.sum(axis=0) / np.maximum(counts, 1)
    squares = np.where(is_there, shifted - means, 0) ** 2
    return counts, origin + means, np.sqrt(squares.sum(axis=0) / np.maximum(counts - 1, 1))
