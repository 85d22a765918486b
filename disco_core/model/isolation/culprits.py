"""Finds the line to name when nodes share a variable or a generator. Only a message depends on it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

_DRAW = r"\brandom\b|\.rvs\(|\.sample\("
_CHANGE = r"{name}\b(\.\w+\(|.*[^=!<>]=[^=])|\w\(.*\b{name}\b"
_OF_SETTINGS = {"the working folder": "chdir", "the environment": "environ|putenv"}


def line_of(name: str, sources: Mapping[str, bytes]) -> str | None:
    """The first line inside a function that seems to draw from or to change what has this name."""
    for pattern in _patterns(name, sources):
        for file, source in sources.items():
            for number, line in _lines_in_functions(source):
                if re.search(pattern, line):
                    return f"{file}, line {number}"
    return None


def _lines_in_functions(source: bytes) -> Iterator[tuple[int, str]]:
    outer: int | None = None
    for number, line in enumerate(source.decode(errors="replace").splitlines(), 1):
        statement = line.lstrip()
        if not statement or statement.startswith(("#", "import ", "global ")):
            continue
        indent = len(line) - len(statement)
        if outer is None or indent <= outer:
            outer = indent if statement.startswith("def ") else None
        if outer is not None:
            yield number, line


def _patterns(name: str, sources: Mapping[str, bytes]) -> Iterator[str]:
    if name in _OF_SETTINGS:
        yield _OF_SETTINGS[name]
    elif " " in name:  # A global generator.
        yield _DRAW
        for source in sources.values():
            for line in re.findall(rb"^.*import.*$", source, re.MULTILINE):
                if b"random" in line:
                    yield rf"\b{line.split()[-1].decode(errors='replace')}\b"
    else:
        words = [word for word in name.split(".")[1:] if word.isidentifier()][::-1]
        yield from (_CHANGE.format(name=word) for word in words)
        yield from (rf"\b{word}\b" for word in words)
