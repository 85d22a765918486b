"""The outcomes of replications. They are kept in columns, and a record is made when it is asked for."""

from __future__ import annotations

import math
import sys
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain, groupby, repeat
from typing import Any, NamedTuple, overload

import msgspec
import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from disco_core.replication.output.observations import Column
from disco_core.replication.result import Result, Timing
from disco_core.replication.store import blob_of, key_in, stretches
from disco_core.study.analysis.intervals import Flags, Floats
from disco_core.study.home.claims import Standing
from disco_core.study.home.status import ExperimentStatus
from disco_core.study.plan.plan import Plan

_TIMING_FIELDS = len(Timing.__struct_fields__)
_NO_RESULT = Result("", "", 0, None, {}, {}, [], {})


class Replication(msgspec.Struct, frozen=True):
    """One replication's outcome. `metrics` holds the values over the whole network."""

    repid: str
    variant: str
    repno: int
    fingerprint: str
    status: ExperimentStatus
    digest: str | None = None
    events: int = 0
    cached: bool = False
    resumed_from: float | None = None
    metrics: dict[str, float] = {}
    timings: tuple[Timing, ...] = ()
    tables: tuple[str, ...] = ()
    failure: str | None = None
    error: str | None = None
    last_epoch: float | None = None
    ran_dry: bool = False
    replaced: str | None = None
    """The digest that was stored, if a forced run has just got another."""
    key: str | None = None
    """Where the store has its result."""


class Stretch(NamedTuple):
    """Consecutive replications of one variant: what became of each, and whether it was cached."""

    repnos: range
    outcomes: Sequence[Result | Standing]
    cached: Sequence[bool]

    def part(self, start: int, stop: int) -> Stretch:
        """Those from one position up to another."""
        return Stretch(self.repnos[start:stop], self.outcomes[start:stop], self.cached[start:stop])


class Outcomes:
    """One variant's replications, with a row for each. One that did not finish is blank in most columns."""

    def __init__(self, plan: Plan, variant: str) -> None:
        self.variant = variant
        self.repnos = array("q")
        self.standings: dict[int, Standing] = {}
        """By row, those that did not finish."""
        self.digests: list[str] = []
        self.blobs: list[str] = []
        """The key of the blob that holds each result."""
        self.events = array("q")
        self.cached: list[bool] = []
        self.tables: list[tuple[str, ...]] = []
        self.row_counts = array("q")
        """How many rows each has recorded, in all its tables."""
        self.last_epochs: list[float | None] = []
        self.ran_dry: list[bool] = []
        self.replaced: dict[int, str] = {}
        """By number, the digest that a forced run found in the store."""
        self._resumed_from: list[float | None] = []
        self._values: dict[str, array[float]] = {}
        self._workers = array("i")
        self._first_timings = array("q")
        self._timings = array("d")
        self._table_names: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._experiment = plan.experiment
        self.fingerprint_of = plan.jobs[variant].fingerprinter()

    def __len__(self) -> int:
        return len(self.repnos)

    @property
    def finished(self) -> int:
        """How many have a result."""
        return len(self.repnos) - len(self.standings)

    def add_finished(
        self, stretch: Stretch, results: Sequence[Result], metrics: Mapping[str, Column]
    ) -> None:
        """Appends a stretch whose outcomes are these results, which have these metrics."""
        first, known = len(self), len(self._values)
        for name, column in metrics.items():
            numbers = [math.nan] * len(results)
            for row, metric in zip(column.rows, column.metrics, strict=True):
                numbers[row] = metric.value
            self._values_up_to(name, first).extend(numbers)
        if len(self._values) > known:
            self._values = dict(sorted(self._values.items()))
        self.repnos.extend(stretch.repnos)
        self.cached += stretch.cached
        self.digests += [result.digest for result in results]
        self.blobs += [sys.intern(blob_of(result.key)) for result in results]
        self.events.extend([result.events for result in results])
        self.last_epochs += [result.last_epoch for result in results]
        self.ran_dry += [result.ran_dry for result in results]
        self._resumed_from += [result.resumed_from for result in results]
        tables = [tuple(result.tables) for result in results]
        self.tables += map(self._table_names.setdefault, tables, tables)
        if any(tables):
            self.row_counts.extend(map(_count_rows, results))
        else:
            self.row_counts.extend([0] * len(results))
        self._add_timings([result.timings for result in results])

    def add_unfinished(self, repnos: range, standings: Sequence[Standing]) -> None:
        """Appends replications that have no result."""
        self.standings.update(enumerate(standings, len(self)))
        self.add_finished(Stretch(repnos, standings, [False] * len(repnos)), [_NO_RESULT] * len(repnos), {})

    def repid(self, row: int) -> str:
        """The repid of the replication in a row."""
        return self._experiment.repid(self.variant, self.repnos[row])

    def values(self, metric: str) -> Floats:
        """Each one's value of a metric over the whole network, or NaN."""
        values = np.full(len(self), np.nan)
        known = self._values.get(metric, ())
        values[: len(known)] = known
        return values

    def is_finished(self) -> Flags:
        """For each, whether it has a result."""
        flags = np.ones(len(self), bool)
        flags[list(self.standings)] = False
        return flags

    def stored_stretches(self) -> Iterator[tuple[range, str]]:
        """The numbers of those that have a result, in stretches that lie in one blob, with its key."""
        row = 0
        for blob, alike in groupby(self.blobs):
            count = len(list(alike))
            if blob:
                for repnos in stretches(self.repnos[row : row + count]):
                    yield repnos, blob
            row += count

    def changed_rows(self) -> list[int]:
        """Those in which a forced run got another digest than the stored one."""
        if not self.replaced:
            return []
        return [row for row in range(len(self)) if self._replaced_digest(row)]

    def computed_timings(self) -> Floats:
        """A row for each worker, with its `Timing` summed over those that were not cached."""
        workers = np.array(self._workers) * ~np.array(self.cached, bool)
        firsts = np.array(self._first_timings)
        timings = np.array(self._timings).reshape(-1, _TIMING_FIELDS)
        totals = np.zeros((workers.max(initial=0), _TIMING_FIELDS))
        for worker in range(len(totals)):
            totals[worker] = timings[firsts[workers > worker] + worker].sum(axis=0)
        return totals

    def record(self, row: int) -> Replication:
        """The replication in a row."""
        repno = self.repnos[row]
        identity = self.repid(row), self.variant, repno, self.fingerprint_of(repno)
        standing = self.standings.get(row)
        if standing:
            return Replication(*identity, standing.status, failure=standing.failure, error=standing.error)
        metrics = {}
        for name, values in self._values.items():
            if row < len(values) and not math.isnan(values[row]):
                metrics[name] = values[row]
        resumed_from = None
        if not self.cached[row]:
            resumed_from = self._resumed_from[row]
        return Replication(
            *identity,
            ExperimentStatus.FINISHED,
            digest=self.digests[row],
            events=self.events[row],
            cached=self.cached[row],
            resumed_from=resumed_from,
            metrics=metrics,
            timings=self._timings_in(row),
            tables=self.tables[row],
            last_epoch=self.last_epochs[row],
            ran_dry=self.ran_dry[row],
            replaced=self._replaced_digest(row),
            key=key_in(self.blobs[row], repno),
        )

    def take_over(self, witnessed: Outcomes, repnos: range) -> None:
        """Takes over what only a run knows of these replications: which it computed, and why one failed."""
        if witnessed.fingerprint_of(0) != self.fingerprint_of(0):
            return
        self.replaced |= witnessed.replaced
        rows = {repno: row for row, repno in enumerate(self.repnos)}
        for seen, repno in enumerate(witnessed.repnos):
            row = rows.get(repno)
            if row is None or repno not in repnos:
                continue
            if seen in witnessed.standings:
                self._take_standing(row, witnessed.standings[seen])
            elif row not in self.standings:
                self.cached[row] = self.cached[row] and witnessed.cached[seen]

    def _take_standing(self, row: int, standing: Standing) -> None:
        self.standings[row] = standing
        self.digests[row] = self.blobs[row] = ""
        self.tables[row] = ()
        self.cached[row] = False
        self._workers[row] = 0

    def _replaced_digest(self, row: int) -> str | None:
        digest = self.replaced.get(self.repnos[row])
        if digest == self.digests[row] or row in self.standings:
            return None
        return digest

    def _values_up_to(self, metric: str, rows: int) -> array[float]:
        if metric not in self._values:
            self._values[metric] = array("d")
        values = self._values[metric]
        values.extend(repeat(math.nan, rows - len(values)))
        return values

    def _add_timings(self, timings: list[list[Timing]]) -> None:
        first = len(self._timings) // _TIMING_FIELDS
        workers = list(map(len, timings))
        self._workers.extend(workers)
        self._first_timings.extend(accumulate(workers[:-1], initial=first))
        self._timings.extend(chain.from_iterable(map(astuple, chain.from_iterable(timings))))

    def _timings_in(self, row: int) -> tuple[Timing, ...]:
        timings = []
        for worker in range(self._workers[row]):
            start = (self._first_timings[row] + worker) * _TIMING_FIELDS
            handlers_s, waiting_s, transport_s, checkpoints_s, batches = self._timings[
                start : start + _TIMING_FIELDS
            ]
            timings.append(Timing(handlers_s, waiting_s, transport_s, checkpoints_s, int(batches)))
        return tuple(timings)


def _count_rows(result: Result) -> int:
    return sum(part.rows for parts in result.tables.values() for part in parts)


class Replications(Sequence[Replication]):
    """A list of replications that cannot be changed. Each is a row of one of some variants' outcomes."""

    def __init__(self, outcomes: Sequence[Outcomes], variants: array[int], rows: array[int]) -> None:
        self._outcomes, self._variants, self._rows = outcomes, variants, rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> Replication: ...

    @overload
    def __getitem__(self, index: slice) -> Replications: ...

    def __getitem__(self, index: int | slice) -> Replication | Replications:
        if isinstance(index, slice):
            return Replications(self._outcomes, self._variants[index], self._rows[index])
        return self._outcomes[self._variants[index]].record(self._rows[index])

    def __iter__(self) -> Iterator[Replication]:
        for outcomes, row in self.places():
            yield outcomes.record(row)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Replications | list) and list(self) == list(other)

    def __add__(self, other: Iterable[Replication]) -> list[Replication]:
        return [*self, *other]

    def __radd__(self, other: Iterable[Replication]) -> list[Replication]:
        return [*other, *self]

    def __repr__(self) -> str:
        return repr(list(self))

    def places(self) -> Iterator[tuple[Outcomes, int]]:
        """Where each one's figures are, for those who need no record."""
        return zip(map(self._outcomes.__getitem__, self._variants), self._rows, strict=True)

    def of_variant(self, variant: str) -> Replications:
        """Those of one variant."""
        numbers = [number for number, each in enumerate(self._outcomes) if each.variant == variant]
        return self._where(np.isin(np.array(self._variants), numbers))

    def finished(self) -> Replications:
        """Those that have a result."""
        return self._where(self._is_finished())

    def unfinished(self) -> Replications:
        """Those that have none."""
        return self._where(~self._is_finished())

    def column(self, by_variant: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Each one's entry, from an array for each variant with an entry for each of its rows."""
        starts = np.cumsum([0, *map(len, by_variant)])
        places = starts[np.array(self._variants)] + np.array(self._rows)
        entries: NDArray[Any] = np.concatenate(by_variant)[places]
        return entries

    def _is_finished(self) -> Flags:
        if not any(self._outcomes[variant].standings for variant in set(self._variants)):
            return np.ones(len(self), bool)
        return np.array([row not in outcomes.standings for outcomes, row in self.places()], bool)

    def _where(self, is_kept: Flags) -> Replications:
        variants = array("i", np.array(self._variants)[is_kept].tobytes())
        rows = array("i", np.array(self._rows)[is_kept].tobytes())
        return Replications(self._outcomes, variants, rows)
