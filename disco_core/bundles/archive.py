"""A model's files as one archive, named by the model's digest: `sha256:<64 hex digits>`.

The digest covers the names and contents of the files, so it is the same whoever packs them, and a bundle
shares its results with the folder that it came from.
"""

from __future__ import annotations

import gzip
import hashlib
import io
import re
import tarfile
import zlib
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.contents import MAX_FILES, digest_of, folder_digest, model_files
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.cache import cache_folder, make_once
from disco_core.storage.records import check_version

MAX_BYTES = 2**30
_VERSION_HEADER, _VERSION = "DISCO.bundle", 1


def bundle_digest(reference: str) -> str | None:
    """The digest in a reference to a bundle; None if it refers to a folder, a package or a plugin."""
    if match := re.fullmatch(r"sha256:([0-9a-f]{64})", reference):
        return match[1]
    if ":" in reference and not Path(reference).is_absolute() and not Path(reference).exists():
        raise InputError(
            f'"{reference}" does not name a model. A bundle goes by its digest, never by a tag: '
            "sha256: and 64 hex digits, as `disco bundle push` prints it."
        )
    return None


def pack_bundle(folder: Path) -> tuple[str, bytes]:
    """The digest of a model's folder, and its archive, which holds no time, owner or mode."""
    names = model_files(folder)
    size = sum((folder / name).stat().st_size for name in names)
    if size > MAX_BYTES:
        gib = size / 2**30
        raise InputError(f"{folder} holds {gib:.1f} GiB, and a bundle at most 1. Move the data out of it.")
    files = {name: (folder / name).read_bytes() for name in names}
    buffer = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6, mtime=0) as stream,
        tarfile.open(fileobj=stream, mode="w", pax_headers={_VERSION_HEADER: str(_VERSION)}) as archive,
    ):
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return _digest(files), buffer.getvalue()


def read_bundle(digest: str, data: bytes) -> dict[str, bytes]:
    """The model's files by relative path. Raises InputError unless they match the digest."""
    try:
        files = _read(data)
        if _digest(files) != digest:
            raise ValueError("its files do not match its digest")
    except (ValueError, tarfile.TarError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"The bundle sha256:{digest} is refused: {error}. Push the model again.") from None
    return files


def unpack_bundle(digest: str, data: bytes) -> Path:
    """The folder of the model in this machine's cache. Nothing is written unless the digest matches."""
    files = read_bundle(digest, data)

    def fill(folder: Path) -> None:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (folder / name).exists():
                raise InputError(
                    f"The bundle sha256:{digest} has two files that this machine's disk cannot tell apart, "
                    f"one of them {name}. Give them names that differ in more than case."
                )
            (folder / name).write_bytes(content)

    return make_once(
        cache_folder() / "bundles" / digest,
        lambda folder: folder.is_dir() and folder_digest(folder) == digest,
        fill,
    )


def resolve_bundle(store: BlobStore, reference: str) -> str:
    """What `load_model` takes: for a bundle in the store its folder, and any other reference as it is."""
    if (digest := bundle_digest(reference)) is None:
        return reference
    try:
        return str(unpack_bundle(digest, store.get(keys.bundle(digest))))
    except KeyError:
        raise InputError(
            f"The store {store.url} has no bundle {reference}. Put it there with `disco bundle push`, "
            "or name its registry in DISCO_BUNDLES__REGISTRY."
        ) from None


def _read(data: bytes) -> dict[str, bytes]:
    files, size = {}, 0
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:gz") as archive:
        check_version("bundle", int(archive.pax_headers.get(_VERSION_HEADER, _VERSION)), _VERSION)
        for count, member in enumerate(archive, 1):
            if {"", ".", ".."} & set(member.name.split("/")):
                raise ValueError(f"the path {member.name!r} does not stay inside its folder")
            if not member.isfile():
                raise ValueError(f"{member.name!r} is not a plain file")
            size += member.size
            if size > MAX_BYTES or count > MAX_FILES:
                raise ValueError("it is larger than a bundle may be")
            content = archive.extractfile(member)
            assert content is not None
            files[member.name] = content.read()
    return files


def _digest(files: dict[str, bytes]) -> str:
    return digest_of({name: hashlib.sha256(content).digest() for name, content in files.items()})
