"""The inputs that an experiment names, in place of all that cannot be followed."""

from __future__ import annotations

import os
from collections.abc import Iterable

from disco_core.model.dependencies.stamps import Dependencies, database_stamp, folder_stamp, merged
from disco_core.storage.hashes import ABSENT


def stamps_of(paths: Iterable[str]) -> Dependencies:
    """Of these files, and of all that lies in these folders, as they are now."""
    stamps = {}
    for path in paths:
        files = [] if os.path.isdir(path) else [path]
        for folder, folders, names in os.walk(path):
            folders[:] = [name for name in folders if name[0] != "." and name != "__pycache__"]
            stamps[f"folder {folder}"] = folder_stamp(folder)
            files += [os.path.join(folder, name) for name in names if name[0] != "."]
        for file in files:
            kind = "database" if os.path.exists(f"{file}-wal") else "file"
            stamps[f"{kind} {file}"] = database_stamp(file) or ABSENT
    return stamps


def with_named_inputs(dependencies: Dependencies, named: Dependencies) -> Dependencies:
    """The user's word stands for whatever could not be followed."""
    followed = {name: stamp for name, stamp in dependencies.items() if not name.startswith("unseen ")}
    return merged([followed, named])
