"""Tells Python's own modules and installed packages from a user's modules, and finds packages' versions."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import re
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec

from disco_core.model.dependencies.libraries import ENGINE
from disco_core.storage.hashes import file_stamp

_STANDARD = os.path.join(sysconfig.get_path("stdlib"), "")
_SITES = ("site-packages", "dist-packages")
_MACHINE_CODE = (*EXTENSION_SUFFIXES, ".dylib")
_LARGEST_HASHED_BYTES = 4 << 20

# A process cannot let go of a package: the file that states the version it has, that file's mark, the
# version.
_imported: dict[str, tuple[str, object, str]] = {}
_contents: dict[str, str] = {}


def is_standard(path: str) -> bool:
    return path.startswith("<frozen") or (path.startswith(_STANDARD) and not is_in_site(path))


def is_in_site(path: str) -> bool:
    return any(f"/{site}/" in path for site in _SITES)


def is_users(module: str) -> bool:
    """Whether a module that is loaded is someone's own code, as opposed to Python's or a package's."""
    top = module.partition(".")[0]
    if top in ("__main__", "__mp_main__"):
        return True
    if top in ENGINE or top in sys.stdlib_module_names:
        return False
    places = places_of(top)
    if not places:
        return False
    return not (packages_at(places[0]) or is_in_site(places[0]))


def places_of(top: str) -> list[str]:
    """The file or the folders that `import top` would use. Imports nothing."""
    try:
        # Not importlib.util.find_spec alone, which would answer with what this process imported long ago.
        specs = (finder.find_spec(top, None) for finder in list(sys.meta_path))
        spec: ModuleSpec | None = next(filter(None, specs), None) or importlib.util.find_spec(top)
    except (ImportError, ValueError, AttributeError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations is not None:
        return [os.path.abspath(folder) for folder in spec.submodule_search_locations]
    if spec.has_location and spec.origin:
        return [os.path.abspath(spec.origin)]
    return []


def packages_at(path: str) -> dict[str, str]:
    """The installed packages that a file or a folder is part of, with the versions that this process has."""
    roots = (os.path.abspath(entry) for entry in sys.path)
    for root in sorted((root for root in roots if path.startswith(f"{root}/")), key=len, reverse=True):
        top = path[len(root) + 1 :].partition("/")[0].partition(".")[0]
        owners = _owners(root, _mark(root), top)
        if owners:
            for name, file in owners.items():
                if name not in _imported:
                    _imported[name] = file, _installation(file), _version_in(file)
            return {name: _imported[name][2] for name in owners}
    return {}


def version_of(package: str, folders: Iterable[str]) -> str | None:
    """The version that a new process would import, if it looked in those folders."""
    for root in map(os.path.abspath, folders):
        file = _metadata_files(root, _mark(root)).get(package)
        if file:
            return _version_in(file)
    return None


def replaced_package() -> str | None:
    """A package that a model imported here, and that has been installed again or removed since."""
    return next(
        (name for name, (file, mark, _) in list(_imported.items()) if _installation(file) != mark), None
    )


def content_stamp(place: str, afresh: bool = False) -> str:
    """A hash of a package's files. Unless `afresh`, they are taken as this process first saw them."""
    if afresh or place not in _contents:
        hashes = [(os.path.relpath(file, place), _light_stamp(file)) for file in _files_of(place)]
        stamp = hashlib.sha256(ascii(hashes).encode()).hexdigest()[:32]
        if afresh:
            return stamp
        _contents[place] = stamp
    return _contents[place]


@lru_cache(256)
def is_compiled(place: str) -> bool:
    """Whether a package holds machine code."""
    return any(file.endswith(_MACHINE_CODE) for file in _files_of(place))


def _files_of(place: str) -> list[str]:
    if not os.path.isdir(place):
        return [place]
    walk = (entry for entry in os.walk(place) if os.path.basename(entry[0]) != "__pycache__")
    return sorted(os.path.join(folder, name) for folder, _, names in walk for name in names)


def _light_stamp(file: str) -> object:
    """Reading a package's gigabyte of machine code at every run would take too long."""
    with suppress(OSError):
        status = os.stat(file)
        if status.st_size > _LARGEST_HASHED_BYTES:
            return status.st_size, status.st_mtime_ns
    return file_stamp(file)


def _installation(metadata: str) -> object:
    return _mark(metadata), _mark(os.path.join(os.path.dirname(metadata), "RECORD"))


@lru_cache(1024)
def _owners(root: str, mark: object, top: str) -> dict[str, str]:
    """`importlib.metadata.packages_distributions` would take half a second."""
    files = _metadata_files(root, mark)
    name = _normal(top)
    if name in files and not name.startswith("_"):
        return {name: files[name]}
    listed = re.compile(rf"^{re.escape(top)}(/|\.|$)".encode(), re.MULTILINE)
    for listing in ("top_level.txt", "RECORD"):
        texts = ((name, _read(os.path.join(os.path.dirname(file), listing))) for name, file in files.items())
        owners = {name: files[name] for name, text in texts if top.encode() in text and listed.search(text)}
        if owners:
            return owners
    return {}


@lru_cache(64)
def _metadata_files(root: str, mark: object) -> dict[str, str]:
    # Outside a site folder, an .egg-info belongs to a checkout, whose files change with no new version.
    kinds = {".dist-info": "METADATA"}
    if root.endswith(_SITES):
        kinds[".egg-info"] = "PKG-INFO"
    files = {}
    with suppress(OSError):
        for entry in sorted(os.listdir(root)):
            stem, suffix = os.path.splitext(entry)
            if suffix in kinds:
                files[_normal(stem.partition("-")[0])] = os.path.join(root, entry, kinds[suffix])
    return files


def _version_in(file: str) -> str:
    match = re.search(rb"^Version: *(\S+)", _read(file, 4096), re.MULTILINE)
    if not match:
        return "unknown"
    return match[1].decode(errors="replace")


def _read(file: str, size: int = -1) -> bytes:
    with suppress(OSError), open(file, "rb") as opened:
        return opened.read(size)
    return b""


def _mark(path: str) -> object:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def _normal(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()
