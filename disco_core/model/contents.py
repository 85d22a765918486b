"""Which files of a folder make up a model, and their digest."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from disco_core.errors import InputError
from disco_core.model.copies import PYTHON_STAND_IN, guard, note_of

MAX_FILES = 20_000

# A model's folder may be the whole project. Editing a note or a plot there must not void its results.
_IGNORED_SUFFIXES = (
    *(".md", ".rst", ".pdf", ".docx", ".pptx", ".ipynb", ".html", ".htm", ".png", ".svg"),
    *(".log", ".out", ".pyc", ".egg-info", ".swp", ".disco", "~"),
)
_IGNORED_NAMES = ("__pycache__", "node_modules", "Thumbs.db", "desktop.ini")
# A virtual environment, a conda environment, a tool's cache, a disco home.
_FOREIGN_FOLDER_MARKS = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG", ".disco-home")
_KEY = rb"""(^|\A\W*\{(.*,)?\s*)["']?%s["']?\s*:"""
_EXPERIMENT_KEYS = [re.compile(_KEY % key, re.MULTILINE) for key in (b"model", b"scenario")]
_FUNCTION_AS_MODEL = re.compile(_KEY % b"model" + rb"\s*[^#,\n]+\.py:\w", re.MULTILINE)


def model_files(folder: Path) -> list[str]:
    """The sorted relative paths of the files that a model's results may depend on."""
    files, left_out = [], set()
    note = note_of(folder)
    if note:
        left_out = {folder / name for name in (*note.gaps.files, *note.gaps.folders)}
    for path in _walk(folder, frozenset(), left_out):
        files.append(path.relative_to(folder).as_posix())
        if len(files) > MAX_FILES:
            raise InputError(f"{folder} holds over {MAX_FILES:,} files. Give the model a folder of its own.")
    return sorted(files)


class Contents(NamedTuple):
    """A model's files at one moment: by absolute path, the hash of each and the text of its Python."""

    files: list[str]
    digest: str
    hashes: dict[str, str]
    sources: dict[str, bytes]


def snapshot(folder: Path) -> Contents:
    """Reads a model's files. A copy with gaps has the digest of the model that it stands for."""
    hashes, sources = {}, {}
    for name in model_files(folder):
        with (folder / name).open("rb") as file:
            if name.endswith(".py"):
                sources[file.name] = file.read()
                content = hashlib.sha256(sources[file.name])
            else:
                content = hashlib.file_digest(file, "sha256")
        hashes[name] = content.digest()
    by_path = {str(folder / name): content.hex() for name, content in hashes.items()}
    digest = digest_of(hashes)
    note = note_of(folder)
    if note and note.own_digest == digest:
        digest = note.digest
        guard(folder, note.gaps)
        sources |= {str(folder / name): PYTHON_STAND_IN for name in note.gaps.files if name.endswith(".py")}
    return Contents(list(hashes), digest, by_path, sources)


def folder_digest(folder: Path) -> str:
    return snapshot(folder).digest


def digest_of(hashes: Mapping[str, bytes]) -> str:
    """A model's digest, from the SHA-256 of each of its files by relative path."""
    listing = b"".join(os.fsencode(name) + b"\0" + hashes[name] for name in sorted(hashes))
    return hashlib.sha256(listing).hexdigest()


def is_foreign(folder: Path) -> bool:
    """Whether a folder belongs to a tool, as a virtual environment does, and so to no model."""
    return folder.name in _IGNORED_NAMES or any((folder / mark).exists() for mark in _FOREIGN_FOLDER_MARKS)


def _walk(folder: Path, above: frozenset[Path], left_out: set[Path]) -> Iterator[Path]:
    above |= {folder.resolve()}
    for path in folder.iterdir():
        name = path.name
        if name.startswith((".", "~$")) or name.endswith(_IGNORED_SUFFIXES) or name in _IGNORED_NAMES:
            continue
        if path in left_out:
            continue
        if path.is_dir():
            if not is_foreign(path) and path.resolve() not in above:
                yield from _walk(path, above, left_out)
        elif path.is_file() and not _is_experiment(path):
            yield path


def _is_experiment(path: Path) -> bool:
    if path.suffix not in (".yml", ".yaml"):
        return False
    # Without its byte-order mark and its zeros, UTF-16 matches too.
    text = path.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return all(key.search(text) for key in _EXPERIMENT_KEYS) or bool(_FUNCTION_AS_MODEL.search(text))
