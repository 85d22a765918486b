"""Makes the uses that Python does not announce raise audit events too.

Each wrapper does what the original does, and stays for the life of the process.
"""

from __future__ import annotations

import genericpath
import os
import sys
import threading
from collections.abc import Callable, Iterable
from functools import update_wrapper, wraps
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

_ON_PATHS = {
    "disco.exists": ("exists", "lexists", "isfile", "isdir"),
    "disco.status": ("getsize", "getmtime", "getctime"),
    "disco.link": ("islink",),
}
_OF_THE_SYSTEM = {
    "stat": "disco.status",
    "lstat": "disco.status",
    "access": "disco.access",
    "readlink": "disco.link",
}

# A function with two names gets one wrapper, which pickle then finds under either.
_wrappers: dict[Any, Any] = {}
_paths: dict[int, tuple[str, str]] = {}


def announce_more() -> None:
    """Call it once."""
    for event, names in _ON_PATHS.items():
        _announce(os.path, names, event)
        _announce(genericpath, [name for name in names if hasattr(genericpath, name)], event)
        for name in names:
            _note_path("os.path", name, getattr(os.path, name))
    _announce(Path, ("exists", "is_file", "is_dir"), "disco.exists")
    _announce(Path, ("stat", "lstat"), "disco.status")
    _announce(Path, ("is_symlink",), "disco.link")
    for name, event in _OF_THE_SYSTEM.items():
        _announce_system_call(name, event)
    _announce(BaseProcess, ("start",), "disco.process")
    _announce(threading.Thread, ("start",), "disco.thread")
    _announce_variables()
    _announce_arrow()


def path_to_wrapper(value: Any) -> tuple[str, str] | None:
    """For a function of `os` or `os.path` that has a wrapper, the module and the name that give that.

    A caller may have imported the function itself before there was one.
    """
    return _paths.get(id(value))


def _note_path(module: str, name: str, wrapper: Any) -> None:
    _paths[id(wrapper)] = _paths[id(wrapper.__wrapped__)] = module, name


def _announce(owner: Any, names: Iterable[str], event: str) -> None:
    for name in names:
        wrapper = _wrappers.setdefault(getattr(owner, name), _announcing(getattr(owner, name), event))
        setattr(owner, name, wrapper)


def _announcing(original: Callable[..., Any], event: str) -> Callable[..., Any]:
    @wraps(original)
    def announced(*arguments: Any, **options: Any) -> Any:
        sys.audit(event, *arguments, *options.values())
        return original(*arguments, **options)

    return announced


class _SystemCall:
    """Stands in for a built-in function of `os`. Like that, it does not become a method in a class."""

    def __init__(self, original: Callable[..., Any], event: str) -> None:
        update_wrapper(self, original)
        self.__module__ = "os"
        self._original, self._event = original, event

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        sys.audit(self._event, *arguments, *options.values())
        return self._original(*arguments, **options)

    def __reduce__(self) -> str:
        return self._original.__name__


def _announce_system_call(name: str, event: str) -> None:
    original = getattr(os, name)
    wrapper = _SystemCall(original, event)
    setattr(os, name, wrapper)
    _note_path("os", name, wrapper)
    # shutil, for one, asks these what a function can do.
    for able in (os.supports_dir_fd, os.supports_effective_ids, os.supports_fd, os.supports_follow_symlinks):
        if original in able:
            able.add(wrapper)


def _announce_variables() -> None:
    environ: Any = type(os.environ)
    get, go_through = environ.__getitem__, environ.__iter__

    def getting(self: Any, name: Any) -> Any:
        sys.audit("disco.variable", name)
        return get(self, name)

    def going_through(self: Any) -> Any:
        sys.audit("disco.variable", None)
        return go_through(self)

    environ.__getitem__, environ.__iter__ = getting, going_through


def _announce_arrow() -> None:
    """Arrow opens files in C++, where no hook hears it. Each path passes through one of these first."""
    import pyarrow._fs
    import pyarrow.lib
    import pyarrow.util

    original = pyarrow.util._stringify_path

    def announced(path: Any) -> Any:
        text = original(path)
        sys.audit("disco.read", text)
        return text

    for name, module in sys.modules.copy().items():
        if name.startswith("pyarrow") and vars(module).get("_stringify_path") is original:
            vars(module)["_stringify_path"] = announced
    pyarrow.lib.encode_file_path = _announcing(pyarrow.lib.encode_file_path, "disco.read")
    encode = pyarrow._fs.tobytes

    def encoding(text: Any) -> Any:
        if "://" not in str(text):  # A file system describes itself by such a URI, and opens nothing.
            sys.audit("disco.read", text)
        return encode(text)

    pyarrow._fs.tobytes = encoding
