"""One file that holds many blobs: a ZIP, with a list of their checksums. Nothing is unpacked by its name."""

from __future__ import annotations

import fcntl
import hashlib
import os
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from disco_core.errors import InputError, StorageError
from disco_core.storage.records import check_version, checksum

_FORMAT, _VERSION = "disco archive", 1
_CONTENTS = "contents.json"
_PLAUSIBLE_BYTES, _PLAUSIBLE_RATIO = 2**30, 100
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
    KeyError,
    RuntimeError,
    StorageError,
)


class _Contents(msgspec.Struct):
    format: str
    version: int
    checksums: dict[str, str] = {}


def seal(path: Path, members: Iterable[tuple[str, bytes]], is_public: bool = True) -> None:
    """Writes the file whole, or leaves what was there. Of members with one name, the first stands.

    Unless it `is_public`, only its owner can read it. Raises StorageError if it cannot be written.
    """
    contents = _Contents(_FORMAT, _VERSION)
    mode = 0o666 if is_public else 0o600
    try:
        with _draft_of(path, mode) as file, zipfile.ZipFile(file, "w") as archive:
            for name, data in members:
                if name not in contents.checksums:
                    contents.checksums[name] = checksum(data)
                    _add(archive, name, data)
            _add(archive, _CONTENTS, msgspec.json.format(msgspec.json.encode(contents)))
    except OSError as error:
        raise StorageError(f"Cannot write the archive {path}: {error.strerror}.") from error


@contextmanager
def _draft_of(path: Path, mode: int) -> Iterator[BinaryIO]:
    """A file that takes the path's place once the block has ended well.

    On Linux it has no name until then, so a killed writer leaves nothing. Elsewhere the next writer of that
    path removes what it left.
    """
    draft = path.with_name(f".{checksum(os.fsencode(path.name))[:16]}.disco")
    with ExitStack() as stack:
        # Held until the end, so that no two writers use the draft's name at once.
        folder = os.open(path.parent, os.O_RDONLY)
        stack.callback(os.close, folder)
        with suppress(OSError):  # Not every network disk locks a folder.
            fcntl.flock(folder, fcntl.LOCK_EX)
        draft.unlink(missing_ok=True)
        stack.callback(draft.unlink, missing_ok=True)
        descriptor = _open_unnamed(path.parent, mode)
        if descriptor is None:
            descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
            if not draft.exists():
                os.link(f"/proc/self/fd/{descriptor}", draft.name, dst_dir_fd=folder)
        draft.replace(path)


def _open_unnamed(folder: Path, mode: int) -> int | None:
    """Opens a new file that has no name. None where the system or the disk has no such files."""
    if sys.platform == "linux" and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    return None


def _add(archive: zipfile.ZipFile, name: str, data: bytes) -> None:
    """Adds a member, uncompressed if it would shrink so much as to pass for a zip bomb."""
    is_extreme = len(data) > 2**20 and len(data) > _PLAUSIBLE_RATIO / 2 * len(zlib.compress(data))
    compression = zipfile.ZIP_STORED if is_extreme else zipfile.ZIP_DEFLATED
    archive.writestr(zipfile.ZipInfo(name), data, compression)


class Sealed:
    """A sealed file, all of which has been checked. Whatever is wrong with it is an InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"There is no archive {path}.")
        with self.refusing():
            self._zip = zipfile.ZipFile(path)
            self._check()

    def __del__(self) -> None:
        if hasattr(self, "_zip"):
            self._zip.close()

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turns a failure to make sense of the content into a refusal of the file."""
        try:
            yield
        except (*_FAULTS, msgspec.MsgspecError) as error:
            cause = str(error).rstrip(".")
            if isinstance(error, KeyError):
                cause = f"it lacks {error}"
            raise InputError(f"The archive {self.path} is refused: {cause:.300}.") from None

    def __contains__(self, name: str) -> bool:
        return name in self._checksums

    def get(self, name: str) -> bytes:
        """A member's bytes. Raises KeyError if there is no such member."""
        if name not in self:
            raise KeyError(name)
        return self._read(name)

    def _read(self, name: str) -> bytes:
        with self._zip.open(name) as member:
            return member.read(self._zip.getinfo(name).file_size + 1)

    def _check(self) -> None:
        members = self._zip.infolist()
        room = max(_PLAUSIBLE_BYTES, _PLAUSIBLE_RATIO * self.path.stat().st_size)
        if sum(member.file_size for member in members) > room:
            raise ValueError("it would unpack to far more than its size")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("disco did not write it")
        if _CONTENTS not in self._zip.namelist():
            raise ValueError("disco did not write it")
        contents = msgspec.json.decode(self._read(_CONTENTS), type=_Contents)
        check_version("archive", contents.version, _VERSION)
        self._checksums = contents.checksums
        listed = sorted([*self._checksums, _CONTENTS])
        if contents.format != _FORMAT or sorted(self._zip.namelist()) != listed:
            raise ValueError("its members are not those that it lists")
        for name, expected in self._checksums.items():
            with self._zip.open(name) as member:
                if hashlib.file_digest(member, "sha256").hexdigest() != expected:  # type: ignore[call-overload]
                    raise ValueError(f"{name!r} does not match its checksum")
