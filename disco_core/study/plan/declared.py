"""An experiment that is declared before its tables exist. They come later, from outside."""

from __future__ import annotations

import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.scenario.given import load_tables, store_typed_tables
from disco_core.storage.blobs import BlobStore
from disco_core.storage.hashes import file_stamp
from disco_core.storage.keys import NO_TABLES
from disco_core.storage.memory import MemoryStore
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import CALL, Experiment
from disco_core.study.plan.file import experiment_of_keys, load_experiment
from disco_core.study.plan.from_python import experiment_from, plain
from disco_core.study.plan.inputs.model_files import files_of_model
from disco_core.study.plan.inputs.sources import source_key
from disco_core.study.plan.uncertain import as_in_a_file
from disco_core.tables.conventions import start_text
from disco_core.tables.source import split_part, table_files
from disco_core.tables.text import squash

_SOME_FUNCTION = f"function:{'0' * 64}"


class Declared:
    """An experiment file, or a dict of its keys as `simulate` takes them. Raises InputError for bad keys.

    `place` names a dict in messages, and paths are relative to its folder. With `has_tables`, the
    experiment need name no scenario.
    """

    def __init__(
        self, given: str | os.PathLike[str] | Mapping[str, Any], place: Path, has_tables: bool
    ) -> None:
        self._place, self._has_tables = place, has_tables
        self._keys: dict[str, Any] | None = None
        if isinstance(given, Mapping):
            self._keys = {"name": _name_of(given.get("model")), **given}
            if has_tables:
                self._keys.setdefault("scenario", NO_TABLES)
        else:
            self._place = place.parent / Path(given).expanduser()
        self.outline = self._load(MemoryStore())
        """The experiment without what only a run can make: its tables, and a model that is given as code."""

    def stamp(self) -> str:
        """A hash of the keys, the model's files and the scenario's. It is the same in any checkout."""
        outline, files = self.outline, []
        if outline.model != _SOME_FUNCTION:
            files += files_of_model(outline.model)
        for source in dict.fromkeys(variant.scenario for variant in outline.variants):
            if os.path.isabs(source):
                files += table_files(split_part(source)[0])
        variants = tuple(replace(variant, scenario="") for variant in outline.variants)
        keys = replace(outline, file="", model="", variants=variants, inputs=None, against=None)
        return checksum(keys.to_bytes() + repr([file_stamp(str(file)) for file in files]).encode())

    def bind(self, home: Home, tables: Mapping[str, pa.Table], name: str, start: str | None) -> Experiment:
        """The experiment as its files are now, with these tables over those of each variant's scenario."""
        home.create()
        if self._has_objects():
            experiment = self._from_objects(home, tables)
        else:
            experiment = self._load(home.blobs)
        experiment = replace(experiment, name=name)
        if start:
            experiment = replace(
                experiment, conventions=replace(experiment.conventions, start=start_text(start))
            )
        if not tables:
            return experiment
        own_sources = {variant.scenario for variant in experiment.variants}
        sources = {source: _laid_over(source, tables, experiment, home) for source in own_sources}
        variants = tuple(replace(each, scenario=sources[each.scenario]) for each in experiment.variants)
        return replace(experiment, variants=variants)

    def _has_objects(self) -> bool:
        if self._keys is None:
            return False
        return _is_code(self._keys.get("model")) or isinstance(self._keys.get("scenario"), Mapping)

    def _load(self, store: BlobStore) -> Experiment:
        if self._keys is None:
            return load_experiment(self._place, needs_scenario=not self._has_tables)
        keys = dict(self._keys)
        if self._has_objects():
            keys = {key: value for key, value in keys.items() if key not in ("params", "variants", "sweep")}
            keys.pop("expect", None)  # It may name variants.
            keys["scenario"] = NO_TABLES
        if _is_code(keys.get("model")):
            keys["model"] = _SOME_FUNCTION
        return replace(experiment_of_keys(plain(as_in_a_file(keys, store)), self._place), file=CALL)

    def _from_objects(self, home: Home, tables: Mapping[str, pa.Table]) -> Experiment:
        keys = dict(self._keys or {})
        model = keys.pop("model")
        if keys.get("scenario") == NO_TABLES:
            del keys["scenario"]
            if isinstance(model, type | Mapping):  # Node classes take their layers from the tables.
                keys["scenario"] = store_typed_tables(home.blobs, tables)
        with experiment_from(model, None, keys, home, may_hold=False) as (experiment, _):
            return experiment


def _is_code(model: Any) -> bool:
    return callable(model) or isinstance(model, Mapping)


def _name_of(model: Any) -> str:
    if _is_code(model):
        return str(getattr(model, "__name__", "study")).strip("<>")
    return re.split(r"[/:]", str(model).rstrip("/"))[-1].strip(".") or "study"


def _laid_over(source: str, tables: Mapping[str, pa.Table], experiment: Experiment, home: Home) -> str:
    """A source with these tables, and those of `source` that they do not replace."""
    if source.startswith(NO_TABLES):
        replaced = set(map(squash, tables))
        own = load_tables(home.blobs, source)
        kept = {name: table for name, table in own.items() if squash(name) not in replaced}
        return store_typed_tables(home.blobs, {**kept, **tables})
    if not os.path.isabs(source):
        raise InputError(
            f'The study "{experiment.name}" has no scenario "{source}". '
            "Name a folder or a file, or leave scenario out if all its tables are given."
        )
    # With the files' content in the source, a reading of other files is never taken for this one.
    stamp = source_key(home, "", source, experiment.conventions) or secrets.token_hex()
    return store_typed_tables(home.blobs, tables, base=(source, stamp))
