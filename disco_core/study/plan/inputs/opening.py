"""From a variant's source, a path or the id of a stored scenario, and its cells to a Scenario."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.loading import Model
from disco_core.scenario.edits.cells import Cells, Value
from disco_core.scenario.edits.overrides import Edition, Tables
from disco_core.scenario.given import load_tables
from disco_core.scenario.origin import unpack_origin
from disco_core.scenario.scenario import Scenario
from disco_core.storage.keys import NO_TABLES
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.isolated_model import IsolatedModel
from disco_core.tables.conventions import Conventions


class OpenSource:
    """A source whose tables are read once, however many settings of its cells are asked for."""

    def __init__(self, home: Home, model: Model, source: str, conventions: Conventions) -> None:
        self._home, self._model, self._source = home, model, source
        self._edition: tuple[str, Edition] | None = None
        self._tables = Tables(model, source, conventions) if os.path.isabs(source) else None
        if source.startswith(NO_TABLES):
            self._tables = Tables(model, "scenario", conventions, load_tables(home.blobs, source))

    def scenario(self, cells: Cells) -> Scenario:
        """Raises InputError for a source that is missing or bad, and for cells that it does not have."""
        if not (cells or os.path.isabs(self._source) or self._source.startswith(NO_TABLES)):
            return self._stored()
        return self._read(self.tables(), cells)

    def values(self, cells: Cells, path: str) -> dict[str, Value]:
        """What the cells that a path selects hold, once `cells` are set. Each has a path of its own."""
        tables = self.tables()
        if isinstance(self._model, IsolatedModel) and tables.given is None:
            return self._model.values(str(tables.path), tables.conventions, cells, path)
        # Hundreds of paths may be asked for in a row, and each edition reads all the tables.
        if self._edition is None or self._edition[0] != repr(cells):
            self._edition = repr(cells), tables.edit(cells)
        return self._edition[1].expand(path)

    def write(self, cells: Cells, folder: Path) -> None:
        """Writes the user's tables, with the cells in them, into a new folder."""
        tables = self.tables()
        if isinstance(self._model, IsolatedModel) and tables.given is None:
            self._model.write(str(tables.path), tables.conventions, cells, folder)
        else:
            tables.edit(cells).write(folder)

    def tables(self) -> Tables:
        """The user's own tables. Only a model that runs in this process can edit them."""
        if self._tables is None:
            self._tables = self._tables_of(self._stored())
        return self._tables

    def _read(self, tables: Tables, cells: Cells) -> Scenario:
        if isinstance(self._model, IsolatedModel) and tables.given is None:
            return self._model.read(str(tables.path), tables.conventions, cells)
        return tables.edit(cells).scenario

    def _stored(self) -> Scenario:
        if self._model.ref.is_function:
            raise InputError(
                f'There is no scenario "{self._source}": no such path from the experiment file\'s folder.'
            )
        if self._home.has_database and (store := self._home.scenario_store()).has(self._source):
            return store.load(self._source, self._model)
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
            tables = Tables(self._model, *unpack_origin(stored.origin, Path(folder)))
            weakref.finalize(tables, shutil.rmtree, folder, ignore_errors=True)
            if self._read(tables, {}).digest == stored.digest:
                return tables
        raise InputError(
            f"The stored {name} lacks the tables that this model would make it from, so it has no cells to "
            "set. Name its files as the scenario, or store it again with disco scenario load --replace."
        )
