"""The audit hook, which passes each use of a file, a variable, a program or a connection to its user."""

from __future__ import annotations

import importlib.util
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from types import FrameType
from typing import Any
from urllib.parse import unquote, urlsplit

from disco_core.model.dependencies.auditing import announce_more
from disco_core.model.dependencies.callers import ENGINE_FOLDER, Caller, caller_of, watch_thread
from disco_core.model.dependencies.installed import is_standard
from disco_core.model.dependencies.libraries import NUMERICAL, is_known, top_of
from disco_core.model.dependencies.selection import with_inner
from disco_core.model.dependencies.stamps import listed_names
from disco_core.model.dependencies.usage import FOUND, Usage
from disco_core.model.dependencies.variables import note_setting
from disco_core.storage.cache import cache_folder

_VOLATILE = ("/proc/", "/sys/", "/dev/")
_PATH_MODULES = frozenset({"pathlib", "genericpath", "posixpath", "os", "glob"})
# These look a variable up for whoever calls them. Any other known module does so for its own ends.
_VARIABLE_READERS = frozenset({
    "os", "collections", "_collections_abc", "posixpath", "pathlib", "string", "configparser", "getpass",
    "copy", "dotenv", "pydantic_settings", "click",
})  # fmt: skip
_SOURCE_SUFFIXES = (".py", ".pyx")
_ASK_THE_MACHINE = frozenset({"platform", "uuid", "ctypes", "threadpoolctl", "psutil", "tqdm", "rich"})

imported_at: dict[str, int] = {}
"""When each module's file was last loaded, in nanoseconds since 1970."""
processes_started = 0
"""How many times a model in this process has started another, for whatever purpose."""
before_process_start: list[Callable[[], None]] = []
"""Each is called just before a model starts one."""


@cache
def listen() -> int:
    """Starts to, if this process has not yet. Returns when it did."""
    announce_more()
    sys.addaudithook(_hear)
    return time.time_ns()


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _HANDLERS:
        with suppress(OSError, ValueError, TypeError):  # The call itself will say what is wrong.
            _HANDLERS[event](arguments, sys._getframe().f_back)


def _opened(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    given = os.fsdecode(arguments[0])
    if frame and frame.f_code.co_filename.startswith("<frozen importlib"):
        if given.endswith(".pyc"):
            given = importlib.util.source_from_cache(given)
        if given.endswith(".py"):
            _module_loaded(given, frame)
    elif arguments[2] & (os.O_TRUNC | os.O_EXCL):
        _written(arguments, frame)
    elif arguments[2] & os.O_WRONLY:  # What it adds to a file leaves the rest an input, should it read that.
        _made(arguments, frame)
    else:
        _tell(caller_of(frame), "file", given)


def _extension_loaded(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    if arguments[1]:
        _module_loaded(os.fsdecode(arguments[1]), frame)


def _module_loaded(path: str, frame: FrameType | None) -> None:
    imported_at[path] = time.time_ns()
    caller = caller_of(frame)
    if caller and not is_standard(path) and not path.startswith(ENGINE_FOLDER):
        for usage in caller.usages:
            usage.saw_module_file(os.path.abspath(path))


def _imported(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    for usage in _usages_at(frame):
        usage.saw_import(arguments[0])


def _written(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    for usage in _usages_at(frame):
        usage.saw_writing(os.fsdecode(arguments[0]))


def _made(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller and "tempfile" in caller.through:
        _written(arguments, frame)
    for usage in _usages_at(frame):
        usage.saw_making(os.fsdecode(arguments[0]))


def _renamed(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    _tell(caller_of(frame), "file", os.fsdecode(arguments[0]))  # It may be read under its new name.
    _written(arguments[1:], frame)


def _listed(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller and not _is_searching(caller):
        _tell(caller, "folder", os.fsdecode(arguments[0] or "."))


def _looked_for(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    """Libraries look for all sorts of paths, so only for the model does it count that one is missing."""
    caller = caller_of(frame)
    if caller and _is_models_own(caller):
        _tell(caller, "exists", os.fsdecode(arguments[0]))
    elif caller:
        _tell_found(caller, os.fsdecode(arguments[0]))


def _access_asked(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    _looked_for(arguments, frame)
    caller = caller_of(frame)
    if caller and _is_models_own(caller) and arguments[1] != os.F_OK:
        _tell(caller, "access", os.fsdecode(arguments[0]))


def _tell_found(caller: Caller, given: str) -> None:
    """A numerical library may hand a file that it has found to compiled code, which no hook hears."""
    askers = (top_of(each) for each in caller.through if top_of(each) not in _PATH_MODULES)
    if next(askers, "") in NUMERICAL and not given.endswith(_SOURCE_SUFFIXES):
        _tell(caller, FOUND, given)


def _scanned(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    """The entries that `os.scandir` gives tell their sizes and times with no event."""
    _listed(arguments, frame)
    caller = caller_of(frame)
    if frame is None or caller is None or any(map(is_known, caller.through)):
        return
    if any("stat" in code.co_names for code in with_inner(frame.f_code)):
        folder = os.fsdecode(arguments[0] or ".")
        for name in listed_names(folder):
            _tell(caller, "status", os.path.join(folder, name))


def _link_followed(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller and _is_models_own(caller):
        _tell(caller, "link", os.fsdecode(arguments[0]))


def _is_models_own(caller: Caller) -> bool:
    return all(top_of(each) in _PATH_MODULES or not is_known(each) for each in caller.through)


def _measured(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    if frame and frame.f_back and frame.f_back.f_globals.get("__name__") in _PATH_MODULES:
        return  # Such as `exists`, which has raised its own event.
    caller = caller_of(frame)
    if caller and not any(map(is_known, caller.through)):
        _tell(caller, "status", os.fsdecode(arguments[0]))
    elif caller:
        _tell_found(caller, os.fsdecode(arguments[0]))


def _read_by_arrow(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller, given = caller_of(frame), os.fsdecode(arguments[0])
    if caller is None:
        return
    if "://" in given:
        _tell_unseen(caller, "the model had Arrow open a connection")
    elif _is_writing(frame, caller):
        _written(arguments, frame)
    elif os.path.isdir(given):
        for kind, path in _entries(given):
            _tell(caller, kind, path)
    else:
        _tell(caller, "file", given)


def _is_writing(frame: FrameType | None, caller: Caller) -> bool:
    while frame and frame is not caller.frame:
        is_librarys = is_known(str(frame.f_globals.get("__name__")))
        if is_librarys and "write" in frame.f_code.co_qualname.lower():
            return True
        frame = frame.f_back
    return False


def _database_opened(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    given = os.fsdecode(arguments[0])
    for usage in _usages_at(frame):
        usage.saw_sqlite()
    if given.startswith("file:"):
        if "mode=memory" in given:
            return
        given = unquote(urlsplit(given).path)
    if given not in ("", ":memory:"):
        _tell(caller_of(frame), "database", given)


def _variable_read(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller is None:
        return
    readers = (top_of(each) for each in caller.through if top_of(each) not in ("os", "collections"))
    reader = next(readers, "os")
    if reader in _VARIABLE_READERS or not is_known(reader):
        for usage in caller.usages:
            usage.saw_variable(arguments[0] and os.fsdecode(arguments[0]))


def _variable_set(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    value = os.fsdecode(arguments[1]) if arguments[1:] else None
    by_model = caller is not None and any(usage.sets_variables for usage in caller.usages)
    note_setting(os.fsdecode(arguments[0]), value, by_model)


def _thread_started(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller:
        watch_thread(arguments[0], caller.usages)


def _process_started(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    global processes_started
    caller = caller_of(frame)
    if caller is None:
        return
    processes_started += 1
    for callback in before_process_start:
        callback()
    if not any(top_of(each) in NUMERICAL or top_of(each) in _ASK_THE_MACHINE for each in caller.through):
        _tell_unseen(caller, "the model started another process")


def _connected(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller:
        _tell_unseen(caller, "the model opened a connection")


def _library_opened(arguments: tuple[Any, ...], frame: FrameType | None) -> None:
    caller = caller_of(frame)
    if caller and all(top_of(each) == "ctypes" or not is_known(each) for each in caller.through):
        _tell_unseen(caller, "the model loaded compiled code with ctypes")
        for usage in caller.usages:
            usage.has_native_code = True


def _usages_at(frame: FrameType | None) -> list[Usage]:
    caller = caller_of(frame)
    if caller is None:
        return []
    return caller.usages


def _tell(caller: Caller | None, kind: str, given: str) -> None:
    if caller is None:
        return
    path = os.path.abspath(given)
    if path.startswith(_VOLATILE) or is_standard(path) or _is_cached(path) or ".dist-info/" in path:
        return
    if path.startswith(ENGINE_FOLDER) or _is_quoting(caller, path):
        return
    # numba, for one, searches the entry points of every installed package.
    if _is_searching(caller) and (given in sys.path or path.endswith("-info/entry_points.txt")):
        return
    for usage in caller.usages:
        usage.saw_path(kind, given)


def _tell_unseen(caller: Caller, clause: str) -> None:
    for usage in caller.usages:
        usage.saw_unseen(clause)


def _is_quoting(caller: Caller, path: str) -> bool:
    """Whether it reads lines of code to show them, as in a traceback, a warning or a compiler's message."""
    return "linecache" in caller.through and path.endswith(_SOURCE_SUFFIXES)


def _is_searching(caller: Caller) -> bool:
    return any("importlib" in module for module in caller.through)


def _is_cached(path: str) -> bool:
    """A model that has travelled lies in the cache too, and its files are inputs."""
    cache = cache_folder()
    is_discos = path.startswith(f"{cache}/") and not path.startswith(f"{cache}/bundles/")
    return is_discos or "/__pycache__/" in path


def _entries(folder: str) -> Iterator[tuple[str, str]]:
    for parent, _, names in os.walk(folder):
        yield "folder", parent
        yield from (("file", os.path.join(parent, name)) for name in names)


_HANDLERS: dict[str, Callable[[tuple[Any, ...], FrameType | None], None]] = {
    "open": _opened,
    "import": _extension_loaded,
    "disco.import": _imported,
    "os.mkdir": _made,
    "os.rename": _renamed,
    "os.listdir": _listed,
    "os.scandir": _scanned,
    "disco.exists": _looked_for,
    "disco.access": _access_asked,
    "disco.link": _link_followed,
    "disco.status": _measured,
    "disco.read": _read_by_arrow,
    "sqlite3.connect": _database_opened,
    "disco.variable": _variable_read,
    "os.putenv": _variable_set,
    "os.unsetenv": _variable_set,
    "disco.thread": _thread_started,
    "subprocess.Popen": _process_started,
    "os.system": _process_started,
    "os.posix_spawn": _process_started,
    "os.fork": _process_started,
    "os.forkpty": _process_started,
    "disco.process": _process_started,
    "socket.connect": _connected,
    "socket.sendto": _connected,
    "ctypes.dlopen": _library_opened,
}
