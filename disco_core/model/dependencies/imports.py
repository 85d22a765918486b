"""What a source file may import, found without running it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from importlib.machinery import all_suffixes

# Parsing would take a hundred times as long, and a line too many in a docstring does no harm.
_IMPORT = re.compile(
    r"(?:^|[:;])[ \t]*(?:from[ \t]+(?P<base>[.\w]+)[ \t]+)?import[ \t]+"
    r"(?P<names>\([^)]*\)|(?:.*\\\r?\n)*[^#;\n]*)"
    r"|(?:import_module|__import__)\(\s*['\"](?P<named>\w[.\w]*)['\"]",
    re.MULTILINE,
)
_NAME = re.compile(r"\s*(?P<name>[.\w]+|\*)(\s+as\s+\w+)?\s*")


def imported_by(source: bytes) -> Iterator[str]:
    """Dotted names, with leading dots if relative. The last part may be no module, but something in one."""
    for match in _IMPORT.finditer(source.decode("utf-8-sig", errors="replace")):
        if match["named"]:
            yield match["named"]
            continue
        base = match["base"] or ""
        for item in re.sub(r"#.*|[()\\]", "", match["names"]).split(","):
            found = _NAME.fullmatch(item)
            if found:
                yield _joined(base, found["name"]).removesuffix(".*")


def _joined(base: str, name: str) -> str:
    if not base or base.endswith("."):
        return base + name
    return f"{base}.{name}"


def files_along(folders: Sequence[str], parts: Sequence[str]) -> Iterator[str]:
    """The files that run when `parts` is imported from the package in `folders`, its own `__init__` first."""
    for folder in filter(os.path.isdir, folders):
        for stem in ("__init__", *parts[:1]):
            yield from filter(os.path.isfile, (os.path.join(folder, stem + end) for end in all_suffixes()))
        if parts:
            yield from files_along([os.path.join(folder, parts[0])], parts[1:])
