"""Tells from the stack whose code has caused an event: a model's, a package's, or the engine's."""

from __future__ import annotations

import os
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterable
from types import FrameType
from typing import NamedTuple

import disco_core
from disco_core.model.dependencies.installed import is_in_site
from disco_core.model.dependencies.libraries import is_known, top_of
from disco_core.model.dependencies.stamps import Present
from disco_core.model.dependencies.usage import Usage

ENGINE_FOLDER = os.path.join(os.path.dirname(disco_core.__file__), "")
# These read or import on a model's behalf.
_GO_BETWEENS = (
    f"{ENGINE_FOLDER}tables/",
    f"{ENGINE_FOLDER}model/dependencies/auditing.py",
    f"{ENGINE_FOLDER}model/isolation/imports.py",
    f"{ENGINE_FOLDER}model/isolation/tasks.py",
)

# An audit hook belongs to the whole process, so what it consults must too.
_usages_by_file: dict[str, weakref.WeakSet[Usage]] = {}
_usages_by_thread: weakref.WeakKeyDictionary[threading.Thread, list[Usage]] = weakref.WeakKeyDictionary()
imports_usage: dict[str, Usage] = defaultdict(Usage)
"""By installed package that is no known library, what it used as it was imported."""


class Caller(NamedTuple):
    """Whose doing an event is, and the modules whose code lies between, from the innermost on."""

    usages: list[Usage]
    through: list[str]
    frame: FrameType | None


def watch_files(files: Iterable[str], usage: Usage) -> None:
    """What code from these files does counts towards `usage`."""
    for file in files:
        _usages_by_file.setdefault(file, weakref.WeakSet()).add(usage)


def watch_thread(thread: threading.Thread, usages: list[Usage]) -> None:
    """All that the thread does counts towards them, even with none of the model's code on its stack."""
    _usages_by_thread[thread] = usages


def changed_import() -> str | None:
    """A package that would now read something else as it is imported than it did."""
    for package, usage in list(imports_usage.items()):
        if Present().difference(usage.dependencies()):
            return package
    return None


def is_models_thread(thread: threading.Thread) -> bool:
    """Whether a model has started it, other than through a library that keeps a thread for itself."""
    is_librarys = is_known(type(thread).__module__) and type(thread).__module__ != "threading"
    return thread in _usages_by_thread and not is_librarys


def caller_of(frame: FrameType | None) -> Caller | None:
    """The nearest model, or package that is being imported. None if the engine or a known library is."""
    through: list[str] = []
    while frame:
        file = frame.f_code.co_filename
        if _usages_by_file.get(file):
            return Caller(list(_usages_by_file[file]), through, frame)
        if not file.startswith(ENGINE_FOLDER):
            module = str(frame.f_globals.get("__name__"))
            if frame.f_code.co_name == "<module>" and not file.startswith("<string"):
                if is_known(module):
                    return None
                if is_in_site(file):
                    return Caller([imports_usage[top_of(module)]], through, frame)
            through.append(module)
        elif not file.startswith(_GO_BETWEENS):
            return None
        frame = frame.f_back
    if not _usages_by_thread:
        return None
    usages = _usages_by_thread.get(threading.current_thread())
    if not usages:
        return None
    return Caller(usages, through, None)
