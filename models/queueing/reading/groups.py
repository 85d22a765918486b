"""The engine's tables for any other network. Stations that act at one epoch form a group, which is a node.

What only a further rule needs, a column or a table, is there only if the network has that rule.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..choices import DEFAULT_CLASS, SERVED
from ..laws import stored
from .cells import Columns, as_texts, blank_if_infinite, period_of
from .entrances import Entrances
from .itineraries import NO_ROW
from .paths import Paths, Slot
from .refusals import NEEDS_SERVICE
from .tables import Tables

_NEEDS_OWN_SERVICE = (
    "it needs one, as the other rows have. Or give its station a service, for jobs that bring none"
)


class Groups:
    """Making one adds to the source's problems if some job would lack a service."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._stations = tables, tables.stations
        self._keys, self._held = self._stations["station"], self._stations["holds"]
        self._pools = [names or (key,) for key, names in zip(self._keys, tables.skills, strict=True)]
        self._blocks = self._stations["when_full"] == "block"
        self._chooses = self._stations["choose"] == "shortest"
        self._rows = rows = Entrances(tables)
        paths = Paths(tables, rows.slots_of(~rows.is_step), rows.slots_of(rows.is_step))
        self._settings = {slot: paths.settings(slot) for slot in paths.turns}
        self._turns = [(slot, turn) for slot, turns in paths.turns.items() for turn in turns]
        self._detours = [turn for _, turn in self._turns if turn.outcome != SERVED]
        self._leader = self._leaders()
        counts, self._number = Counter[int](), dict[Slot, int]()
        for slot in self._settings:
            self._number[slot] = counts[self._leader[slot.station]]
            counts[self._leader[slot.station]] += 1
        self._require_services()

    def tables(self) -> dict[str, Columns]:
        shifts, fixed = self._shifts()
        rows = self._rows
        slot = np.array([self._number[slot] for slot in rows.slots], np.int64)[rows.slot]
        tables = {
            "vertices": {
                "key": self._keys,
                "node_type": ["group"] * len(self._keys),
                "group": self._keys[self._leader],
            },
            "edges": self._edges(),
            "members": self._members(fixed, has_rosters=bool(len(shifts["key"]))),
            "slots": self._slots(),
            "turns": self._turn_table(),
            "sources": {"key": self._keys[rows.station], "slot": slot} | rows.columns,
            "shifts": shifts,
        }
        needs = self._needs(fixed)
        if len(needs["key"]):
            tables["needs"] = needs
        if rows.is_step.any():
            tables["sources"], tables["steps"] = self._split_steps(tables["sources"])
        return tables

    def _ties(self) -> Iterator[tuple[int, int]]:
        """The pairs of stations of which one may act on the other within an epoch."""
        first_user: dict[str, int] = {}
        for station, (names, held) in enumerate(zip(self._pools, self._held, strict=True)):
            for name in filter(None, (*names, held)):
                yield station, first_user.setdefault(name, station)
        for slot, turn in self._turns:
            if turn.outcome != SERVED or self._blocks[turn.target.station] or self._chooses[slot.station]:
                yield slot.station, turn.target.station
        for origin, target in self._rows.moves():
            if self._blocks[target]:
                yield origin, target

    def _leaders(self) -> NDArray[np.int64]:
        """For each station, the one that its group is named after: the first by name."""
        group_of = [[station] for station in range(len(self._keys))]
        for one, other in self._ties():
            smaller, larger = sorted((group_of[one], group_of[other]), key=len)
            if smaller is not larger:
                larger += smaller
                for station in smaller:
                    group_of[station] = larger
        leaders = np.zeros(len(self._keys), np.int64)
        for station, group in enumerate(group_of):
            if station == group[0]:
                leaders[group] = min(group, key=self._keys.__getitem__)
        return leaders

    def _require_services(self) -> None:
        """Where other rows of arrivals bring a service to a station, the row without one is at fault."""
        rows = self._rows
        has_own = np.array([bool(self._settings[slot]["service"]) for slot in rows.slots], bool)
        lacks = ~rows.brings_service & ~has_own[rows.slot]
        is_gap = lacks & np.isin(rows.station, rows.station[rows.brings_service])
        is_gap[: rows.short_rows] = False
        self._tables.arrivals.reject(is_gap[rows.short_rows :], "service", _NEEDS_OWN_SERVICE)

        needy = {*rows.slots_of(lacks & ~is_gap), *(turn.target for _, turn in self._turns)}
        lacking = {slot.station: slot.kind for slot in sorted(needy) if not self._settings[slot]["service"]}

        def why(row: int) -> str:
            if lacking[row] == DEFAULT_CLASS:
                return NEEDS_SERVICE
            return f'jobs of the class "{lacking[row]}" come here with none, so {NEEDS_SERVICE}'

        self._stations.reject(np.array(list(lacking), np.int64), "service", why)

    def _members(self, fixed: dict[str, float], has_rosters: bool) -> Columns:
        stations, count = self._stations, len(self._keys)
        pools = [names[0] for names in self._pools]
        servers = np.where(stations["pool"] == "", stations["servers"], [fixed[name] for name in pools])
        members = {
            "key": self._keys,
            "number": np.argsort(np.argsort(self._keys)),
            "pool": as_texts(pools),
            "servers": blank_if_infinite(servers),
            "capacity": blank_if_infinite(stations["capacity"]),
            "blocks": self._blocks,
            **{name: stations[name] for name in ("preemption", "shift_end")},
            **{name: as_texts(self._tables.laws(stations, name).as_texts()) for name in ("uptime", "repair")},
            "station_count": np.full(count, count),
            "has_classes": np.full(count, len({slot.kind for slot in self._settings}) > 1),
            "metrics": [" ".join(self._metrics(has_rosters))] * count,
        }
        rules = self._rules()
        if rules - {"stoppages"}:
            members["rules"] = [" ".join(sorted(rules))] * count
        if "loads" in rules:
            members["load_min"], members["load_max"] = (
                each.astype(np.int64) for each in self._tables.load_sizes
            )
            members["load_wait"] = blank_if_infinite(stations["load_wait"]).astype(float)
        if "choices" in rules:
            members["chooses"] = self._chooses
        return members

    def _rules(self) -> set[str]:
        """Those that are compiled only for a network that has them."""
        is_used = {
            "stoppages": (self._blocks | ~self._is_foreseen()).any(),
            "skills": any(len(names) > 1 for names in self._pools),
            "loads": (self._tables.load_sizes[1] > 1).any(),
            "holds": any(self._held),
            "detours": bool(self._detours),
            "choices": self._chooses.any(),
            "steps": self._rows.is_step.any(),
        }
        return {rule for rule in is_used if is_used[rule]}

    def _metrics(self, has_rosters: bool) -> list[str]:
        """Those to keep that a run need not come to log. The others could only be 0."""
        sources = self._rows.columns
        has_room, is_supply = np.isfinite(self._stations["capacity"]), sources["is_supply"]
        can_lose = ~self._blocks
        can_lose[self._rows.station[~is_supply & ~self._rows.is_later]] = True
        can_lose[[turn.target.station for turn in self._detours]] = True
        has_periods = any((sources[name] > 0).any() for name in ("begin", "end", "every"))
        can_abandon = "patience" in sources or any(each["patience"] for each in self._settings.values())
        wanted = {
            "entered completed losses unfinished jobs_in_system jobs_waiting throughput utilisation": True,
            "loss_share": (has_room & can_lose).any(),
            "baulks baulk_share": any(each["baulk_at"] for each in self._settings.values()),
            "abandonments abandon_share": can_abandon,
            "blocked_share": (has_room & self._blocks).any(),
            "down_share": self._tables.laws(self._stations, "uptime").is_given.any(),
            "output": is_supply.any(),
            "servers_on_duty": has_rosters or has_periods,
        }
        return [names for names, is_wanted in wanted.items() if is_wanted]

    def _needs(self, fixed: dict[str, float]) -> Columns:
        """A row for each pool that a station needs beyond its first."""
        needs = []
        for key, names, held in zip(self._keys, self._pools, self._held, strict=True):
            needs += [(key, name, False) for name in names[1:]]
            if held:
                needs.append((key, held, True))
        return {
            "key": as_texts([key for key, _, _ in needs]),
            "pool": as_texts([name for _, name, _ in needs]),
            "servers": blank_if_infinite(np.array([fixed[name] for _, name, _ in needs], float)),
            "is_held": np.array([is_held for _, _, is_held in needs], bool),
        }

    def _slots(self) -> Columns:
        slots, settings = self._settings.keys(), self._settings.values()
        return {
            "key": as_texts([self._keys[slot.station] for slot in slots]),
            "slot": np.array(list(self._number.values()), np.int64),
            "class": as_texts([slot.kind for slot in slots]),
            **{
                name: as_texts([each[name] for each in settings])
                for name in ("service", "patience", "baulk_at")
            },
            "priority": np.array([each["priority"] for each in settings], float),
            "target_wait": blank_if_infinite(np.array([each["target_wait"] for each in settings], float)),
        }

    def _turn_table(self) -> Columns:
        origin = np.array([slot.station for slot, _ in self._turns], np.int64)
        turns = [turn for _, turn in self._turns]
        target = np.array([turn.target.station for turn in turns], np.int64)
        outcome = np.array([turn.outcome for turn in turns], np.int64)
        table = {
            "key": as_texts(self._keys[origin]),
            "slot": np.array([self._number[slot] for slot, _ in self._turns], np.int64),
            "target": as_texts(self._keys[target]),
            "target_slot": np.array([self._number[turn.target] for turn in turns], np.int64),
            "probability": np.array([turn.probability for turn in turns], float),
            "threshold": np.array([turn.threshold for turn in turns], float),
            "blocks": self._blocks[target] & (origin != target) & (outcome == SERVED),
        }
        if self._detours:
            table["outcome"] = outcome
        return table

    def _split_steps(self, columns: Columns) -> tuple[Columns, Columns]:
        """The sources without the later steps, and all steps. A step goes by its place among its group's."""
        rows = self._rows
        steps = np.flatnonzero(rows.is_step)
        group = self._leader[rows.station[steps]]
        order = np.argsort(group, kind="stable")
        number = np.full(len(rows.station), NO_ROW)
        number[steps[order]] = np.arange(len(steps)) - np.searchsorted(group[order], group[order])
        sources = {name: cells[~rows.is_later] for name, cells in (columns | {"step": number}).items()}

        following, is_later = rows.following[steps], rows.is_later[steps]
        goes_on = following != NO_ROW
        table = {
            "key": columns["key"][steps],
            "slot": columns["slot"][steps],
            "source": (np.cumsum(~rows.is_later) - 1)[rows.first[steps]],
            "is_later": is_later,
            # A first step has its service from its source.
            "service": as_texts(np.where(is_later, columns["service"][steps], "")),
            "service_value": np.where(is_later, columns["service_value"][steps], np.nan),
            "target": as_texts(np.where(goes_on, columns["key"][following], "")),
            "target_slot": columns["slot"][following],
            "target_step": number[following],
            "blocks": goes_on & self._blocks[rows.station[following]],
        }
        if "patience" in columns:
            table["patience"] = columns["patience"][steps]
        return sources, table

    def _is_foreseen(self) -> NDArray[np.bool_]:
        """By station: whether a service's end is known at its start."""
        stations = self._stations
        can_stop = (stations["preemption"] != "none") | (stations["shift_end"] == "interrupt")
        is_foreseen: NDArray[np.bool_] = ~can_stop & ~self._tables.laws(stations, "uptime").is_given
        return is_foreseen

    def _edges(self) -> Columns:
        """A job that cannot be stopped is sent on as it starts. That lets workers share a cycle."""
        has_own_time = self._tables.load_sizes[1] > 1
        has_own_time[self._rows.station[self._rows.brings_service]] = True
        has_least = self._is_foreseen() & ~has_own_time
        shares, delays = defaultdict[tuple[int, int], float](float), dict[tuple[int, int], float]()
        for slot, turn in self._turns:
            if turn.outcome != SERVED:
                continue
            least = 0.0
            if has_least[slot.station]:
                least = stored(self._settings[slot]["service"]).least
            edge = slot.station, turn.target.station
            shares[edge] = max(shares[edge], turn.probability)
            delays[edge] = min(delays.get(edge, least), least)
        for edge in self._rows.moves():
            shares[edge], delays[edge] = 1.0, 0.0
        return {
            "simproc": ["jobs"] * len(shares),
            "source_key": [self._keys[origin] for origin, _ in shares],
            "target_key": [self._keys[target] for _, target in shares],
            "weight": np.array(list(shares.values()), float),
            "min_delay": np.array(list(delays.values()), float),
        }

    def _shifts(self) -> tuple[Columns, dict[str, float]]:
        """The rows with a period, each under one of its pool's stations; and each pool's other servers."""
        pools, fixed = self._tables.pools, defaultdict[str, float](float)
        period = period_of(pools)
        station_of: dict[str, str] = {}
        for key, names, held in zip(self._keys, self._tables.skills, self._held, strict=True):
            station_of |= dict.fromkeys((*names, held), key)
        is_used = np.array([name in station_of for name in pools["pool"]], bool)
        is_fixed = (period["begin"] == 0) & np.isnan(period["end"]) & np.isnan(period["every"])
        for name, servers in zip(pools["pool"][is_fixed], pools["servers"][is_fixed].tolist(), strict=True):
            fixed[name] += servers
        rows = is_used & ~is_fixed
        names = pools["pool"][rows]
        shifts = {"key": as_texts([station_of[name] for name in names]), "pool": as_texts(names)}
        columns = period | {"servers": blank_if_infinite(pools["servers"])}
        return shifts | {name: cells[rows] for name, cells in columns.items()}, fixed
