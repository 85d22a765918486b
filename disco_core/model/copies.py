"""A model's folder as it arrives elsewhere, with some of its files left out.

The copy has a stand-in for each of those, so a listing of it gives the same names. A model that reads a
stand-in is refused by that name, and so never goes on without the file to another answer.
"""

from __future__ import annotations

import os
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from disco_core.errors import InputError
from disco_core.storage.cache import cache_folder

PYTHON_STAND_IN = b"open(__file__)\n"
"""What is imported for a module that was left out. The guard refuses it."""

_NOTE = ".disco-copy"
_STAND_IN = b'\xff\x00"This file was left out of the copy.\n'  # Compiled readers, unseen, fail on it.
_EVENTS = frozenset(("open", "os.listdir", "os.scandir", "sqlite3.connect", "disco.read", "disco.exists"))
_REFUSAL = re.compile(r'The model needs "(.+)", which was left out')

# An audit hook belongs to the whole process, so what it consults must too.
_guarded: dict[str, set[str]] = {}
_refusals: dict[str, str] = {}


class Gaps(msgspec.Struct, frozen=True):
    """What the original folder has beside the files that travel, by relative path."""

    files: list[str] = []
    folders: list[str] = []
    """Those that were left out whole."""
    empty_folders: list[str] = []


class Note(msgspec.Struct, frozen=True):
    """What a copy knows of itself. While its own files have `own_digest`, it is the model `digest`."""

    digest: str
    own_digest: str
    gaps: Gaps
    original: str | None = None
    """The folder that it stands for, in a run of that folder."""


def copies_folder() -> Path:
    """Where this machine keeps copies."""
    return cache_folder() / "bundles"


def fill_gaps(folder: Path, note: Note) -> None:
    """Adds the stand-ins and the note to a folder that has the files that travelled."""
    for name in (*note.gaps.folders, *note.gaps.empty_folders):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for name in note.gaps.files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if not (folder / name).exists():
            (folder / name).write_bytes(_STAND_IN)
    (folder / _NOTE).write_bytes(msgspec.msgpack.encode(note))


def note_of(folder: Path) -> Note | None:
    """None for a folder that is no copy."""
    if folder.parent != copies_folder():
        return None
    try:
        return msgspec.msgpack.decode((folder / _NOTE).read_bytes(), type=Note)
    except (OSError, msgspec.DecodeError):
        return None


def guard(folder: Path, gaps: Gaps) -> None:
    """From now on, this process raises InputError where it would read one of the copy's stand-ins."""
    _guarded.setdefault(f"{folder}/", {*gaps.files, *gaps.folders})
    _install_hook()


def missing_file(message: str) -> str | None:
    """The relative path that an error's message asks for, if it is the guard's refusal."""
    match = _REFUSAL.search(message)
    if match is None:
        return None
    return match[1]


def as_at_home(folder: Path, dependencies: dict[str, str]) -> dict[str, str]:
    """A model's dependencies, with the paths in a copy turned into those of the original folder.

    Raises InputError if the model has met a stand-in, and caught the refusal.
    """
    refusal = _refusals.pop(f"{folder}/", None)
    if refusal:
        raise InputError(refusal)
    if folder.parent != copies_folder():
        return dependencies
    original = str(folder)
    note = note_of(folder)
    if note and note.original:
        original = note.original
    for name in _guarded.get(f"{folder}/", ()):
        if f"status {folder}/{name}" in dependencies:  # It has asked for a stand-in's size.
            raise InputError(_refusal(name))
    renamed = {}
    for name, stamp in dependencies.items():
        if str(folder) in name:
            # Another folder with the same digest may have other files beside those that count in it.
            renamed["model folder"] = original
        renamed[name.replace(str(folder), original)] = stamp.replace(str(folder), original)
    return renamed


@cache
def _install_hook() -> None:
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    path = os.path.abspath(os.fsdecode(arguments[0]).removeprefix("file:"))
    for folder, left_out in list(_guarded.items()):
        if path.startswith(folder):
            _judge(folder, path.removeprefix(folder), left_out, event, arguments)


def _judge(folder: str, name: str, left_out: set[str], event: str, arguments: tuple[Any, ...]) -> None:
    if event == "sqlite3.connect":
        name = name.partition("?")[0]
    if event == "open" and arguments[2] & os.O_TRUNC:  # What the model writes anew is its own.
        left_out.discard(name)
        return
    if event == "open" and arguments[2] & os.O_WRONLY:
        return
    is_stand_in = name in left_out and event != "disco.exists"  # That it exists is true of the original too.
    if is_stand_in or any(parent.as_posix() in left_out for parent in Path(name).parents):
        _refusals[folder] = _refusal(name)
        raise InputError(_refusals[folder])


def _refusal(name: str) -> str:
    return (
        f'The model needs "{name}", which was left out when its folder was sent here. To send it, run '
        f"`disco bundle push FOLDER --include {name}`, and give the digest that this prints as the model."
    )
