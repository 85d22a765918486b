"""The files that an experiment's model is made of. None of their code runs, so they may be half written."""

from __future__ import annotations

import os
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.contents import model_files
from disco_core.model.dependencies.imports import files_along, imported_by
from disco_core.model.loading import locate_model
from disco_core.study.plan.definition import FUNCTION_IN_FILE


def files_of_model(reference: str) -> list[Path]:
    """Those of a folder, or a function's file with what it imports. A bundle cannot change, and has none."""
    function = FUNCTION_IN_FILE.fullmatch(reference)
    if function:
        if not os.path.isfile(function[1]):
            raise InputError(f'There is no model "{reference}": no file {function[1]}.')
        return with_imported(Path(function[1]))
    if bundle_digest(reference):
        return []
    folder = locate_model(reference, None)[0].parent
    return [folder / name for name in model_files(folder)]


def with_imported(file: Path) -> list[Path]:
    """A function's file, and the user's modules that it imports, directly or through others."""
    roots = [file.parent, *map(Path, filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)))]
    found = [file]
    for importer in found:
        if importer.suffix != ".py":
            continue
        for name in imported_by(importer.read_bytes()):
            found += [each for each in _files_of_module(name, importer, roots) if each not in found]
    return found


def _files_of_module(name: str, importer: Path, roots: list[Path]) -> list[Path]:
    dots = len(name) - len(name.lstrip("."))
    if dots:
        roots = list(importer.parents[dots - 1 : dots])
    parts = list(filter(None, name.split(".")))
    return list(dict.fromkeys(map(Path, files_along(list(map(str, roots)), parts))))
