"""The tables with the best setting in them. It replaces only what a search wrote and nobody uses."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from disco_core.experiment.optimization.problem import Problem
from disco_core.storage.hashes import file_stamp


def write_tables(problem: Problem, cells: Mapping[str, Any], folder: Path) -> Path:
    """Writes them as `scenario` in the folder, and returns that path. Raises DiscoError if it cannot.

    If the search started from there, or the user has changed what is there, it is `scenario-2`, and so on.
    """
    draft = folder / ".draft"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        problem.source.write(cells, draft)
        target = _free_place(folder, Path(problem.experiment.variants[0].scenario))
        shutil.rmtree(target, ignore_errors=True)
        _record_of(target).write_bytes(_contents(draft))
        return draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _free_place(folder: Path, source: Path) -> Path:
    names = itertools.chain(["scenario"], (f"scenario-{number}" for number in itertools.count(2)))
    return next(folder / name for name in names if _is_free(folder / name, source))


def _is_free(place: Path, source: Path) -> bool:
    if place.is_symlink():
        return False
    if not place.exists():
        return True
    if source.resolve().is_relative_to(place.resolve()):
        return False
    record = _record_of(place)
    return record.exists() and record.read_bytes() == _contents(place)


def _record_of(place: Path) -> Path:
    return place.with_name(f".{place.name}.written")


def _contents(place: Path) -> bytes:
    """The name and the hash of everything in it."""
    stamps = {str(path.relative_to(place)): file_stamp(str(path)) for path in place.rglob("*")}
    return msgspec.json.encode(stamps, order="sorted")
