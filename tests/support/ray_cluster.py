"""A real Ray on loopback. Each node has one core, and a process, a home and a cache of its own."""

import os
import secrets
import signal
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

from disco_core.backends.ray.joining import confine, start_head
from disco_core.pool.children import Child, Pipe

_TOKEN = secrets.token_hex(16)  # A process reads it only once.


class RayCluster(ExitStack):
    def __init__(self):
        super().__init__()
        self.address, self.nodes = None, []
        self.enter_context(patch.dict(os.environ, RAY_AUTH_TOKEN=_TOKEN))
        self.folder = self.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))

    def add_node(self, **resources):
        """The first is the head."""
        node = Child(f"{__name__}:serve", str)
        self.callback(self.kill, node)
        node.pipe.send((self.folder, self.address, len(self.nodes), resources))
        self.address, _ = node.pipe.receive()
        self.nodes.append(node)
        return node

    def kill(self, node):
        if node.process.returncode is None:
            with suppress(OSError):
                os.killpg(node.process.pid, signal.SIGKILL)
            node.kill()


def serve(connection):
    pipe = Pipe(connection, tuple)
    (folder, address, number, resources), _ = pipe.receive()
    (home := Path(folder, f"node{number}")).mkdir()
    os.chdir(home)
    os.environ.update(dict.fromkeys(("HOME", "DISCO_HOME", "XDG_CACHE_HOME"), str(home)))
    if address:
        confine()
        from ray._private.node import Node
        from ray._private.parameter import RayParams

        params = RayParams(
            gcs_address=address,
            node_ip_address="127.0.0.1",
            num_cpus=1,
            resources={"TPU": 0, **resources},
            object_store_memory=10**8,
            include_log_monitor=False,
        )
        node = Node(params, head=False)  # noqa: F841
    pipe.send(address or start_head(folder, 1, **resources))
    threading.Event().wait()
