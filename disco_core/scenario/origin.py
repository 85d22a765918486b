"""The files that a scenario-reader was given, kept beside the stored scenario so that cells can be set."""

from __future__ import annotations

from pathlib import Path

import msgspec

from disco_core.storage.records import pack, unpack
from disco_core.tables.conventions import Conventions
from disco_core.tables.source import split_part, table_files

_FORMAT, _VERSION = "origin", 1


class _Origin(msgspec.Struct):
    is_folder: bool
    files: dict[str, bytes]
    conventions: Conventions
    part: str = ""


def pack_origin(path: Path, conventions: Conventions) -> bytes:
    """A folder's tables, or one file."""
    path, part = split_part(path)
    files = {file.name: file.read_bytes() for file in table_files(path)}
    return pack(_FORMAT, _VERSION, _Origin(path.is_dir(), files, conventions, part))


def unpack_origin(data: bytes, folder: Path) -> tuple[Path, Conventions]:
    """Puts the files in a folder, and returns the path to read them by."""
    origin = unpack(_FORMAT, _VERSION, data, _Origin)
    files = {folder / Path(name).name: content for name, content in origin.files.items()}
    for file, content in files.items():
        file.write_bytes(content)
    path = folder if origin.is_folder else next(iter(files))
    return Path(f"{path}#{origin.part}") if origin.part else path, origin.conventions
