"""Which servers have failed to reach each other, so that no replication is spread over them again."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator, Sequence

from disco_core.cluster.membership import WorkerInfo
from disco_core.replication.pool.outcome import Outcome

REMEMBERED_S = 600.0

_OUT_OF_REACH = re.compile(r"The worker at (\S+) was out of reach")


class Reach:
    """Which servers cannot reach each other. It forgets after REMEMBERED_S: the network may be mended."""

    def __init__(self) -> None:
        self._cut_at: dict[frozenset[str], float] = {}

    def learn(self, members: Sequence[WorkerInfo]) -> None:
        """Notes the cuts that the workers of an ended attempt met. All of them are still in the cluster."""
        servers = {worker.address: worker.server for worker in members}
        for worker in members:
            address = _unreached(worker.outcome)
            if address in servers and servers[address] != worker.server:
                self._cut_at[frozenset((worker.server, servers[address]))] = time.monotonic()

    def groups(self, servers: Iterable[str]) -> Iterator[set[str]]:
        """Sets of servers with no cut among them: all at once if there is none, or else one around each."""
        names = sorted(set(servers))
        since = time.monotonic() - REMEMBERED_S
        cuts = {pair for pair, cut_at in self._cut_at.items() if cut_at > since}
        if not any(pair.issubset(names) for pair in cuts):
            yield set(names)
            return
        for first in names:
            group = {first}
            for name in names:
                if not any(frozenset((name, member)) in cuts for member in group):
                    group.add(name)
            yield group


def _unreached(outcome: Outcome | None) -> str:
    """The address that a worker gave up on; empty if it ended in another way."""
    if outcome is None or outcome.ending != "link_lost":
        return ""
    match = _OUT_OF_REACH.search(outcome.message)
    if match is None:
        return ""
    return match[1]
