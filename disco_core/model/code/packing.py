"""Captures live code together with all of the caller's state that it can get at."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from disco_core.model.code.objects import Objects
from disco_core.model.dependencies.capture import Capturer, WithHeirs, captured
from disco_core.model.dependencies.confidential import Confidential
from disco_core.model.dependencies.identity import identify
from disco_core.model.dependencies.installed import is_compiled, is_users, places_of
from disco_core.model.dependencies.large_arrays import Digests
from disco_core.model.dependencies.libraries import is_known, top_of
from disco_core.model.dependencies.reach import loaded_modules, reach_of
from disco_core.model.dependencies.selection import Selection, imports_in
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.isolation.carrying import NO_CHANGES, Changes, changes_to, shared_variables
from disco_core.model.isolation.loggers import asks_a_logger

_ARGUMENTS = ("sys", "argv")
_READ_ARGUMENTS = frozenset({"argv", "parse_args", "parse_known_args"})


class Packed(NamedTuple):
    """`data` loads as the code, its objects and the caller's changes. `identity` is None if it has none."""

    data: bytes
    identity: str | None
    functions: list[FunctionType]
    imports: list[str]
    """The modules that a worker imports for itself."""
    copied: dict[str, str]
    """The file of each module that goes by value, by its name."""
    arrays: Mapping[str, memoryview] = {}
    """The bytes of the large arrays that `data` names, by digest."""


class NotSelfContained(Exception):
    """The code imports a module of the user's that is not loaded, and that may import any other."""


def pack_code(code: Any, objects: Objects, spec: dict[str, Any], deep: bool) -> Packed:
    """With `deep`, the user's modules go by value. Raises Uncopyable, NotSelfContained, or as pickle does.

    What is captured may name more that must be, so it is captured again until nothing is added.
    """
    is_copied = cache(lambda top: top == "__main__" or (deep and is_users(top)))
    unknown = {top for top in map(top_of, list(sys.modules)) if not is_known(top)}
    importable = loaded_modules(top for top in unknown if not is_copied(top))
    selection = Selection(deep, shared_variables(each for package in importable.values() for each in package))
    selection.stand_in_for = Confidential(objects).stand_in_for
    changes, modules = NO_CHANGES, list[ModuleType]()
    heirs: list[type] = []
    digests: Digests = {}
    imports: set[str] = set()
    compared: object = None
    while True:
        capturer = captured(WithHeirs(heirs, (code, objects, changes, modules)), selection, digests)
        selection.learn(capturer.functions)
        named = set(imports_in(capturer.functions))
        wanted = sorted(set(_copied_modules(named, capturer, selection)))
        imports |= capturer.referenced | {name for name in named if not is_copied(top_of(name))}
        reach = reach_of(imports | _imported_from_disk(imports))
        has_arguments = any(path == _ARGUMENTS for path, _ in changes.variables)
        lacks_arguments = not has_arguments and not selection.words.isdisjoint(_READ_ARGUMENTS)
        earlier_heirs, heirs = heirs, _heirs_of(capturer.classes, selection)
        is_whole = capturer.is_complete() and set(heirs) <= set(earlier_heirs) and not lacks_arguments
        scope = reach, asks_a_logger(selection.words)
        if is_whole and scope == compared and wanted == [each.__name__ for each in modules]:
            break
        modules = [sys.modules[name] for name in wanted]
        if scope != compared:
            compared = scope
            changes = changes_to(reach, _compared_modules(reach, importable), selection.words)
            _unshare(selection, changes)
        if lacks_arguments:
            changes = changes._replace(variables=[*changes.variables, (_ARGUMENTS, list(sys.argv))])
    identity = identify((code, objects, spec, changes.decisive, modules, heirs), selection, digests)
    assert capturer.large_arrays
    data, arrays = capturer.buffer.getvalue(), capturer.large_arrays.contents
    return Packed(data, identity, capturer.functions, sorted(imports), capturer.copied, arrays)


def pack_held(code: Any, objects: Objects, holder: str) -> Packed:
    """For this process alone, which has the caller's modules, and keeps what cannot be copied."""
    selection = Selection(deep=False, holder=holder, stand_in_for=Confidential(objects).stand_in_for)
    capturer = captured((code, objects), selection)
    imports = sorted({*capturer.referenced, *imports_in(capturer.functions)})
    return Packed(capturer.buffer.getvalue(), None, capturer.functions, imports, capturer.copied)


def callers_changes(tracker: Tracker) -> Changes:
    """For a folder's model that is loaded: those to the modules and the packages that it uses."""
    packages = loaded_modules(tracker.packages())
    modules = [*tracker.other_modules().values(), *_compared_modules(set(packages), packages)]
    words = set(re.findall(r"\w+", b"\n".join(tracker.sources.values()).decode(errors="replace")))
    return changes_to(tracker.reach(), modules, words)


def pack_changes(changes: Changes) -> tuple[bytes, str | None]:
    """The changes as bytes, and their identity if they have one."""
    selection = Selection(deep=False, stand_in_for=Confidential(None).stand_in_for)
    return captured(changes, selection).buffer.getvalue(), identify(changes.decisive, selection)


def _heirs_of(classes: list[type], selection: Selection) -> list[type]:
    """Their subclasses, in order, if the code asks for any."""
    if "__subclasses__" not in selection.words:
        return []
    bases = sorted(classes, key=lambda kind: (len(kind.__mro__), kind.__qualname__))
    heirs: list[type] = []
    for base in bases:
        heirs += type.__subclasses__(base)
    return heirs


def _copied_modules(named: set[str], capturer: Capturer, selection: Selection) -> Iterator[str]:
    """The names of the user's modules that the code may import as it runs."""
    if not selection.deep:
        return
    if selection.imports_by_name:
        texts = {text for code in capturer.codes for text in code.co_consts if isinstance(text, str)}
        named = named | ((texts | capturer.copied.keys()) & sys.modules.keys())
    for name in named:
        if top_of(name) != "__main__" and is_users(name):
            parent, _, last = name.rpartition(".")
            if name not in sys.modules and not hasattr(sys.modules.get(parent), last):
                raise NotSelfContained(name)
            parts = name.split(".")
            prefixes = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
            yield from filter(sys.modules.__contains__, prefixes)


def _imported_from_disk(imports: set[str]) -> set[str]:
    """What the user's modules among them import in turn, going by their source."""
    tracker = Tracker(None, {}, {})
    tracker.follow(name for name in imports if not is_known(name))
    return tracker.imported


def _compared_modules(reach: set[str], packages: dict[str, list[ModuleType]]) -> Iterator[ModuleType]:
    """A large compiled package takes long to import, and its inner modules hold only its own machinery."""
    for top in sorted(reach & packages.keys()):
        if any(map(is_compiled, places_of(top))):
            yield from (each for each in packages[top] if "._" not in each.__name__)
        else:
            yield from packages[top]


def _unshare(selection: Selection, changes: Changes) -> None:
    """The worker's own variable will not do for one that has changed."""
    changed = {path for path, _ in changes.variables}
    selection.shared = {key: path for key, path in selection.shared.items() if path not in changed}
