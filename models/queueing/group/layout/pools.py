"""A node's pools, the servers that break down, and the queues that are matched with pools."""

from typing import Any, NamedTuple

import numpy as np

from ...choices import FINISH, INTERRUPT, NO_PREEMPTION, PREEMPTIONS, SHIFT_ENDS
from ..breakdowns import Server
from ..distributions import BLANK
from ..metrics import UNLIMITED
from ..queues import Queue
from ..records import records
from ..state import CLAIMS, OFFERS, Pool
from .parts import Draft, Numbers, column_of, filled, stream_key


class Needs(NamedTuple):
    """For each station, the fields of its slots that have these names."""

    pool: Numbers
    held: Numbers
    queue: Numbers
    stopped_queue: Numbers
    unit_queue: Numbers


class _Team(NamedTuple):
    servers: int
    preemption: int = NO_PREEMPTION
    shift_end: int = FINISH
    breaks_down: bool = False


class _QueueKind(NamedTuple):
    """Stations whose queues are of one kind share it. Only those for loads name their station."""

    pools: tuple[int, ...]
    is_for_units: bool = False
    station: int = BLANK
    load_min: int = 1
    load_max: int = 1
    load_wait: float = np.inf


def lay_out_pools(draft: Draft) -> Needs:
    """Sets `pool_names`, `pools`, `machines`, `queues` and `links`."""
    node = draft.node
    teams, skills, held = _teams(draft)
    node.pool_names = sorted(teams)
    columns = zip(*(teams[name] for name in node.pool_names), strict=True)
    servers, preemption, shift_end, breaks_down = map(np.array, columns)
    can_stop = (preemption != NO_PREEMPTION) | (shift_end == INTERRUPT)
    is_unlimited = servers == UNLIMITED
    node.pools = records(
        Pool,
        len(teams),
        index=np.arange(len(teams)),
        servers=servers,
        most_servers=servers,
        staff=np.where(is_unlimited, 0, servers),
        unlimited_rows=is_unlimited,
        is_measured=~is_unlimited,
        preemption=preemption,
        shift_end=shift_end,
        can_stop=can_stop,
        breaks_down=breaks_down,
        is_foreseen=~can_stop & ~breaks_down,
        **{heap: draft.entries.add(len(teams)) for heap in ("waiting", "serving", "busy", "idle")},
    )
    _lay_out_machines(draft)
    number = {name: at for at, name in enumerate(node.pool_names)} | {"": BLANK}
    pools_of = [tuple(number[name] for name in names) for names in skills]
    return _lay_out_queues(draft, pools_of, [number[name] for name in held])


def _teams(draft: Draft) -> tuple[dict[str, _Team], list[list[str]], list[str]]:
    """Each pool by name; and for each station, the pools that serve it and the one that it holds."""
    data = draft.data
    teams = {}
    columns = data["pool"], _servers(data), data["preemption"], data["shift_end"], data["uptime"]
    for name, servers, preemption, shift_end, uptime in zip(*columns, strict=True):
        teams[name] = _Team(servers, PREEMPTIONS.index(preemption), SHIFT_ENDS.index(shift_end), uptime != "")
    skills, held = [[name] for name in data["pool"]], [""] * len(data)
    needs = data.table("needs")
    if not len(needs):
        return teams, skills, held
    rows = zip(draft.stations_of(needs), needs["pool"], _servers(needs), needs["is_held"], strict=True)
    for station, name, servers, is_held in rows:
        if is_held:
            held[station] = name
            teams.setdefault(name, _Team(servers))
        else:
            skills[station].append(name)
            teams[name] = teams[skills[station][0]]._replace(servers=servers)
    return teams, skills, held


def _servers(table: Any) -> list[int]:
    servers: list[int] = filled(table["servers"], UNLIMITED).astype(np.int64).tolist()
    return servers


def _lay_out_machines(draft: Draft) -> None:
    """A pool that breaks down is one station's own, and has its name."""
    data, node = draft.data, draft.node
    stations, keys, entries = list[int](), list[str](), list[int]()
    for at in np.flatnonzero(node.pools["breaks_down"]).tolist():
        pool, name = node.pools[at], node.pool_names[at]
        own = draft.entries.add(pool.servers, len(keys))
        draft.entries.fill(pool.idle, own, np.zeros(pool.servers), np.arange(pool.servers) + len(keys))
        entries += own.tolist()
        stations += [draft.station_numbers[name]] * pool.servers
        keys += [stream_key(name, number) for number in range(pool.servers)]
    node.machines = records(Server, len(keys))
    if keys:
        node.machines["entry"] = entries
        node.machines["uptime"] = draft.laws.named(data["uptime"][stations])
        node.machines["repair"] = draft.laws.named(data["repair"][stations])
    draft.streams |= {"uptimes": ("uptime", keys), "repairs": ("repair", keys)}


def _lay_out_queues(draft: Draft, pools_of: list[tuple[int, ...]], held: list[int]) -> Needs:
    """A pool that skills, loads or holding touch has its jobs in queues. Any other keeps them itself."""
    sizes = (column_of(draft.data, name, 1).tolist() for name in ("load_min", "load_max"))
    loads = list(
        zip(*sizes, filled(column_of(draft.data, "load_wait", np.nan), np.inf).tolist(), strict=True)
    )
    matched = set(held)
    for pools, (_, most, _) in zip(pools_of, loads, strict=True):
        if len(pools) > 1 or most > 1:
            matched.update(pools)

    kinds: dict[_QueueKind, int] = {}
    rows = []
    for station, (pools, unit, (least, most, wait)) in enumerate(zip(pools_of, held, loads, strict=True)):
        queue = stopped_queue = unit_queue = BLANK
        if pools[0] in matched:
            queue = stopped_queue = kinds.setdefault(_QueueKind(pools), len(kinds))
        if most > 1:
            queue = kinds.setdefault(_QueueKind(pools, False, station, least, most, wait), len(kinds))
        if unit != BLANK:
            unit_queue = kinds.setdefault(_QueueKind((unit,), is_for_units=True), len(kinds))
        rows.append((pools[0], unit, queue, stopped_queue, unit_queue))
    _link(draft, list(kinds), serving={pool for pools in pools_of for pool in pools})
    return Needs._make(np.array(rows, np.int64).T)


def _link(draft: Draft, kinds: list[_QueueKind], serving: set[int]) -> None:
    node, links = draft.node, list[int]()
    node.queues = records(Queue, len(kinds))
    queues_of: dict[int, list[int]] = {}
    for number, kind in enumerate(kinds):
        queue = node.queues[number]
        queue.jobs, queue.entry = draft.entries.add(1)[0], draft.entries.add(1, number)[0]
        queue.offers = CLAIMS
        if kind.pools[0] in serving:
            queue.offers = OFFERS
        queue.is_for_units, queue.is_for_loads = kind.is_for_units, kind.load_max > 1
        queue.load_min, queue.load_max, queue.load_wait = kind.load_min, kind.load_max, kind.load_wait
        queue.first_pool, queue.pool_count = len(links), len(kind.pools)
        links += kind.pools
        for pool in kind.pools:
            queues_of.setdefault(pool, []).append(number)
    for pool, queues in queues_of.items():
        node.pools[pool].first_queue, node.pools[pool].queue_count = len(links), len(queues)
        links += queues
    node.links = np.array(links, np.int64)
