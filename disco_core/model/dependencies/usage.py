"""The files, folders and variables that some code has used in this process."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from disco_core.model.dependencies.stamps import EMPTY, MIXED, STAMPS, Dependencies
from disco_core.model.dependencies.variables import is_engines
from disco_core.storage.hashes import ABSENT

FOUND = "found"
"""A file that a library has looked for. It counts as read, unless the code goes on to write it."""


class Usage:
    """It lasts as long as the loaded code: what one replication has read, the next may still hold."""

    def __init__(self) -> None:
        self._seen: Dependencies = {}
        self._written: set[str] = set()
        self._memos: set[str] = set()
        """The files that it has written because they were missing, and would otherwise just have read."""
        self._made: set[str] = set()
        self._only_found: set[str] = set()
        self._ignored: list[str] = []
        self._working_folder = os.getcwd()
        self.has_native_code = False
        """Whether it has loaded machine code that is of no known library."""
        self.has_unseen_use = False

    @property
    def sets_variables(self) -> bool:
        """Whether a variable that this code sets just now is its own doing, and not the caller's."""
        return False

    @property
    def has_effects(self) -> bool:
        """Whether the code has written a file, or done something unseen. Running it again would show."""
        return bool(self._made) or self.has_unseen_use

    def dependencies(self) -> Dependencies:
        """What it has used so far, in order of name."""
        return dict(sorted(self._seen.copy().items()))

    @contextmanager
    def ignoring(self, path: str | Path) -> Iterator[None]:
        """Leaves out a file or a folder that counts in another way, as a scenario does."""
        prefix = os.path.join(os.path.abspath(path), "")
        self._ignored.append(prefix)
        try:
            yield
        finally:
            self._ignored.remove(prefix)

    def saw_path(self, kind: str, given: str) -> None:
        """`kind` is that of a dependency, or FOUND. `given` is the path as the code spelt it."""
        if not given:  # It never exists, though `abspath` takes it for the working folder.
            return
        path = os.path.abspath(given)
        if kind == FOUND:
            self._saw_found(given)
            return
        if kind == "file":
            self._only_found.discard(path)
        is_memo = kind == "file" and path in self._memos
        if not is_memo and not self._written.isdisjoint(map(str, (path, *Path(path).parents))):
            return
        if f"{path}/".startswith(tuple(self._ignored)):
            return
        if kind in ("exists", "access") and path in self._made:
            return
        stamp = STAMPS[kind](path)
        if stamp is not None:
            self._note(f"{kind} {self._spelling(given)}", stamp)

    def saw_writing(self, given: str) -> None:
        """What the code makes itself is no input, unless it had read it before or makes it only once."""
        path = os.path.abspath(given)
        if path in self._memos or path in self._only_found:
            self._memos.discard(path)
            self._only_found.discard(path)
            self._seen.pop(f"file {self._spelling(given)}", None)
        elif path not in self._written and self._seen.get(f"exists {self._spelling(given)}") == ABSENT:
            self._memos.add(path)
        self._written.add(path)
        self.saw_making(given)

    def saw_making(self, given: str) -> None:
        """That a path is missing is no input if the code goes on to make it."""
        for kind in ("exists", "access"):
            name = f"{kind} {self._spelling(given)}"
            if self._seen.get(name) in (ABSENT, MIXED):
                del self._seen[name]
        self._made.add(os.path.abspath(given))

    def saw_variable(self, name: str | None) -> None:
        """With None, it has gone through all of them."""
        if name is None:
            self._note("environment", STAMPS["environment"]("") or ABSENT)
        elif not is_engines(name):
            self._note(f"variable {name}", STAMPS["variable"](name) or ABSENT)

    def saw_unseen(self, clause: str) -> None:
        """It did something that cannot be followed."""
        self._seen[f"unseen {clause}"] = "unseen"
        self.has_unseen_use = True

    def saw_sqlite(self) -> None:
        """It has opened a connection to SQLite, perhaps in memory."""

    def saw_import(self, module: str) -> None:
        """It has asked for this module by name."""

    def saw_module_file(self, path: str) -> None:
        """Python has loaded this file for it."""

    def _saw_found(self, given: str) -> None:
        if f"file {self._spelling(given)}" not in self._seen and os.path.isfile(given):
            self.saw_path("file", given)
            self._only_found.add(os.path.abspath(given))

    def _spelling(self, given: str) -> str:
        """A relative path stays so, unless the code has changed the working folder."""
        if os.path.isabs(given) or os.getcwd() == self._working_folder:
            return given
        return os.path.abspath(given)

    def _note(self, name: str, stamp: str) -> None:
        if stamp == EMPTY and self._seen.get(name) == ABSENT:  # The signal that it was waiting for.
            self._seen[name] = EMPTY
        if self._seen.setdefault(name, stamp) != stamp:
            self._seen[name] = MIXED
