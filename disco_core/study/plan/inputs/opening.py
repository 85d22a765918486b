"""From a variant's source, a path or the id of a stored scenario, and its cells to a Scenario."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.interface import Model
from disco_core.scenario.edits.cells import Cells, Value
from disco_core.scenario.edits.overrides import Tables
from disco_core.scenario.given import load_tables
from disco_core.scenario.origin import unpack_origin
from disco_core.scenario.scenario import Scenario
from disco_core.storage.keys import NO_TABLES
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.isolated_model import open_tables
from disco_core.tables.conventions import Conventions


class OpenSource:
    """A source whose tables are read once, however many settings of its cells are asked for."""

    def __init__(self, home: Home, model: Model, source: str, conventions: Conventions) -> None:
        self._home, self._model, self._source = home, model, source
        self._tables: Tables | None = None
        if os.path.isabs(source):
            self._tables = open_tables(model, source, conventions)
        elif source.startswith(NO_TABLES):
            self._tables = Tables(model, "scenario", conventions, load_tables(home.blobs, source))

    def scenario(self, cells: Cells) -> Scenario:
        """Raises InputError for a source that is missing or bad, and for cells that it does not have."""
        if not (cells or os.path.isabs(self._source) or self._source.startswith(NO_TABLES)):
            return self._stored()
        return self.tables().scenario(cells)

    def values(self, cells: Cells, path: str) -> dict[str, Value]:
        """What the cells that a path selects hold, once `cells` are set. Each has a path of its own."""
        return self.tables().values(cells, path)

    def write(self, cells: Cells, folder: Path) -> None:
        """Writes the user's tables, with the cells in them, into a new folder."""
        self.tables().write(cells, folder)

    def tables(self) -> Tables:
        """The user's own tables."""
        if self._tables is None:
            self._tables = self._tables_of(self._stored())
        return self._tables

    def _stored(self) -> Scenario:
        if self._model.ref.is_function:
            raise InputError(
                f'There is no scenario "{self._source}": no such path from the experiment file\'s folder.'
            )
        if self._home.has_database and self._home.scenario_store().has(self._source):
            return self._home.scenario_store().load(self._source, self._model)
        raise InputError(
            f'There is no scenario "{self._source}": no such path from the experiment file\'s folder, '
            "and no stored scenario with that id."
        )

    def _tables_of(self, stored: Scenario) -> Tables:
        """A reader derives columns from others, so what it made cannot be edited in place of its input."""
        name = f'scenario "{self._source}"'
        if not self._model.spec.scenario_reader:
            return Tables(self._model, name, tables=stored.tables)
        if stored.origin:
            folder = tempfile.mkdtemp(prefix="disco-scenario-")
            tables = open_tables(self._model, *unpack_origin(stored.origin, Path(folder)))
            weakref.finalize(tables, shutil.rmtree, folder, ignore_errors=True)
            if tables.scenario({}).digest == stored.digest:
                return tables
        raise InputError(
            f"The stored {name} lacks the tables that this model would make it from, so it has no cells to "
            "set. Name its files as the scenario, or store it again with disco scenario load --replace."
        )
