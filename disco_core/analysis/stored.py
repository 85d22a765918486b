"""Where the replications of an experiment are stored, and how their rows are read."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
import pyarrow as pa

from disco_core.analysis.replications import Replication
from disco_core.analysis.rounds import Rounds
from disco_core.errors import InputError, suggestion
from disco_core.home.home import Home
from disco_core.plan.plan import Plan
from disco_core.replication.inputs import present_of
from disco_core.replication.output.recorded import read_part
from disco_core.replication.result import Result, load_result, read_rows
from disco_core.storage import keys
from disco_core.storage.records import Damaged
from disco_core.tables.arrays import text_array, to_arrow

if TYPE_CHECKING:
    import pandas as pd


class StoredRounds(Rounds):
    """Replications together with the home that holds their results."""

    def __init__(self, plan: Plan, home: Home) -> None:
        super().__init__(plan)
        self.home = home

    @property
    def folder(self) -> Path:
        """The folder with one Parquet data set for each recorded table."""
        return self.home.folder(self.experiment.name) / "results"

    @property
    def report(self) -> Path:
        """The HTML report, which is written when a run ends."""
        return self.folder.with_name("report.html")

    @property
    def latest_folder(self) -> Path:
        """As `folder`, but that of whichever run of the experiment ended last."""
        return self.home.folder(self.experiment.name) / "results"

    @property
    def latest_report(self) -> Path:
        """The report of whichever run of the experiment ended last."""
        return self.latest_folder.with_name("report.html")

    def stored(self, replication: Replication) -> Result | None:
        """A replication's whole result. None if it did not finish, or if the store has lost it."""
        return stored_result(self.home, replication.fingerprint)

    def stored_blobs(self, replication: Replication) -> Iterator[tuple[str, bytes]]:
        """The blobs that hold a finished replication's result and rows, with their keys."""
        result = self._stored(replication)
        assert result
        key = keys.result(replication.fingerprint)
        yield key, self.home.blobs.get(key)
        for parts in result.tables.values():
            for part in parts:
                yield part.key, read_part(self.home.blobs, part)

    def changed_dependency(self) -> list[str]:
        """A sentence, if something that the model is known to have used has changed since."""
        return self._stale()

    def rows(self, replication: Replication, table: str) -> Iterator[pa.Table]:
        """A replication's rows of a recorded table, in pieces, with its repid, variant and repno."""
        labels = {
            "repid": text_array([replication.repid]),
            "variant": text_array([replication.variant]),
            "repno": to_arrow(np.array([replication.repno], np.int64)),
        }
        result = self._stored(replication)
        try:
            for rows in read_rows(self.home.blobs, result, table) if result else ():
                for position, (name, label) in enumerate(labels.items()):
                    rows = rows.add_column(position, name, pa.repeat(label[0], len(rows)))
                yield rows
        except Damaged as error:
            raise self._lost(replication, str(error)) from None

    def _stored(self, replication: Replication) -> Result | None:
        """None if it had not finished. Raises Damaged rather than leave out a result that was there."""
        try:
            result = load_result(self.home.blobs, replication.fingerprint)
        except Damaged as error:
            raise self._lost(replication, str(error)) from None
        if replication.digest and not result:
            raise self._lost(replication, "Its result is no longer in the store.")
        return result if replication.digest else None

    def _lost(self, replication: Replication, cause: str) -> Damaged:
        return Damaged(f"{replication.repid}: {cause} To compute it again: disco run {self.experiment.file}")

    def _stale(self) -> list[str]:
        changes = map(present_of(self.home.blobs, self.plan.model).difference, self.dependencies)
        change = next(filter(None, changes), None)
        return (
            [f"Some of these results are stale, since {change}. Run the experiment again."] if change else []
        )

    def table(self, name: str) -> pd.DataFrame:
        """The rows that the model recorded in a table, each with its repid, variant and repno.

        All of them are read into memory. Raises InputError if no replication recorded the table, and
        StorageError if a result or its rows are damaged. Replications that did not finish draw a warning.
        """
        unfinished = [each for each in self.replications if not each.digest]
        for replication in unfinished:
            self._stored(replication)
        known = sorted({table for replication in self.replications for table in replication.tables})
        if name not in known:
            raise InputError(f'"{self.experiment.name}" recorded no table "{name}".{suggestion(name, known)}')
        if unfinished:
            lacking = f"{len(unfinished):,} of {len(self.replications):,} replications"
            warn(f'The table "{name}" lacks the rows of {lacking}, which did not finish.', stacklevel=2)
        parts = [rows for each in self.replications if name in each.tables for rows in self.rows(each, name)]
        return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def stored_result(home: Home, fingerprint: str) -> Result | None:
    """The result, if it is stored and whole."""
    try:
        return load_result(home.blobs, fingerprint)
    except Damaged:
        return None
