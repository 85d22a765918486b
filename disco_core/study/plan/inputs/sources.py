"""The variants' scenarios: read from their files or from the database, and stored for the workers."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.interface import Model
from disco_core.replication.inputs import present_of, publish_scenario
from disco_core.replication.reuse import staleness
from disco_core.scenario.edits.cells import Cells
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.keys import NO_TABLES
from disco_core.storage.records import Damaged, checksum, is_record, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.opening import OpenSource
from disco_core.tables.conventions import Conventions
from disco_core.tables.source import split_part

MAX_HASHED_FILES = 200
READING_VERSION = 8
"""Goes up whenever the same files come to give another scenario, or other warnings."""


class PreparedScenario(NamedTuple):
    """A scenario that workers can fetch by `digest`. The scenario store has it under `id`, if it has it."""

    id: str
    digest: str
    scenario: Scenario
    cached: bool
    dependencies: Dependencies
    """If it is cached, what else the model's code had read to make it."""


class _Reading(NamedTuple):
    """What a source's files gave, and what else the model's code had read by then."""

    id: str
    digest: str
    warnings: list[str]
    dependencies: Dependencies
    changes: dict[str, str]


class Sources:
    """Reads the scenarios of one experiment. Use it as a context manager.

    The latest source stays open, since the next variant may set other cells in it. `launched` has the digests
    of the scenarios that an unfinished launch runs on.
    """

    def __init__(
        self, home: Home, model: Model, conventions: Conventions, launched: Collection[str] = ()
    ) -> None:
        self._home, self._model, self._conventions, self._launched = home, model, conventions, launched
        self._present = present_of(home.blobs, model.ref)
        self._source: str | None = None
        self._files_key: str | None = None
        self._opened: OpenSource | None = None
        self._readings: dict[str, _Reading] = {}

    def __enter__(self) -> Sources:
        return self

    def __exit__(self, *error: object) -> None:
        self._keep_readings()

    def prepare_scenario(self, source: str, cells: Cells) -> PreparedScenario:
        """Puts a scenario where workers find it. Files that were seen before are not read again."""
        if source != self._source:
            self._keep_readings()
            self._source, self._opened = source, None
            self._files_key = self._key_of(source)
        key = self._files_key
        if key and cells:
            key = keys.source(checksum(repr((key, cells)).encode()))
        if key:
            with suppress(KeyError, Damaged):
                return self._cached(key)
        if self._opened is None:
            self._opened = OpenSource(self._home, self._model, source, self._conventions)
        scenario = self._opened.scenario(cells)
        digest = publish_scenario(self._home.blobs, scenario)
        if not (os.path.isabs(source) or cells or source.startswith(NO_TABLES)):
            return PreparedScenario(source, digest, scenario, False, {})
        scenario_id = digest[:12]
        if os.path.isabs(source) and not cells and not self._model.ref.is_function:
            scenario_id = self._save(source, scenario)
        if key:
            self._readings[key] = _Reading(scenario_id, digest, scenario.warnings, {}, scenario.changes)
        return PreparedScenario(scenario_id, digest, scenario, False, {})

    def _key_of(self, source: str) -> str | None:
        return source_key(self._home, self._model.digest, source, self._conventions)

    def _cached(self, key: str) -> PreparedScenario:
        """Raises KeyError unless a reading is stored and current."""
        read = unpack("source", 2, self._home.files.get(key), _Reading)
        if staleness(read.dependencies, self._present, is_of_this_launch=read.digest in self._launched):
            raise KeyError(key)
        scenario = Scenario.from_bytes(self._home.blobs.get(keys.scenario(read.digest)))
        scenario.warnings, scenario.changes = read.warnings, read.changes
        return PreparedScenario(read.id, read.digest, scenario, True, read.dependencies)

    def _save(self, source: str, scenario: Scenario) -> str:
        """The scenario store gets what a user's files hold, so that it can be listed and queried."""
        scenario_id, store = stored_id(source, scenario.digest), self._home.scenario_store()
        if not store.has(scenario_id):
            store.save(scenario_id, scenario, self._model, replace=True)
        return scenario_id

    def _keep_readings(self) -> None:
        """Unless a file has changed while it was being read."""
        readings, self._readings = self._readings, {}
        if readings and self._source and self._files_key == self._key_of(self._source):
            dependencies = self._model.dependencies()
            for key, read in readings.items():
                self._home.files.put(key, pack("source", 2, read._replace(dependencies=dependencies)))


def stored_id(source: str, digest: str) -> str:
    """The id of a scenario that a run made by itself. With the digest in it, it never replaces another."""
    return f"{Path(source).stem[:40]}-{digest[:12]}"


def forget_sources(home: Home) -> None:
    """Has the next run read its scenario's files again, and store what the scenario store lacks."""
    for path in (home.path / keys.source()).glob("*"):
        if re.fullmatch("[0-9a-f]{64}", path.name) and is_record(path):  # The folder may be the user's too.
            path.unlink(missing_ok=True)


def source_key(home: Home, model_digest: str, source: str, conventions: Conventions) -> str | None:
    """A key for all that reading `source` depends on; None if it is not a few readable files."""
    files = []
    if os.path.isabs(source):
        files = sorted(itertools.islice(files_of(split_part(source)[0], home), MAX_HASHED_FILES + 1))
    if not (0 < len(files) <= MAX_HASHED_FILES or source.startswith(NO_TABLES)):
        return None
    parts = [
        _release(),
        model_digest,
        home.database and home.database.get_secret_value(),
        source,
        conventions,
        READING_VERSION,
    ]
    try:
        for path in files:
            with path.open("rb") as file:
                parts += [str(path), hashlib.file_digest(file, "sha256").hexdigest()]
    except OSError:
        return None
    return keys.source(hashlib.sha256(repr(parts).encode()).hexdigest())


@cache
def _release() -> str:
    return version("disco-pipeline")


def files_of(path: Path, home: Home) -> Iterator[Path]:
    """The file, or those under the folder that are neither hidden nor in the home."""
    if path.is_file():
        yield path
    elif path.is_dir() and path != home.path:
        for child in path.glob("[!.]*"):
            yield from files_of(child, home)
