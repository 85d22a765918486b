"""Makes the uses that Python does not announce raise audit events too.

Each wrapper does what the original does, and stays for the life of the process.
"""

from __future__ import annotations

import genericpath
import os
import sys
import threading
from collections.abc import Callable
from functools import wraps
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any


def announce_more() -> None:
    """Call it once."""
    for owner in (os.path, genericpath):
        _announce(owner, ("exists", "isfile", "isdir"), "disco.exists")
        _announce(owner, ("getsize", "getmtime"), "disco.status")
    _announce(Path, ("exists", "is_file", "is_dir"), "disco.exists")
    _announce(Path, ("stat",), "disco.status")
    _announce(os, ("readlink",), "disco.link")
    _announce(BaseProcess, ("start",), "disco.process")
    _announce(threading.Thread, ("start",), "disco.thread")
    _announce_variables()
    _announce_arrow()


def _announce(owner: Any, names: tuple[str, ...], event: str) -> None:
    for name in names:
        wrapper = _wrappers.setdefault(getattr(owner, name), _announcing(getattr(owner, name), event))
        setattr(owner, name, wrapper)


# A function with two names gets one wrapper, which pickle then finds under either.
_wrappers: dict[Any, Any] = {}


def _announcing(original: Callable[..., Any], event: str) -> Callable[..., Any]:
    @wraps(original)
    def announced(*arguments: Any, **options: Any) -> Any:
        sys.audit(event, *arguments, *options.values())
        return original(*arguments, **options)

    return announced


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
    """Arrow opens files in C++, where no hook hears it. Each path passes through this function first."""
    import pyarrow.util

    original = pyarrow.util._stringify_path

    def announced(path: Any) -> Any:
        text = original(path)
        sys.audit("disco.read", text)
        return text

    for name, module in sys.modules.copy().items():
        if name.startswith("pyarrow") and vars(module).get("_stringify_path") is original:
            vars(module)["_stringify_path"] = announced
