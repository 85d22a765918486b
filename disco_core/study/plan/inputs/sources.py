"""A variant's scenario: read from its files or from the database, and stored for the workers."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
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
    """A scenario that workers can fetch by `digest`, and that the scenario store holds under `id`."""

    id: str
    digest: str
    scenario: Scenario
    cached: bool
    dependencies: Dependencies
    """What else the model's code had read by then."""


class _Reading(NamedTuple):
    """What a source's files gave, and what else the model's code had read by then."""

    id: str
    digest: str
    warnings: list[str]
    dependencies: Dependencies
    changes: dict[str, str]


def prepare_scenario(
    home: Home,
    model: Model,
    source: str,
    conventions: Conventions,
    cells: Cells,
    held: dict[str, OpenSource],
    launched: Collection[str] = (),
) -> PreparedScenario:
    """Puts a scenario in the blob store and the scenario store. Files seen before are not read again.

    `held` keeps the latest source open for the next call, which may set other cells in it. `launched` has
    the digests of the scenarios that an unfinished launch runs on.
    """
    files_key = source_key(home, model.digest, source, conventions)
    key = files_key and (keys.source(checksum(repr((files_key, cells)).encode())) if cells else files_key)
    if key:
        with suppress(KeyError, Damaged):
            read = unpack("source", 2, home.files.get(key), _Reading)
            present = present_of(home.blobs, model.ref)
            if not staleness(read.dependencies, present, is_of_this_launch=read.digest in launched):
                scenario = Scenario.from_bytes(home.blobs.get(keys.scenario(read.digest)))
                scenario.warnings, scenario.changes = read.warnings, read.changes
                return PreparedScenario(read.id, read.digest, scenario, True, read.dependencies)
    if (content := files_key or source) not in held:
        held.clear()
        held[content] = OpenSource(home, model, source, conventions)
    scenario = held[content].scenario(cells)
    digest = publish_scenario(home.blobs, scenario)
    is_given = source.startswith(NO_TABLES)
    if not (os.path.isabs(source) or cells or is_given):
        return PreparedScenario(source, digest, scenario, False, {})
    scenario_id = stored_id(source, digest)
    if is_given or model.ref.is_function:  # Nobody will ask the database for these.
        scenario_id = digest[:12]
    elif not (store := home.scenario_store()).has(scenario_id):
        store.save(scenario_id, scenario, model, replace=True)
    dependencies = model.dependencies()
    # Unless a file changed while it was being read.
    if key and files_key == source_key(home, model.digest, source, conventions):
        read = _Reading(scenario_id, digest, scenario.warnings, dependencies, scenario.changes)
        home.files.put(key, pack("source", 2, read))
    return PreparedScenario(scenario_id, digest, scenario, False, dependencies)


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
    files = (
        sorted(itertools.islice(files_of(split_part(source)[0], home), MAX_HASHED_FILES + 1))
        if os.path.isabs(source)
        else []
    )
    if not (0 < len(files) <= MAX_HASHED_FILES or source.startswith(NO_TABLES)):
        return None
    parts = [
        version("disco-pipeline"),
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


def files_of(path: Path, home: Home) -> Iterator[Path]:
    """The file, or those under the folder that are neither hidden nor in the home."""
    if path.is_file():
        yield path
    elif path.is_dir() and path != home.path:
        for child in path.glob("[!.]*"):
            yield from files_of(child, home)
