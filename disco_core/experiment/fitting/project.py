"""The folder that a fit writes. A later fit may replace its files, unless someone has edited one."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import yaml

from disco_core.errors import InputError
from disco_core.tables.formats.writing import write_table
from disco_core.tables.grids import grid_of

_RECORD = ".fitted.json"
"""The checksum of each file as it was written."""

_SECTIONS = {
    "uncertain": "What the log leaves open. Each replication draws these; with `varies`, they differ from "
    "day to day.",
    "observed": "What the log showed, pooled `over` so many replications. Remove it if you change the "
    "tables to try something new.",
}


class Project:
    """Making one raises InputError unless the folder is new, empty, or holds an unedited fit."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self._written: dict[str, str] = {}
        with suppress(OSError, ValueError):
            self._written = dict(json.loads((self.folder / _RECORD).read_text("utf-8")))
        is_taken = self.folder.exists() and (not self.folder.is_dir() or any(self.folder.glob("[!.]*")))
        if is_taken and not self._written:
            raise InputError(f"{self.folder} exists and is not an empty folder. Name a new one.")
        tables = [*self.folder.glob("scenario/[!.]*"), *self.folder.glob("replay/[!.]*")]
        self._own = [
            *tables,
            *(self.folder / name for name in ("experiment.yaml", "replay.yaml", "report.html")),
        ]
        for path in filter(Path.exists, self._own):
            if not path.is_file() or self._written.get(self._name(path)) != _checksum(path):
                raise InputError(f"{path} has changed since the last fit wrote this folder. Name a new one.")

    @property
    def name(self) -> str:
        """The folder's, as far as an experiment's name may hold it."""
        return re.sub(r"[^\w+=%-]+", "-", self.folder.resolve().name)[:20]

    def clear(self) -> None:
        """Removes the earlier fit's files."""
        for path in self._own:
            path.unlink(missing_ok=True)
        self._written = {}

    def model_reference(self, model: str | Path) -> str:
        """How its experiments name the model: by its name, or by a path from here."""
        if not os.path.exists(model):
            return str(model)
        return os.path.join(".", os.path.relpath(os.path.realpath(model), self.folder.resolve()))

    def write_tables(self, name: str, tables: Mapping[str, Any]) -> None:
        """As CSV files in a folder of this name."""
        for title, table in tables.items():
            path = self.folder / name / f"{title}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            grid = grid_of(title, pd.DataFrame(table))
            write_table(path, pa.table(grid.columns, grid.header))
            self._note(path)

    def write_experiment(self, name: str, remark: str, keys: Mapping[str, Any]) -> Path:
        """The `remark` stands at the top of the file. Keys with no value are left out."""
        parts = [f"# {line}\n" for line in remark.splitlines()]
        for key, value in keys.items():
            if key in _SECTIONS and value:
                parts.append(f"# {_SECTIONS[key]}\n")
            if value is not None and value != {}:
                parts.append(_yaml(key, value))
        return self.write_text(name, "".join(parts))

    def write_text(self, name: str, text: str) -> Path:
        """Returns the file's path."""
        path = self.folder / name
        path.write_text(text, "utf-8")
        self._note(path)
        return path

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _note(self, path: Path) -> None:
        self._written[self._name(path)] = _checksum(path)
        (self.folder / _RECORD).write_text(json.dumps(self._written), "utf-8")


def _yaml(key: str, value: Any) -> str:
    """A key of an experiment file. Each entry of a section has a line."""
    if not isinstance(value, Mapping):
        return yaml.safe_dump({key: value}, allow_unicode=True)
    return yaml.safe_dump(
        {key: dict(value)}, allow_unicode=True, default_flow_style=None, sort_keys=False, width=999
    )


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
