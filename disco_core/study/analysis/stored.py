"""Where the replications of an experiment are stored, and how their rows are read."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.replication.inputs import present_of
from disco_core.replication.output.recorded import read_part
from disco_core.replication.result import Result, read_rows
from disco_core.replication.reuse import staleness
from disco_core.replication.store import ResultStore, blob_of, key_in
from disco_core.storage.records import Damaged
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.rounds import Rounds
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.edits import edit_since_planning
from disco_core.study.plan.plan import Plan
from disco_core.tables.arrays import text_array, to_arrow

if TYPE_CHECKING:
    import pandas as pd


class StoredRounds(Rounds):
    """Replications together with the home that holds their results."""

    def __init__(self, plan: Plan, home: Home) -> None:
        super().__init__(plan)
        self.home = home
        self.staleness: str | None = None
        """For results that were read back: why one of them is not current."""
        self.is_read_back = False
        """If so, the experiment's files may have been edited since it was planned."""
        self.damaged: dict[str, str] = {}
        """By repid, what is wrong with a stored result that could not be read back."""
        self._store = ResultStore(home.blobs)
        self._last_blob = "", b""

    @property
    def latest_folder(self) -> Path:
        """The Parquet data sets, one for each recorded table, of whichever run ended last."""
        return self.home.folder(self.experiment.name) / "results"

    @property
    def latest_report(self) -> Path:
        """The report of whichever run of the experiment ended last."""
        return self.latest_folder.with_name("report.html")

    def table_names(self) -> list[str]:
        """The tables that any replication has recorded, in order."""
        recorded = {names for outcomes in self.outcomes.values() for names in outcomes.tables}
        return sorted({table for names in recorded for table in names})

    def with_tables(self) -> Iterator[Replication]:
        """The replications that have recorded any rows."""
        if self.table_names():
            for outcomes, row in self.replications.places():
                if outcomes.tables[row]:
                    yield outcomes.record(row)

    def stored(self, replication: Replication) -> Result | None:
        """A replication's whole result. None if it did not finish, or if the store has lost it."""
        try:
            return self._stored(replication)
        except Damaged:
            return None

    def stored_results(self, variant: str) -> Iterator[Result]:
        """Those of a variant's finished replications. Raises Damaged rather than leave one out."""
        outcomes = self.outcomes[variant]
        for row, (repno, blob) in enumerate(zip(outcomes.repnos, outcomes.blobs, strict=True)):
            key = None
            if blob:
                key = key_in(blob, repno)
            result = self._read(outcomes.repid(row), key)
            if result:
                yield result

    def stored_blobs(self, replication: Replication) -> Iterator[tuple[str, bytes]]:
        """The blobs that hold a finished replication's result and rows, with their keys."""
        result = self._stored(replication)
        assert result
        key = blob_of(result.key)
        if key != self._last_blob[0]:  # A pack holds many results.
            self._last_blob = key, self.home.blobs.get(key)
        yield self._last_blob
        for parts in result.tables.values():
            for part in parts:
                yield part.key, read_part(self.home.blobs, part)

    def changed_dependency(self) -> list[str]:
        """A sentence, if something that the model is known to have used has changed since."""
        return _stale_sentence(self._dependency_change())

    def rows(self, replication: Replication, table: str) -> Iterator[pa.Table]:
        """A replication's rows of a recorded table, in pieces, with its repid, variant and repno."""
        variant, repno = self.experiment.identity(replication.variant, replication.repno)
        labels = {
            "repid": text_array([replication.repid]),
            "variant": text_array([variant]),
            "repno": to_arrow(np.array([repno], np.int64)),
        }
        result = self._stored(replication)
        if result is None:
            return
        try:
            for rows in read_rows(self.home.blobs, result, table):
                for position, (name, label) in enumerate(labels.items()):
                    rows = rows.add_column(position, name, pa.repeat(label[0], len(rows)))
                yield rows
        except Damaged as error:
            raise self._lost(replication.repid, str(error)) from None

    def _stored(self, replication: Replication) -> Result | None:
        """None if it had not finished. Raises Damaged rather than leave out a result that was there."""
        return self._read(replication.repid, replication.key)

    def _read(self, repid: str, key: str | None) -> Result | None:
        if not key:
            if repid in self.damaged:
                raise self._lost(repid, self.damaged[repid])
            return None
        try:
            return self._store.read(key)
        except KeyError:
            raise self._lost(repid, "Its result is no longer in the store.") from None
        except Damaged as error:
            raise self._lost(repid, str(error)) from None

    def _lost(self, repid: str, cause: str) -> Damaged:
        return Damaged(f"{repid}: {cause} To compute it again: disco run {self.experiment.file}")

    def _stale(self) -> list[str]:
        """A sentence, unless these are the results that a run would give now."""
        change = self.staleness or self._dependency_change()
        if self.is_read_back and not change:
            change = edit_since_planning(self.home, self.plan)
        return _stale_sentence(change)

    def _dependency_change(self) -> str | None:
        present = present_of(self.home.blobs, self.plan.model)
        changes = (staleness(each, present, is_of_this_launch=True) for each in self.dependencies)
        return next(filter(None, changes), None)

    def table(self, name: str) -> pd.DataFrame:
        """The rows that the model recorded in a table, each with its repid, variant and repno.

        All of them are read into memory. Raises InputError if no replication recorded the table, and
        StorageError if a result or its rows are damaged. Replications that did not finish draw a warning.
        """
        unfinished = self.replications.unfinished()
        for replication in unfinished:
            self._stored(replication)
        known = self.table_names()
        if name not in known:
            raise InputError(f'"{self.experiment.name}" recorded no table "{name}".{suggestion(name, known)}')
        if unfinished:
            lacking = f"{len(unfinished):,} of {len(self.replications):,} replications"
            warn(f'The table "{name}" lacks the rows of {lacking}, which did not finish.', stacklevel=2)
        parts = [rows for each in self.with_tables() if name in each.tables for rows in self.rows(each, name)]
        return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def _stale_sentence(change: str | None) -> list[str]:
    if change:
        return [f"Some of these results are stale, since {change}. Run the experiment again."]
    return []
