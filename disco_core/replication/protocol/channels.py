"""Which promises a worker needs, makes and passes on.

The simprocs of one component on one worker form a *group*; outside cycles that is a single simproc.
The links from one group to another form a *channel*, which carries one promise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from disco_core.kernel.topology import Ids, Topology

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class Channels:
    """The channels that touch one worker, in an order that every worker agrees on."""

    group_starts: Numbers  # Each local group's first place, and after the last group the end.
    source_group: Numbers  # A local group, or ~peer.
    target_group: Numbers
    source_id: Ids  # Of one of the channel's links.
    target_id: Ids
    sole_link: Numbers  # Which of its source's links the channel is, or -1 if it has several.
    min_delay: NDArray[np.float64]  # -1 where events may be sent for the current epoch.
    window: float  # The least delay on a cycle that leaves this worker.


def plan_channels(topology: Topology, placement: Ids, partition: int) -> Channels:
    node_count, partitions = len(topology.nodes), int(placement.max()) + 1
    host = np.tile(placement, len(topology.simprocs)).astype(np.int64)
    label = topology.component.astype(np.int64) * partitions + host
    local_ids = topology.order[host[topology.order] == partition]
    opens_group = np.diff(label[local_ids], prepend=-1) != 0
    group = ~host
    group[local_ids] = np.cumsum(opens_group) - 1

    source, target = topology.source, topology.target
    links = np.flatnonzero((label[source] != label[target]) & ((group[source] >= 0) | (group[target] >= 0)))
    links = links[np.lexsort((topology.min_delay[links], label[target[links]], label[source[links]]))]
    differs = [np.diff(label[end[links]], prepend=-1) != 0 for end in (source, target)]
    firsts = np.flatnonzero(differs[0] | differs[1])
    is_sole = np.diff(firsts, append=len(links)) == 1
    links = links[firsts]  # Of each channel, the link with the least delay.

    source, target = source[links], target[links]
    layer = source // node_count
    is_strict = np.array(topology.cyclic)[layer] & (layer == target // node_count)
    on_cycle = topology.component[source] == topology.component[target]
    return Channels(
        group_starts=np.append(np.flatnonzero(opens_group), len(local_ids)),
        source_group=group[source],
        target_group=group[target],
        source_id=source,
        target_id=target,
        sole_link=np.where(is_sole, links - np.searchsorted(topology.source, source), -1),
        min_delay=np.where(is_strict, topology.min_delay[links], -1.0),
        window=float(topology.min_delay[links][on_cycle].min(initial=np.inf)),
    )
