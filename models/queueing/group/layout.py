"""Turns a node's rows of the scenario into the records that its compiled code works on."""

from collections import Counter
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..choices import DEFAULT_CLASS, INTERRUPT, NO_PREEMPTION, PREEMPTIONS, SHIFT_ENDS
from ..laws import CONSTANT, EMPIRICAL, EXPONENTIAL, SEQUENCE, stored
from .breakdowns import Server
from .calendars import Calendars, Row
from .distributions import BLANK, Law
from .heaps import Entry
from .metrics import METRICS, UNLIMITED
from .records import Records, records
from .state import ARRIVALS, READY, SHIFTS, Job, Pool, Route, Slot, Station

Numbers = NDArray[np.int64]


def lay_out(node: Calendars) -> None:
    """Gives the node all its attributes."""
    laws, entries = _Laws(), _Entries()
    _stations(node, entries)
    pool_of = _pools(node, laws, entries)
    keys = _slots(node, laws, pool_of)
    _shifts(node, entries)
    _sources(node, laws, entries, keys)
    node.laws, node.values, node.thresholds = laws.finish()
    node.entries, node.jobs = entries.finish(), records(Job, 0)
    node.serial, node.unused_job, node.changed_slot, node.unsettled_pool = 0, BLANK, BLANK, BLANK
    for number in range(len(node.machines)):
        server = node.machines[number]
        server.uptime_left = node._draw(server.uptime, node.uptimes[number], True)


class _Laws:
    """Numbers the uses of distributions. Those of one text share a law, unless they keep a place in it."""

    def __init__(self) -> None:
        self._parts: list[Any] = [records(Law, 0)]
        self._count = 0
        self._values: list[float] = []
        self._thresholds: list[float] = []
        self._fields: dict[str, tuple[float, ...]] = {}

    def named(self, texts: NDArray[Any]) -> Numbers:
        numbers, shared, fresh = np.full(len(texts), BLANK), dict[str, int](), list[tuple[float, ...]]()
        given = np.flatnonzero(texts != "")
        for at, text in zip(given.tolist(), texts[given].tolist(), strict=True):
            if text not in shared or text.startswith("sequence"):
                shared[text] = self._count + len(fresh)
                fresh.append(self._fields.get(text) or self._describe(text))
            numbers[at] = shared[text]
        self._add(np.array(fresh, self._parts[0].dtype))
        return numbers

    def simple(self, kind: int, firsts: NDArray[Any]) -> Numbers:
        """Laws with one parameter, which may be millions. NaN gives none."""
        is_given = ~np.isnan(firsts)
        numbers = np.where(is_given, self._count + np.cumsum(is_given) - 1, BLANK)
        self._add(records(Law, int(is_given.sum()), kind=kind, first=firsts[is_given]))
        return numbers

    def choice(self, thresholds: list[float], values: tuple[float, ...] = ()) -> int:
        """Where these thresholds start."""
        self._thresholds += thresholds
        self._values += values or thresholds
        return len(self._values) - len(thresholds)

    def finish(self) -> tuple[Any, NDArray[np.float64], NDArray[np.float64]]:
        laws = np.concatenate(self._parts, dtype=self._parts[0].dtype)
        return laws, np.array(self._values, float), np.array(self._thresholds, float)

    def _add(self, laws: Any) -> None:
        if len(laws):
            self._parts.append(laws)
            self._count += len(laws)

    def _describe(self, text: str) -> tuple[float, ...]:
        law, start = stored(text), 0
        if law.kind in (EMPIRICAL, SEQUENCE):
            sums = list(accumulate(law.weights or [1.0] * len(law.numbers)))
            start = self.choice([part / sums[-1] for part in sums], law.numbers)
        self._fields[text] = law.kind, *law.arguments, start, len(law.numbers), 0
        return self._fields[text]


class _Entries:
    """Numbers the heaps and the entries that exist from the start."""

    def __init__(self) -> None:
        self._owners = [np.zeros(READY + 1, np.int64)]
        self._count = READY + 1
        self._filled: list[tuple[int, Numbers, Any, Any]] = []

    def add(self, count: int, first_owner: int = 0) -> Numbers:
        self._owners.append(np.arange(count) + first_owner)
        self._count += count
        return np.arange(self._count - count, self._count)

    def fill(self, heap: int, entries: Numbers, first: NDArray[Any], second: NDArray[Any]) -> None:
        """Each entry becomes the only child of the one before, so that taking them in turn costs little."""
        order = np.lexsort((second, first))
        order = order[first[order] < np.inf]
        if len(order):
            self._filled.append((heap, entries[order], first[order], second[order]))

    def finish(self) -> Records[Entry]:
        entries = records(Entry, self._count, first=np.inf, owner=np.concatenate(self._owners))
        for heap, chain, first, second in self._filled:
            parents = np.append(heap, chain[:-1])
            entries["first"][chain], entries["second"][chain] = first, second
            entries["first"][heap] = first[0]
            entries["child"][parents], entries["previous"][chain] = chain, parents
        return entries


def _stations(node: Calendars, entries: _Entries) -> None:
    data, count = node.data, len(node.data)
    node.station_names, node.station_count = data["key"].tolist(), int(data["station_count"][0])
    node.stations = records(
        Station,
        count,
        number=data["number"],
        capacity=_or(data["capacity"], np.inf),
        blocked=entries.add(count),
        entry=entries.add(count),
    )
    node.kept = sorted(data["metrics"][0].split())
    node.keeps = np.array([metric in node.kept for metric in METRICS])


def _pools(node: Calendars, laws: _Laws, entries: _Entries) -> Numbers:
    """Returns each station's pool."""
    data = node.data
    names, first, pool_of = np.unique(data["pool"], return_index=True, return_inverse=True)
    preemption = np.array([PREEMPTIONS.index(word) for word in data["preemption"][first]])
    shift_end = np.array([SHIFT_ENDS.index(word) for word in data["shift_end"][first]])
    servers = _or(data["servers"][first], UNLIMITED).astype(np.int64)
    can_stop, breaks_down = (
        (preemption != NO_PREEMPTION) | (shift_end == INTERRUPT),
        data["uptime"][first] != "",
    )
    node.pool_names, node.server_time = names.tolist(), np.zeros((len(names), 3))
    node.pools = records(
        Pool,
        len(names),
        servers=servers,
        most_servers=servers,
        preemption=preemption,
        shift_end=shift_end,
        can_stop=can_stop,
        breaks_down=breaks_down,
        is_foreseen=~can_stop & ~breaks_down,
        **{heap: entries.add(len(names)) for heap in ("waiting", "serving", "busy", "idle")},
    )

    station = np.repeat(first, servers * breaks_down)
    own, keys = entries.add(len(station)), list[str]()
    for pool in np.flatnonzero(breaks_down).tolist():
        numbers = np.arange(len(keys), len(keys) + servers[pool])
        entries.fill(node.pools[pool].idle, own[numbers], np.zeros(len(numbers)), numbers)
        keys += [_key(names[pool], number) for number in range(servers[pool])]
    uptime, repair = (laws.named(data[column][station]) for column in ("uptime", "repair"))
    node.machines = records(Server, len(station), entry=own, uptime=uptime, repair=repair)
    node.uptimes, node.repairs = node.stream("uptime", keys), node.stream("repair", keys)
    return pool_of


def _slots(node: Calendars, laws: _Laws, pool_of: Numbers) -> list[str]:
    """Returns the keys of their streams. The default class has those of a plain station."""
    slots, turns = node.data.table("slots"), node.data.table("turns")
    place = {name: number for number, name in enumerate(node.station_names)}
    station = np.array([place[name] for name in slots["key"]], np.int64)
    node.class_names = slots["class"].tolist()
    classes = sorted(set(node.class_names)) if node.data["has_classes"][0] else []
    node.names = [*METRICS, *(f"{metric}[{name}]" for name in classes for metric in METRICS)]
    offsets = {name: number * len(METRICS) for number, name in enumerate(classes, 1)}

    counts = np.bincount(turns["slot"].astype(np.int64), minlength=len(slots))
    starts, thresholds = np.cumsum(counts) - counts, turns["threshold"].tolist()
    node.slots = records(
        Slot,
        len(slots),
        station=station,
        pool=pool_of[station],
        priority=slots["priority"],
        target_wait=_or(slots["target_wait"], np.inf),
        first_route=starts,
        route_count=counts,
        thresholds=[
            laws.choice(thresholds[start : start + count]) if count and thresholds[start] < 1 else BLANK
            for start, count in zip(starts.tolist(), counts.tolist(), strict=True)
        ],
        names=[offsets.get(name, 0) for name in node.class_names],
        **{column: laws.named(slots[column]) for column in ("service", "patience", "baulk_at")},
    )

    edges = node.data.outbound("jobs")
    successors = {name: number for number, (name, _) in enumerate(node.successors("jobs"))} | {
        node.name: BLANK
    }
    node_of = dict(zip(edges["target_key"], edges["target_node"], strict=True))
    successor = [successors[node_of[target]] for target in turns["target"]]
    node.routes = records(
        Route, len(turns), slot=turns["target_slot"], blocks=turns["blocks"], successor=successor
    )

    pairs = zip(slots["key"], node.class_names, strict=True)
    keys = [name if kind == DEFAULT_CLASS else _key(name, kind) for name, kind in pairs]
    node.services, node.routings = node.stream("service", keys), node.stream("routing", keys)
    node.patiences, node.baulks = node.stream("patience", keys), node.stream("baulking", keys)
    node.batches, node.own_services = node.stream("batch", keys), node.stream("own service", keys)
    return keys


def _shifts(node: Calendars, entries: _Entries) -> None:
    shifts = node.data.table("shifts")
    node.shifts, opens = _periods(shifts, entries)
    node.shifts["place"][:] = np.searchsorted(np.array(node.pool_names, object), shifts["pool"])
    node.shifts["size"][:] = shifts["servers"]
    entries.fill(SHIFTS, node.shifts["entry"], opens, np.ones(len(shifts)))


def _sources(node: Calendars, laws: _Laws, entries: _Entries, keys: list[str]) -> None:
    table = node.data.table("sources")
    sources, opens = _periods(table, entries)
    rate, is_supply = table["rate"].astype(float), table["is_supply"].astype(bool)
    sources["place"][:] = table["slot"]
    for field, column in (("size", "batch"), ("service", "service"), ("gap", "interarrival")):
        sources[field][:] = np.maximum(
            laws.named(table[column]), laws.simple(CONSTANT, table[f"{column}_value"])
        )
    poisson = laws.simple(EXPONENTIAL, 1 / np.where(rate > 0, rate, np.nan))
    sources["gap"][:] = np.maximum(sources["gap"], poisson)
    sources["is_open"][:] = sources["gap"] == BLANK
    entries.fill(
        ARRIVALS, sources["entry"], np.where(is_supply | (rate == 0), np.inf, opens), np.arange(len(table))
    )

    # With a stream for each row, a change in one hour's rate leaves the other hours' arrivals alone.
    flowing, earlier, row_keys = np.flatnonzero(~sources["is_open"] | (rate == 0)), Counter[int](), []
    for slot in sources["place"][flowing].tolist():
        row_keys.append(_key(keys[slot], "row", earlier[slot]) if earlier[slot] else keys[slot])
        earlier[slot] += 1
    sources["stream"][flowing] = np.arange(len(flowing))
    node.sources, node.supplies, node.gaps = (
        sources,
        np.flatnonzero(is_supply),
        node.stream("arrivals", row_keys),
    )


def _periods(table: Any, entries: _Entries) -> tuple[Records[Row], NDArray[Any]]:
    """The rows, and when each first opens. A period that wraps round is under way at epoch 0."""
    begin, end, every = table["begin"], _or(table["end"], np.inf), _or(table["every"], 0)
    end = np.where((every > 0) & (end >= every), 0, end)
    wraps = (every > 0) & (end <= begin)
    is_under_way = wraps & (end > 0)
    rows = records(
        Row, len(table), begin=begin, end=end, every=every, wraps=wraps, entry=entries.add(len(table))
    )
    rows["turn"][is_under_way] = -1
    return rows, np.where(is_under_way, 0, begin)


def _or(numbers: NDArray[Any], blank: float) -> NDArray[Any]:
    return np.where(np.isnan(numbers), blank, numbers)


def _key(*parts: object) -> str:
    return "\x1f".join(map(str, parts))
