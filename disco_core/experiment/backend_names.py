"""From what a user calls a backend to the backend, which is imported only then."""

from __future__ import annotations

import pkgutil
import sys
from concurrent import futures
from typing import TYPE_CHECKING

from disco_core.backends.base import Backend
from disco_core.backends.executor import ExecutorBackend
from disco_core.errors import InputError, suggestion
from disco_core.study.home.home import Home

if TYPE_CHECKING:
    from distributed import Client

BACKENDS = {
    "inline": "disco_core.backends.local:InlineBackend",
    "thread": "disco_core.backends.local:ThreadBackend",
    "process": "disco_core.backends.local:ProcessBackend",
    "dask": "disco_core.backends.dask:DaskBackend",
    "ray": "disco_core.backends.ray.backend:RayBackend",
    "cluster": "disco_core.cluster.backend:ClusterBackend",
}


def require_backend(name: str) -> None:
    """Raises InputError, with the nearest name, unless a backend has this one."""
    if name not in BACKENDS:
        raise InputError(
            f'No backend is named "{name}"; try {", ".join(BACKENDS)}.{suggestion(name, BACKENDS)}'
        )


def open_backend(backend: str | futures.Executor | Client, home: Home) -> Backend:
    """The backend of that name, or one that submits to the executor or to Dask's client."""
    if "distributed" in sys.modules and isinstance(backend, sys.modules["distributed"].Client):
        from disco_core.backends.dask import DaskBackend

        return DaskBackend(home, backend)
    if isinstance(backend, type) or not (isinstance(backend, str) or hasattr(backend, "submit")):
        raise InputError(f"backend is {backend!r}; it must be a name, an open Executor or a Dask client.")
    if not isinstance(backend, str):
        return ExecutorBackend(home, backend)
    require_backend(backend)
    try:
        opened: Backend = pkgutil.resolve_name(BACKENDS[backend])(home)
    except ModuleNotFoundError as error:
        raise InputError(
            f"The {backend} backend needs the module {error.name}. "
            f'Install it with: pip install "disco-pipeline[{backend}]"'
        ) from error
    return opened
