"""A real Ray on loopback. Each node has one core, and a process, a home and a cache of its own."""

import os
import secrets
import signal
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

from disco_core.backends.ray.joining import start_node
from disco_core.replication.pool.children import Child, Pipe

_TOKEN = secrets.token_hex(16)  # A process reads it only once.


class RayCluster(ExitStack):
    def __init__(self):
        super().__init__()
        self.address, self.nodes = None, []
        self.enter_context(patch.dict(os.environ, RAY_AUTH_TOKEN=_TOKEN))
        self.folder = self.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))

    def add_node(self, tries=3, **resources):
        """The first is the head. Ray gives its agents 15 s to start, which a busy machine may not allow."""
        node = Child(f"{__name__}:serve", str)
        self.callback(self.kill, node)
        node.pipe.send((self.folder, self.address, len(self.nodes), resources))
        try:
            self.address, _ = node.pipe.receive()
        except EOFError:
            if tries == 1:
                raise
            self.kill(node)
            return self.add_node(tries - 1, **resources)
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
    (home := Path(folder, f"node{number}")).mkdir(exist_ok=True)
    os.chdir(home)
    os.environ.update(dict.fromkeys(("HOME", "DISCO_HOME", "XDG_CACHE_HOME"), str(home)))
    pipe.send(start_node(folder, 1, address, **resources))
    threading.Event().wait()
