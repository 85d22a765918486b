"""Where a partition's simprocs lie in its scheduler. That is the same for every replication."""

from __future__ import annotations

import sys

import numpy as np

from disco_core.kernel.topology import Ids, Topology


class Layout:
    """The simprocs of the nodes that `placement` puts on `partition`, in rank order.

    A simproc's *place* is its position in that order, and `ids` lists their ids. By id, `places` has the
    place, or ~partition for a simproc that lies elsewhere, and `first_links` has where its links begin.
    """

    def __init__(self, topology: Topology, placement: Ids, partition: int) -> None:
        self.topology = topology
        self.node_names = tuple([sys.intern(str(name)) for name in topology.nodes])
        self.simproc_names = tuple([sys.intern(str(name)) for name in topology.simprocs])
        self.node_index = {name: index for index, name in enumerate(self.node_names)}
        self.partition_count = int(placement.max()) + 1
        self.nodes: list[int] = np.flatnonzero(placement == partition).tolist()

        owners = np.tile(placement, len(topology.simprocs)).astype(np.int32)
        self.ids = topology.order[owners[topology.order] == partition]
        self.places = ~owners
        self.places[self.ids] = np.arange(len(self.ids))
        self.first_links = np.searchsorted(topology.source, np.arange(len(owners) + 1))
        self.link_count = np.count_nonzero(owners[topology.source] == partition)
