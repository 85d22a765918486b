"""Joins this process to a Ray: one at an address, or one of our own that talks to nothing but loopback."""

from __future__ import annotations

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from disco_core.replication.pool.children import Child, Pipe
from disco_core.replication.pool.limits import usable_cpus, usable_memory

CONNECT_S = 10.0
_LOOPBACK = "127.0.0.1"
_OBJECT_STORE_BYTES = 2**30
_CONFINED = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # It takes loopback for its address, and probes for no route.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",  # At Ray's 15, a busy machine never gets to them.
    "RAY_worker_register_timeout_seconds": "600",
}

# A process has one connection to Ray, so the first backend makes it and the last ends it.
_lock = threading.Lock()
_connection = ExitStack()
_users: set[object] = set()
_nodes: list[Any] = []


@contextmanager
def joined(address: str | None) -> Iterator[None]:
    """Within the block, this process is Ray's driver. A connection that the user made is left as it is."""
    import ray

    with _lock:
        if not ray.is_initialized():
            with ExitStack() as stack:
                _init(address or stack.enter_context(_own_ray()), is_own=not address)
                stack.callback(ray.shutdown)
                _connection.push(stack.pop_all())
        user = object()
        _users.add(user)
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _connection.close()


def _init(address: str, is_own: bool) -> None:
    import ray
    from ray._private import ray_constants

    if address != "auto":  # Left to itself, Ray would try for many minutes.
        url = address if "://" in address else f"//{address}"
        place = urlsplit(url)
        if not (place.hostname and place.port):
            raise ValueError("it must be a host and a port, such as head:6379, or auto")
        socket.create_connection((place.hostname, place.port), CONNECT_S).close()
    with ExitStack() as stack:
        # Otherwise Ray replaces a loopback address with the one by which it would reach a public server.
        stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
        if is_own:  # Under `uv run` it would copy the working folder, and install everything again.
            stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        if threading.current_thread() is threading.main_thread():  # Ray's handler exits with no checkpoint.
            stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)
        ray.init(address, logging_level=logging.ERROR)


@contextmanager
def _own_ray() -> Iterator[str]:
    """Starts a Ray, and yields its address. A child starts it, so it gets no Ctrl-C and ends when we do."""
    # Ray's sockets lie in the folder, and macOS's own temporary folder leaves no room for their names.
    with tempfile.TemporaryDirectory(prefix="disco-ray-", dir="/tmp", ignore_cleanup_errors=True) as folder:
        child: Child[tuple[str, str]] = Child(f"{__name__}:serve", tuple[str, str])
        try:
            # Ray opens its folder to all users, so that lies inside one which only we can enter.
            child.pipe.send(os.path.join(folder, "ray"))
            (address, failure), _ = child.pipe.receive()
            if failure:
                raise RuntimeError(failure)
            yield address
        finally:
            with suppress(OSError):
                os.killpg(child.process.pid, signal.SIGKILL)
            child.kill()


def start_node(folder: str, cores: int, head: str | None = None, **resources: float) -> str:
    """Starts a node that lasts as long as this process, which must be new. Returns the head's address."""
    os.environ.update(_CONFINED)
    os.environ.pop("RAY_REDIS_ADDRESS", None)
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    # With no dashboard and no usage reports, that server would still ask the clouds' metadata services.
    # There is no setting against it. Should Ray rename it, this raises, and no Ray starts.
    patch.object(Node, "start_api_server").start()
    ensure_token_if_auth_enabled()
    params = RayParams(
        gcs_address=head,
        node_ip_address=_LOOPBACK,
        num_cpus=cores,
        resources={"TPU": 0, **resources},  # It would ask a metadata service about one that it found.
        memory=usable_memory(),
        object_store_memory=min(_OBJECT_STORE_BYTES, usable_memory() // 4),
        include_dashboard=False,
        no_monitor=True,
        temp_dir=folder,
    )
    _nodes.append(Node(params, head=not head))
    return str(_nodes[-1].gcs_address)


def serve(connection: socket.socket) -> None:
    """The child's entry: starts a head in the folder that it is sent, and answers with its address."""
    pipe: Pipe[str] = Pipe(connection, str)
    folder, _ = pipe.receive()
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)  # So the workers import what the client does.
    try:
        pipe.send((start_node(folder, usable_cpus()), ""))
    except Exception as error:
        pipe.send(("", repr(error)))
    threading.Event().wait()
