"""What a replay shows beside the table `visits`: the servers on duty, and the work that is halted."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .group.metrics import UNLIMITED
from .group.node import Group
from .group.state import DOWN, WAITING
from .node import Station

if TYPE_CHECKING:
    from disco_core import Scene


def show(node: Station | Group, simproc: str, scene: "Scene") -> None:
    """The model's `show`."""
    if isinstance(node, Station):
        scene.servers(node.name, node.servers)
        return
    _show_pools(node, scene)
    if node.pools["breaks_down"].any() or node.pools["can_stop"].any():
        _show_halted(node, scene)


def _show_pools(node: Group, scene: "Scene") -> None:
    owners = node.data.derived(_owners)
    counts = zip(node.pools["taken"].tolist(), node.pools["servers"].tolist(), strict=True)
    for name, (taken, servers) in zip(node.pool_names, counts, strict=True):
        if servers >= UNLIMITED:
            servers = 0
        if name in owners:
            scene.servers(owners[name], servers)
        else:
            scene.pool(name, taken, servers)


def _owners(data: Any) -> dict[str, str]:
    """By pool, the station whose servers it is, if that has no other and shares it with none."""
    users = defaultdict(list)
    for key, pool in zip(data["key"].tolist(), data["pool"].tolist(), strict=True):
        users[pool].append(key)
    needs = data.table("needs")
    skilled = set()
    if len(needs):
        for pool in needs["pool"].tolist():
            users.pop(pool, None)
        skilled = set(needs["key"][~needs["is_held"]].tolist())
    return {pool: keys[0] for pool, keys in users.items() if len(keys) == 1 and keys[0] not in skilled}


def _show_halted(node: Group, scene: "Scene") -> None:
    """The jobs that have started, and on which no work is being done."""
    phases = node.jobs["phase"]
    is_interrupted = (phases == WAITING) & ~np.isnan(node.jobs["start"])
    counts = {
        "broken down": _by_station(node, phases == DOWN),
        "interrupted": _by_station(node, is_interrupted),
    }
    for number, key in enumerate(node.station_names):
        texts = [f"{count[number]} {words}" for words, count in counts.items() if count[number]]
        scene.alert(key, ", ".join(texts))


def _by_station(node: Group, is_counted: NDArray[np.bool_]) -> Counter[int]:
    slots = node.jobs["slot"][is_counted]
    return Counter(node.slots["station"][slots].tolist())
