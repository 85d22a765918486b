"""Who may send to whom, and the order in which simprocs that are due together are called."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.errors import InputError

Ids = NDArray[np.int32]
_MAX_REPORTED = 20
_ARRAYS = ("source", "target", "min_delay", "component", "depth")


@dataclass(frozen=True, eq=False)
class Topology:
    """The links between simprocs. A simproc's id is `layer * len(nodes) + node`.

    Nodes are sorted by name, so ids order senders as a batch of events needs them. Links are sorted
    by source, then by the target's (node, simproc) names. Simprocs on a common cycle share a
    `component`; `depth` is the longest path of components that leads to one within its layer.
    """

    nodes: tuple[str, ...]
    simprocs: tuple[str, ...]
    cyclic: tuple[bool, ...]
    source: Ids
    target: Ids
    min_delay: NDArray[np.float64]
    component: Ids
    depth: Ids

    @classmethod
    def build(
        cls,
        nodes: Sequence[str],
        simprocs: Sequence[str],
        cyclic: Sequence[bool],
        source: ArrayLike,
        target: ArrayLike,
        min_delay: ArrayLike,
    ) -> Topology:
        """Orders the links. Raises InputError naming the cycles in layers that are not cyclic."""
        count = len(nodes)
        sources, targets = np.asarray(source, np.int32), np.asarray(target, np.int32)
        by_name = np.argsort(sorted(range(len(simprocs)), key=simprocs.__getitem__))
        size = count * len(simprocs)
        rank = (by_name[:, None] + np.arange(count) * len(simprocs)).ravel()
        # Links come nearly in order, and then a stable sort of one key takes linear time.
        order = np.argsort(sources * np.int64(size) + rank[targets], kind="stable")
        sources, targets = sources[order], targets[order]
        component = _components(size, sources, targets)

        looped = component[sources] == component[targets]
        forbidden = looped & ~np.asarray(cyclic, bool)[sources // count]
        if forbidden.any():
            following = dict(zip(sources[forbidden].tolist(), targets[forbidden].tolist(), strict=True))
            starts = np.unique(component[sources[forbidden]])[:_MAX_REPORTED].tolist()
            raise InputError(
                *(
                    f'Simproc "{simprocs[start // count]}" has a cycle: '
                    f"{' → '.join(nodes[member % count] for member in _cycle(following, start))}. "
                    "Remove an edge, or set cyclic: true in model.yml."
                    for start in starts
                )
            )
        onward = ~looped & (sources // count == targets // count)
        depth = _depths(len(component), component[sources[onward]], component[targets[onward]])[component]
        delays = np.asarray(min_delay, np.float64)[order]
        return cls(tuple(nodes), tuple(simprocs), tuple(cyclic), sources, targets, delays, component, depth)

    @cached_property
    def order(self) -> Ids:
        """Ids by rank: by layer, upstream before downstream, with the members of a cycle together."""
        ids = np.arange(len(self.depth))
        return np.lexsort((self.component, self.depth, ids // len(self.nodes))).astype(np.int32)

    def inseparable(self) -> tuple[Ids, Ids]:
        """Pairs of nodes that must share a worker: their link lies on a cycle and has no minimum delay."""
        bound = (self.component[self.source] == self.component[self.target]) & (self.min_delay == 0)
        return self.source[bound] % len(self.nodes), self.target[bound] % len(self.nodes)

    def names(self, simproc_id: int) -> tuple[str, str]:
        """The (node, simproc) that an id stands for."""
        layer, node = divmod(simproc_id, len(self.nodes))
        return self.nodes[node], self.simprocs[layer]

    def predecessors(self, simproc_id: int) -> list[tuple[str, str]]:
        sources, starts = self._inbound
        return sorted(map(self.names, sources[starts[simproc_id] : starts[simproc_id + 1]].tolist()))

    @cached_property
    def _inbound(self) -> tuple[Ids, NDArray[np.intp]]:
        order = np.argsort(self.target)
        return self.source[order], np.searchsorted(self.target[order], np.arange(len(self.depth) + 1))

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        buffer.write(json.dumps([self.nodes, self.simprocs, self.cyclic]).encode() + b"\n")
        for name in _ARRAYS:
            np.save(buffer, getattr(self, name))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Topology:
        buffer = io.BytesIO(data)
        nodes, simprocs, cyclic = map(tuple, json.loads(buffer.readline()))
        return cls(nodes, simprocs, cyclic, *(np.load(buffer) for _ in _ARRAYS))


def _components(size: int, sources: Ids, targets: Ids) -> Ids:
    """Labels each strongly connected component with its lowest id."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(size, size))
    labels = connected_components(links, connection="strong")[1]
    lowest = np.unique(labels, return_index=True)[1]
    return np.asarray(lowest[labels], np.int32)


def _cycle(following: dict[int, int], at: int) -> list[int]:
    """The closed walk that one ends up in, going on from `at`."""
    seen: dict[int, int] = {}
    while at not in seen:
        seen[at] = len(seen)
        at = following[at]
    return [*list(seen)[seen[at] :], at]


def _depths(size: int, sources: Ids, targets: Ids) -> Ids:
    """The longest path to each vertex of a DAG."""
    order = np.argsort(sources, kind="stable")
    starts = np.searchsorted(sources[order], np.arange(size + 1)).tolist()
    successors = targets[order].data  # As a list, it would take ten times the memory.
    waiting = np.bincount(targets, minlength=size).tolist()
    depth = [0] * size
    ready = [vertex for vertex in range(size) if not waiting[vertex]]
    for vertex in ready:  # First in, first out: a vertex's deepest predecessor is the last to free it.
        for successor in successors[starts[vertex] : starts[vertex + 1]]:
            waiting[successor] -= 1
            if not waiting[successor]:
                depth[successor] = depth[vertex] + 1
                ready.append(successor)
    return np.array(depth, np.int32)
