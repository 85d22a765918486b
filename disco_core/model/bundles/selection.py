"""Chooses the files of a model's folder that travel, in an archive, in a bundle or to a remote worker."""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from disco_core.model.bundles.ignores import GitIgnores
from disco_core.model.bundles.privacy import Privacy, spelt_secret
from disco_core.model.contents import is_foreign, model_files
from disco_core.model.copies import Gaps
from disco_core.model.dependencies.imports import imported_by
from disco_core.model.dependencies.stamps import Dependencies

_SPEC_FILES = ("model.yml", "model.yaml")
_REQUIREMENTS = ("requirements.txt", "pyproject.toml")


class Inventory:
    """A model's folder as it is now. All names are relative to it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.counted = model_files(folder)
        """The files in the model's digest."""
        self._spec_file = next((folder / name for name in _SPEC_FILES if name in self.counted), None)
        self._privacy = Privacy(folder, self._spec_file)
        self._ignores = GitIgnores(folder)

    def why_private(self, name: str) -> str | None:
        """As `Privacy.reason`."""
        return self._privacy.reason(self.folder / name)

    def select(self, needed: Collection[str], named: Collection[str] = ()) -> list[str]:
        """The files that travel: the `named`, and those that are not private and are `needed` or plain.

        A plain file counts in the digest, spells out no password, and is not ignored by git.
        """
        plain = filter(self._is_plain, self.counted)
        present = (name for name in needed if (self.folder / name).is_file())
        public = (name for name in {*plain, *present} if not self.why_private(name))
        return sorted({*public, *named})

    def private_among(self, names: Iterable[str]) -> dict[Path, str]:
        """Those of the files that are private or spell out a password, each with the reason."""
        paths = (self.folder / name for name in names)
        reasons = {path: self._privacy.reason(path) or spelt_secret(path) for path in paths}
        return {path: reason for path, reason in reasons.items() if reason and path.is_file()}

    def names_of(self, paths: Iterable[Path]) -> set[str]:
        """Of those of the absolute paths that lie in the folder, however the way to it is spelt."""
        names = set()
        for path in paths:
            for parent in path.parents:
                if parent.resolve() == self.folder:
                    names.add(path.relative_to(parent).as_posix())
                    break
        return names

    def read_by(self, dependencies: Dependencies) -> set[str]:
        """The files that a run is known to have read."""
        own, others = set(), set()
        for name in dependencies:
            kind, _, what = name.partition(" ")
            if kind == "own":
                own.add(what)
            elif kind in ("file", "database", "status"):
                others.add(Path(os.path.abspath(what)))
        return own | self.names_of(others)

    @cached_property
    def imported(self) -> set[str]:
        """The files that loading the model takes: those that disco reads, and all that they may import."""
        found = {name for name in (*_SPEC_FILES, *_REQUIREMENTS) if name in self.counted}
        for name in found.intersection(_REQUIREMENTS):  # They may name wheels, and more such files.
            paths = re.findall(r"[\w.+/-]+", (self.folder / name).read_text(errors="replace"))
            found |= set(map(os.path.normpath, paths)).intersection(self.counted)
        words = set()
        if self._spec_file:
            words = set(re.findall(r"\w+", self._spec_file.read_text(errors="replace").replace("\0", "")))
        words.add("__init__")
        modules = {name for name in self.counted if name.endswith((".py", ".so"))}
        while True:
            reached = {name for name in modules - found if set(name.partition(".")[0].split("/")) <= words}
            if not reached:
                return found
            found |= reached
            for name in reached:
                for module in imported_by(self._source_of(name)):
                    words.update(module.split("."))

    @cached_property
    def mentioned(self) -> set[str]:
        """The files whose path the model's code spells out, if in pieces. It probably reads them."""
        pieces: set[str] = set()
        for name in self.imported:
            pieces |= path_pieces(self._source_of(name))
        candidates = {*self.counted, *self.gaps(()).files}
        return {name for name in candidates if set(name.split("/")) <= pieces}

    def gaps(self, travelling: Collection[str]) -> Gaps:
        """What a copy with just those files lacks. A private folder's files stay unnamed."""
        gaps, travelling = Gaps([], [], []), set(travelling)
        entered = {parent for name in travelling for parent in (self.folder / name).parents}
        pending = [self.folder]
        while pending:
            for path in sorted(pending.pop().iterdir()):
                name = path.relative_to(self.folder).as_posix()
                if name in travelling or path.name == "__pycache__":
                    continue
                if not path.is_dir():
                    gaps.files.append(name)
                elif path in entered:
                    pending.append(path)
                elif path.is_symlink() or is_foreign(path) or self.why_private(name):
                    gaps.folders.append(name)
                elif any(path.iterdir()):
                    pending.append(path)
                else:
                    gaps.empty_folders.append(name)
        return gaps

    def _is_plain(self, name: str) -> bool:
        path = self.folder / name
        return not (self.why_private(name) or self._ignores.covers(path) or spelt_secret(path))

    def _source_of(self, name: str) -> bytes:
        if not name.endswith(".py"):
            return b""
        return (self.folder / name).read_bytes()


def path_pieces(source: bytes) -> set[str]:
    """The texts that Python source spells out, cut at each slash."""
    pieces = set()
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                pieces.update(node.value.split("/"))
    return pieces
