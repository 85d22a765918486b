"""A model's files as one archive, named by the model's digest: `sha256:<64 hex digits>`.

The digest covers the names and contents of the files, so it is the same whoever packs them, and a bundle
of all the files that count shares its results with the folder that it came from.
"""

from __future__ import annotations

import gzip
import hashlib
import io
import json
import re
import tarfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from disco_core.errors import InputError
from disco_core.model.contents import MAX_FILES, digest_of, folder_digest
from disco_core.model.copies import Gaps, Note, copies_folder, fill_gaps
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.cache import make_once
from disco_core.storage.records import check_version, checksum

MAX_BYTES = 2**30
_VERSION_HEADER, _VERSION = "DISCO.bundle", 1
_GAPS_HEADER, _ORIGINAL_HEADER = "DISCO.gaps", "DISCO.original"


class _Bundle(NamedTuple):
    files: dict[str, bytes]
    gaps: Gaps
    original: str | None


def bundle_digest(reference: str) -> str | None:
    """The digest in a reference to a bundle; None if it refers to a folder, a package or a plugin."""
    match = re.fullmatch(r"sha256:([0-9a-f]{64})", reference)
    if match:
        return match[1]
    if ":" in reference and not Path(reference).is_absolute() and not Path(reference).exists():
        raise InputError(
            f'"{reference}" does not name a model. A bundle goes by its digest, never by a tag: '
            "sha256: and 64 hex digits, as `disco bundle push` prints it."
        )
    return None


def pack_bundle(
    folder: Path, names: Sequence[str], gaps: Gaps | None = None, stands_for: Path | None = None
) -> tuple[str, bytes]:
    """The digest of those files of a model's folder, and their archive, which holds no time, owner or mode.

    `gaps` and `stands_for` are for the copy that is made of it, and are no part of the digest.
    """
    size = sum((folder / name).stat().st_size for name in names)
    if size > MAX_BYTES:
        gib = size / 2**30
        raise InputError(f"{folder} holds {gib:.1f} GiB, and a bundle at most 1. Move the data out of it.")
    files = {name: (folder / name).read_bytes() for name in names}
    headers = {_VERSION_HEADER: str(_VERSION)}
    if gaps and gaps != Gaps():
        headers[_GAPS_HEADER] = json.dumps(msgspec.to_builtins(gaps))
    if stands_for:
        headers[_ORIGINAL_HEADER] = str(stands_for)
    buffer = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6, mtime=0) as stream,
        tarfile.open(fileobj=stream, mode="w", pax_headers=headers) as archive,
    ):
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return _digest(files), buffer.getvalue()


def read_bundle(digest: str, data: bytes) -> dict[str, bytes]:
    """The model's files by relative path. Raises InputError unless they match the digest."""
    return _checked(digest, data).files


def unpack_bundle(digest: str, data: bytes) -> Path:
    """The folder of the model in this machine's cache. Nothing is written unless the digest matches."""
    return _unpack(digest, _checked(digest, data)._replace(original=None), data)


def unpack_copy(digest: str, data: bytes) -> Path:
    """As `unpack_bundle`, for what the owner of a run sends its workers: it may be a part of that model."""
    with _refusing(digest):
        bundle = _read(data)
    if bundle.original is None:
        return unpack_bundle(digest, data)
    return _unpack(digest, bundle, data)


def resolve_bundle(store: BlobStore, reference: str) -> str:
    """What `load_model` takes: for a bundle in the store its folder, and any other reference as it is."""
    digest = bundle_digest(reference)
    if digest is None:
        return reference
    try:
        return str(unpack_bundle(digest, store.get(keys.bundle(digest))))
    except KeyError:
        raise InputError(
            f"The store {store.url} has no bundle {reference}. Put it there with `disco bundle push`, "
            "or name its registry in DISCO_BUNDLES__REGISTRY."
        ) from None


def _unpack(digest: str, bundle: _Bundle, data: bytes) -> Path:
    def fill(folder: Path) -> None:
        for name, content in bundle.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (folder / name).exists():
                raise InputError(
                    f"The bundle sha256:{digest} has two files that this machine's disk cannot tell apart, "
                    f"one of them {name}. Give them names that differ in more than case."
                )
            (folder / name).write_bytes(content)
        fill_gaps(folder, Note(digest, folder_digest(folder), bundle.gaps, bundle.original))

    def is_whole(folder: Path) -> bool:
        return folder.is_dir() and folder_digest(folder) == digest

    name = digest
    if bundle.gaps != Gaps() or bundle.original:
        name = checksum(digest.encode() + data)
    return make_once(copies_folder() / name, is_whole, fill)


@contextmanager
def _refusing(digest: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, msgspec.ValidationError, tarfile.TarError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"The bundle sha256:{digest} is refused: {error}. Push the model again.") from None


def _checked(digest: str, data: bytes) -> _Bundle:
    with _refusing(digest):
        bundle = _read(data)
        if _digest(bundle.files) != digest:
            raise ValueError("its files do not match its digest")
    return bundle


def _check_path(name: str) -> None:
    if {"", ".", ".."} & set(name.split("/")) or "\0" in name:
        raise ValueError(f"the path {name!r} does not stay inside its folder")


def _read(data: bytes) -> _Bundle:
    files, size = {}, 0
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:gz") as archive:
        check_version("bundle", int(archive.pax_headers.get(_VERSION_HEADER, _VERSION)), _VERSION)
        for count, member in enumerate(archive, 1):
            _check_path(member.name)
            if not member.isfile():
                raise ValueError(f"{member.name!r} is not a plain file")
            size += member.size
            if size > MAX_BYTES or count > MAX_FILES:
                raise ValueError("it is larger than a bundle may be")
            content = archive.extractfile(member)
            assert content is not None
            files[member.name] = content.read()
    gaps = msgspec.convert(json.loads(archive.pax_headers.get(_GAPS_HEADER, "{}")), Gaps)
    for name in (*gaps.files, *gaps.folders, *gaps.empty_folders):
        _check_path(name)
        if name in files:
            raise ValueError(f"it both holds and lacks {name!r}")
    return _Bundle(files, gaps, archive.pax_headers.get(_ORIGINAL_HEADER))


def _digest(files: dict[str, bytes]) -> str:
    return digest_of({name: hashlib.sha256(content).digest() for name, content in files.items()})
