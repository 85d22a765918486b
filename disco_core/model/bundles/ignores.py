"""What git would ignore in a folder, by the .gitignore files in it, below it and above it."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _Rule(NamedTuple):
    regex: re.Pattern[str]
    ignores: bool

    def matches(self, name: str) -> bool:
        """The very path, where pathspec also matches all that lies below a folder."""
        match = self.regex.search(name)
        if match is None:
            return False
        return not match.groupdict().get("ps_d") or match.end("ps_d") == len(name)


class GitIgnores:
    """It needs no git, and no repository. In one, the files above its root do not count."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        repositories = (each for each in (folder, *folder.parents) if (each / ".git").exists())
        self._root = next(repositories, Path(folder.anchor))
        self._rules: dict[Path, list[_Rule]] = {}

    def covers(self, path: Path) -> bool:
        """Whether a file in the folder is ignored. As in git, nothing comes back from an ignored folder."""
        folders = [parent for parent in path.parents if self._folder in parent.parents]
        return any(self._is_ignored(folder, "/") for folder in folders) or self._is_ignored(path, "")

    def _is_ignored(self, path: Path, ending: str) -> bool:
        """The last line that matches decides, in the nearest file that has one."""
        for parent in path.parents:
            if parent not in self._rules:
                self._rules[parent] = self._read(parent)
            for rule in reversed(self._rules[parent]):
                if rule.matches(path.relative_to(parent).as_posix() + ending):
                    return rule.ignores
            if parent == self._root:
                break
        return False

    def _read(self, folder: Path) -> list[_Rule]:
        from pathspec import GitIgnoreSpec

        lines: list[str] = []
        for name in (".git/info/exclude", ".gitignore"):
            with suppress(OSError):
                lines += (folder / name).read_text("utf-8-sig", errors="replace").splitlines()
        rules = []
        for line in lines:
            with suppress(ValueError):  # Git passes over a malformed line too.
                for pattern in GitIgnoreSpec.from_lines([line]).patterns:
                    if pattern.regex and pattern.include is not None:
                        rules.append(_Rule(pattern.regex, pattern.include))
        if folder not in self._folder.parents:
            return rules
        # A line above that ignores the whole folder, as a virtual environment's does, marks no file in it.
        any_file = (self._folder / "any").relative_to(folder).as_posix()
        return [rule for rule in rules if not rule.matches(any_file)]
