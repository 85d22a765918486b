"""An `Optimum`'s own copy of its files, which a later search leaves as they are."""

from __future__ import annotations

import shutil
import uuid
from collections.abc import Collection, Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import msgspec

from disco_core.experiment.optimization.optimum import Optimum
from disco_core.storage.folders import remove_if_empty
from disco_core.storage.hashes import file_stamp
from disco_core.study.home.holds import Held, Hold
from disco_core.study.home.home import Home
from disco_core.study.report.publish import OUTPUTS

_RECORD = ".search.written"


def with_own_files(optimum: Optimum, home: Home) -> Optimum:
    """The optimum with copies of its files. They stay until a clean-up finds that nobody holds it."""
    paths = {field.name: getattr(optimum, field.name) for field in fields(optimum)}
    paths = {name: path for name, path in paths.items() if isinstance(path, Path)}
    hold, folder = own_copies(home, optimum.name, paths.values())
    copies: dict[str, Any] = {name: folder / path.name for name, path in paths.items()}
    return replace(optimum, hold=hold, **copies)


def own_copies(home: Home, name: str, paths: Iterable[Path]) -> tuple[Hold, Path]:
    """Copies an experiment's files and folders into a new folder, which stays while its hold lives."""
    folder = home.folder(name) / OUTPUTS / uuid.uuid4().hex
    hold = Hold(home, Held(name, "", set(), folder.name))
    folder.mkdir(parents=True)
    for path in paths:
        if path.is_dir():
            shutil.copytree(path, folder / path.name)
        else:
            shutil.copyfile(path, folder / path.name)
    (folder / _RECORD).write_bytes(contents_of(folder))
    return hold, folder


def remove_copies(experiment_folder: Path, keep: Collection[str]) -> None:
    """Deletes what `with_own_files` wrote, but for the folders that are named."""
    for record in (experiment_folder / OUTPUTS).glob(f"*/{_RECORD}"):
        if record.parent.name not in keep:
            contents = record.read_bytes()
            record.unlink()
            remove_unchanged(record.parent, contents)


def contents_of(folder: Path) -> bytes:
    """The name and the hash of everything in it."""
    stamps = {str(path.relative_to(folder)): file_stamp(str(path)) for path in folder.rglob("*")}
    return msgspec.json.encode(stamps, order="sorted")


def remove_unchanged(folder: Path, contents: bytes) -> None:
    """Deletes the folder, but for what the user has added or changed since `contents_of` was taken."""
    stamps = msgspec.json.decode(contents)
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.is_dir():
            remove_if_empty(path)
        elif stamps.get(str(path.relative_to(folder))) == file_stamp(str(path)):
            path.unlink()
    remove_if_empty(folder)
