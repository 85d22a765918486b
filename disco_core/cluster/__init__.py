"""One replication across machines: servers, an orchestrator and a client, on ZooKeeper and gRPC."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.cluster.client import Client

__all__ = ["Client"]

__getattr__ = lazy_exports(__name__, {"Client": "cluster.client"})
