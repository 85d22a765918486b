"""The engine's tables for any other network. Stations that act at one epoch form a group, which is a node."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.scenario import Sheet

from ..choices import DEFAULT_CLASS
from ..laws import stored
from .paths import Paths, Slot
from .refusals import NEEDS_SERVICE
from .tables import Tables

Columns = dict[str, Any]

_NEEDS_OWN_SERVICE = (
    "it needs one, as the other rows have. Or give its station a service, for jobs that bring none"
)


class Groups:
    """Making one adds to the source's problems if some job would lack a service."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._stations = tables, tables.stations
        self._keys = self._stations["station"]
        self._pools = np.where(self._stations["pool"] == "", self._keys, self._stations["pool"])
        self._blocks = self._stations["when_full"] == "block"
        self._sources, station, kind = _sources(tables)
        encoded = pa.array(kind, pa.string()).dictionary_encode()
        kinds = encoded.dictionary.to_pylist()
        codes, self._entrance_of = np.unique(
            station * len(kinds) + encoded.indices.to_numpy(), return_inverse=True
        )
        self._entrances = [Slot(code // len(kinds), kinds[code % len(kinds)]) for code in codes.tolist()]
        paths = Paths(tables, self._entrances)
        self._turns, self._settings = paths.turns, {slot: paths.settings(slot) for slot in paths.turns}
        self._leader = self._leaders()
        counts, self._number = Counter[int](), dict[Slot, int]()
        for slot in self._turns:
            self._number[slot] = counts[self._leader[slot.station]]
            counts[self._leader[slot.station]] += 1
        self._brings_service = (self._sources["service"] != "") | ~np.isnan(self._sources["service_value"])
        self._require_services()

    def tables(self) -> dict[str, Columns]:
        shifts, fixed = self._shifts()
        station = np.array([slot.station for slot in self._entrances], np.int64)[self._entrance_of]
        slot = np.array([self._number[slot] for slot in self._entrances], np.int64)[self._entrance_of]
        return {
            "vertices": {
                "key": self._keys,
                "node_type": ["group"] * len(self._keys),
                "group": self._keys[self._leader],
            },
            "edges": self._edges(),
            "members": self._members(fixed, has_rosters=bool(len(shifts["key"]))),
            "slots": self._slots(),
            "turns": self._turn_table(),
            "sources": {"key": self._keys[station], "slot": slot} | self._sources,
            "shifts": shifts,
        }

    def _leaders(self) -> NDArray[np.int64]:
        """For each station, the one that its group is named after: the first by name."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(self._keys)
        _, first, pool = np.unique(self._pools, return_index=True, return_inverse=True)
        ties = [*enumerate(first[pool].tolist())]
        for slot, turns in self._turns.items():
            ties += [
                (slot.station, turn.target.station) for turn in turns if self._blocks[turn.target.station]
            ]
        links = coo_array((np.ones(len(ties)), tuple(np.transpose(ties))), (count, count))
        group, by_name = connected_components(links, directed=False)[1], np.argsort(self._keys)
        leaders: NDArray[np.int64] = by_name[np.unique(group[by_name], return_index=True)[1]][group]
        return leaders

    def _require_services(self) -> None:
        """Where other rows of arrivals bring a service to a station, the row without one is at fault."""
        arrivals = self._tables.arrivals
        station = np.array([slot.station for slot in self._entrances], np.int64)[self._entrance_of]
        has_own = np.array([bool(self._settings[slot]["service"]) for slot in self._entrances], bool)
        lacks = ~self._brings_service & ~has_own[self._entrance_of]
        first_row = len(lacks) - len(arrivals)  # Those before it stand for cells of the stations.
        is_gap = lacks & np.isin(station, station[self._brings_service])
        is_gap[:first_row] = False
        arrivals.reject(is_gap[first_row:], "service", _NEEDS_OWN_SERVICE)

        needy = {self._entrances[at] for at in np.unique(self._entrance_of[lacks & ~is_gap]).tolist()}
        needy |= {turn.target for turns in self._turns.values() for turn in turns}
        lacking = {slot.station: slot.kind for slot in sorted(needy) if not self._settings[slot]["service"]}

        def why(row: int) -> str:
            whose = f'jobs of the class "{lacking[row]}" come here with none, so '
            return (whose if lacking[row] != DEFAULT_CLASS else "") + NEEDS_SERVICE

        self._stations.reject(np.array(list(lacking), np.int64), "service", why)

    def _members(self, fixed: dict[str, float], has_rosters: bool) -> Columns:
        stations, count = self._stations, len(self._keys)
        servers = np.where(
            stations["pool"] == "", stations["servers"], [fixed[name] for name in stations["pool"]]
        )
        return {
            "key": self._keys,
            "number": np.argsort(np.argsort(self._keys)),
            "pool": self._pools,
            "servers": _blank_if_infinite(servers),
            "capacity": _blank_if_infinite(stations["capacity"]),
            "blocks": self._blocks,
            **{name: stations[name] for name in ("preemption", "shift_end")},
            **{name: _texts(self._tables.laws(stations, name).as_texts()) for name in ("uptime", "repair")},
            "station_count": np.full(count, count),
            "has_classes": np.full(count, len({slot.kind for slot in self._turns}) > 1),
            "metrics": [" ".join(self._metrics(has_rosters))] * count,
        }

    def _metrics(self, has_rosters: bool) -> list[str]:
        """Those to keep that a run need not come to log. The others could only be 0."""
        has_room, is_supply = np.isfinite(self._stations["capacity"]), self._sources["is_supply"]
        exposed = {self._entrances[at].station for at in np.unique(self._entrance_of[~is_supply]).tolist()}
        can_lose = has_room & (~self._blocks | np.isin(np.arange(len(has_room)), sorted(exposed)))
        has_periods = any((self._sources[name] > 0).any() for name in ("begin", "end", "every"))
        wanted = {
            "entered completed losses unfinished jobs_in_system jobs_waiting throughput utilisation": True,
            "loss_share": can_lose.any(),
            "baulks baulk_share": any(each["baulk_at"] for each in self._settings.values()),
            "abandonments abandon_share": any(each["patience"] for each in self._settings.values()),
            "blocked_share": (has_room & self._blocks).any(),
            "down_share": self._tables.laws(self._stations, "uptime").is_given.any(),
            "output": is_supply.any(),
            "servers_on_duty": has_rosters or has_periods,
        }
        return [names for names, is_wanted in wanted.items() if is_wanted]

    def _slots(self) -> Columns:
        settings = self._settings.values()
        return {
            "key": _texts([self._keys[slot.station] for slot in self._turns]),
            "slot": np.array(list(self._number.values()), np.int64),
            "class": _texts([slot.kind for slot in self._turns]),
            **{
                name: _texts([each[name] for each in settings])
                for name in ("service", "patience", "baulk_at")
            },
            "priority": np.array([each["priority"] for each in settings], float),
            "target_wait": _blank_if_infinite(np.array([each["target_wait"] for each in settings], float)),
        }

    def _turn_table(self) -> Columns:
        pairs = [(slot, turn) for slot, turns in self._turns.items() for turn in turns]
        origin = np.array([slot.station for slot, _ in pairs], np.int64)
        target = np.array([turn.target.station for _, turn in pairs], np.int64)
        return {
            "key": _texts(self._keys[origin]),
            "slot": np.array([self._number[slot] for slot, _ in pairs], np.int64),
            "target": _texts(self._keys[target]),
            "target_slot": np.array([self._number[turn.target] for _, turn in pairs], np.int64),
            "probability": np.array([turn.probability for _, turn in pairs], float),
            "threshold": np.array([turn.threshold for _, turn in pairs], float),
            "blocks": self._blocks[target] & (origin != target),
        }

    def _edges(self) -> Columns:
        """A job that cannot be stopped is sent on as it starts. That lets workers share a cycle."""
        stations = self._stations
        is_foreseen = (stations["preemption"] == "none") & (stations["shift_end"] != "interrupt")
        is_foreseen &= ~self._tables.laws(stations, "uptime").is_given
        is_foreseen[
            [self._entrances[at].station for at in np.unique(self._entrance_of[self._brings_service])]
        ] = False
        shares, delays = defaultdict[tuple[int, int], float](float), dict[tuple[int, int], float]()
        for slot, turns in self._turns.items():
            least = (
                stored(self._settings[slot]["service"]).least if turns and is_foreseen[slot.station] else 0.0
            )
            for turn in turns:
                edge = slot.station, turn.target.station
                shares[edge], delays[edge] = (
                    max(shares[edge], turn.probability),
                    min(delays.get(edge, least), least),
                )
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
        period = _period(pools)
        station_of = dict(zip(self._stations["pool"], self._keys, strict=True))
        is_used = np.array([name in station_of for name in pools["pool"]], bool)
        is_fixed = (period["begin"] == 0) & np.isnan(period["end"]) & np.isnan(period["every"])
        for name, servers in zip(pools["pool"][is_fixed], pools["servers"][is_fixed].tolist(), strict=True):
            fixed[name] += servers
        rows = is_used & ~is_fixed
        names = pools["pool"][rows]
        shifts = {"key": _texts([station_of[name] for name in names]), "pool": _texts(names)}
        return shifts | {
            name: cells[rows] for name, cells in (period | {"servers": pools["servers"]}).items()
        }, fixed


def _sources(tables: Tables) -> tuple[Columns, NDArray[np.int64], NDArray[Any]]:
    """The rows of arrivals, after those that `stations` is short for; and their stations and classes."""
    stations, arrivals = tables.stations, tables.arrivals
    initial, flowing = (np.flatnonzero(stations[name] > 0) for name in ("initial_jobs", "arrival_rate"))
    count = len(initial) + len(flowing)
    own = _period(arrivals) | {"rate": arrivals["rate"]}
    own["begin"] = np.fmax(own["begin"], arrivals["time"])
    for name in ("interarrival", "batch", "service"):
        own[f"{name}_value"], own[name], _ = tables.laws(arrivals, name)
    columns = {
        name: np.concatenate([np.full(count, "" if cells.dtype == object else np.nan, cells.dtype), cells])
        for name, cells in own.items()
    }
    columns["begin"][:count] = 0
    columns["batch_value"][: len(initial)] = stations["initial_jobs"][initial]
    columns["rate"][len(initial) : count] = stations["arrival_rate"][flowing]
    columns["is_supply"], columns["rate"] = np.isinf(columns["rate"]), _blank_if_infinite(columns["rate"])
    station = np.concatenate(
        [initial, flowing, arrivals.lookup("station", stations, "station")], dtype=np.int64
    )
    kind = np.concatenate([np.full(count, "", object), arrivals["class"]])
    kind[kind == ""] = DEFAULT_CLASS
    return columns, station, kind


def _period(sheet: Sheet) -> Columns:
    return {
        "begin": np.nan_to_num(sheet["from"]),
        "end": _blank_if_infinite(sheet["until"]),
        "every": sheet["every"],
    }


def _blank_if_infinite(numbers: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isinf(numbers), np.nan, numbers)


def _texts(texts: Any) -> pa.Array:
    """Typed, even if there are none."""
    return pa.array(texts, pa.string())
