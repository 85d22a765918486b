"""What the `Results` of live processes still need, so that a clean-up leaves it.

A process locks one file in each home, however many results it holds. Beside that is a note for each hold.
"""

from __future__ import annotations

import gc
import os
import re
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from disco_core.errors import StorageError
from disco_core.storage.locks import is_locked, try_lock, unlock
from disco_core.storage.records import pack, unpack
from disco_core.study.home.home import Home

_FORMAT, _VERSION = "hold", 1
_FOLDER = "holds"
_NAME = re.compile(r"([0-9a-f]{32})\.(lock|[0-9a-f]{32})")


class Held(Struct):
    """The plan, the blobs of results, and the name of the folder of outputs that one `Results` needs."""

    experiment: str
    plan: str
    blobs: set[str]
    outputs: str


class _Presence:
    """This process's lock in one home. It goes with the last of its holds."""

    def __init__(self, home: Home) -> None:
        self.id = uuid.uuid4().hex
        path = home.path / _FOLDER / f"{self.id}.lock"
        while try_lock(path) is None:  # A clean-up may be asking whether it is locked.
            pass
        weakref.finalize(self, _leave, path, os.getpid())


_presences: weakref.WeakValueDictionary[tuple[Path, int], _Presence] = weakref.WeakValueDictionary()
_guard = threading.RLock()


class Hold:
    """Keeps what is held for as long as this object lives. In a home that is read-only it does nothing."""

    def __init__(self, home: Home, held: Held) -> None:
        with suppress(OSError, StorageError):
            self._presence = _presence_in(home)
            key = f"{_FOLDER}/{self._presence.id}.{uuid.uuid4().hex}"
            home.files.put(key, pack(_FORMAT, _VERSION, held))
            weakref.finalize(self, _remove, home.path / key, os.getpid())

    def __reduce__(self) -> tuple[type[object], tuple[()]]:
        return object, ()  # A copy in another process holds nothing.


def live_holds(home: Home) -> Iterator[Held]:
    """Those of live processes. What dead ones have left is removed."""
    if (home.path, os.getpid()) in _presences:
        gc.collect()  # Results that nobody can reach any more hold nothing.
    for path in sorted((home.path / _FOLDER).glob("*")):
        name = _NAME.fullmatch(path.name)
        if not name:
            continue
        if not is_locked(path.with_name(f"{name[1]}.lock")):
            path.unlink(missing_ok=True)
        elif name[2] != "lock":
            with suppress(FileNotFoundError):
                yield unpack(_FORMAT, _VERSION, path.read_bytes(), Held)


def _presence_in(home: Home) -> _Presence:
    key = home.path, os.getpid()
    with _guard:
        presence = _presences.get(key)
        # The home may have been deleted and made again.
        if presence is None or not (home.path / _FOLDER / f"{presence.id}.lock").exists():
            presence = _presences[key] = _Presence(home)
        return presence


def _leave(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        _remove(path, owner)
        unlock(path)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's alone.
        with suppress(OSError):
            path.unlink()
