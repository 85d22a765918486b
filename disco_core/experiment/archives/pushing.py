"""Packs a model's folder as a bundle, going by its code and by what its runs in the home have read."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from disco_core.errors import DiscoError, InputError
from disco_core.model.bundles.archive import pack_bundle
from disco_core.model.bundles.privacy import named_files, refuse_private
from disco_core.model.bundles.selection import Inventory
from disco_core.model.contents import folder_digest
from disco_core.model.dependencies.stamps import merged
from disco_core.study.analysis.loading import read_back
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import load_plan


def pack_folder(folder: Path, include: Iterable[Path], home: Home) -> tuple[str, bytes, list[str]]:
    """The bundle's digest, its bytes, and the files that count in the folder's digest and were left out.

    Raises InputError if the model needs a private file that `include` does not name.
    """
    inventory = Inventory(folder)
    paths = named_files(include, folder)
    for path in sorted(paths):
        if not inventory.names_of([path]):
            raise InputError(f"--include {path}: a bundle holds only files from {folder}.")
    named = inventory.names_of(paths)
    read = _read_in_runs(inventory, home)
    needed = inventory.imported | inventory.mentioned | read
    refuse_private(inventory.private_among(needed - named))
    # A file that does not count may be mentioned because the model writes it, as it would a plot.
    names = inventory.select(read | needed.intersection(inventory.counted), named)
    digest, data = pack_bundle(folder, names, inventory.gaps(names))
    return digest, data, sorted(set(inventory.counted) - set(names))


def _read_in_runs(inventory: Inventory, home: Home) -> set[str]:
    digest = folder_digest(inventory.folder)
    read = set()
    for name in home.experiments():
        with suppress(DiscoError):
            if load_plan(home, name).model.digest == digest:
                read |= inventory.read_by(merged(read_back(Analysis, name, home).dependencies))
    return read
