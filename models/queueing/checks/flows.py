"""A network as flows of jobs between slots, which are its classes at its stations."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..choices import SERVED, WAYS_OUT
from ..laws import stored
from ..traffic import Floats, Indices, Traffic
from .teams import Team, Teams

_ENDLESS = 1e15
"""As good as unlimited servers, and safe to multiply by a time of 0."""


class Rows(NamedTuple):
    """Rows with periods. `place` is a slot or a team. If blank, `end` is infinite and `every` 0."""

    place: Indices
    amount: Floats
    begin: Floats
    end: Floats
    every: Floats

    def where(self, chosen: NDArray[Any]) -> "Rows":
        return Rows._make(column[chosen] for column in self)


class Flows:
    """Each array goes by slot, unless it says otherwise."""

    is_plain: bool
    stations: list[str]
    service: Floats  # The mean time on a server, with repairs.
    routes: tuple[Indices, Indices, Floats]  # The source, target and probability of each, for served jobs.
    detours: tuple[Indices, Indices, Floats]  # The same, for jobs that are turned away.
    teams: Teams
    titles: list[str]  # By team, as a message names it.
    shifts: Rows  # Of servers, by team.
    is_bounded: NDArray[np.bool_]  # By team: whether its queue cannot grow without end.
    holds_back: NDArray[np.bool_]  # Whether fewer jobs may get through than are offered, for ever.
    is_chosen: NDArray[np.bool_]  # Whether jobs come to it for its short queue, in numbers that are a guess.
    is_supplied: NDArray[np.bool_]  # By team: whether an unlimited supply keeps it busy.
    sources: Rows  # Of jobs per unit of time; or of jobs, where `is_at_once`. Each later step is one too.
    is_at_once: NDArray[np.bool_]  # By source, as the rest are.
    is_later: NDArray[np.bool_]
    is_routed: NDArray[np.bool_]  # False for a job's own steps.
    first_service: Floats

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self.is_plain = "members" not in tables
        if self.is_plain:
            self._read_plain(tables["stations"], tables["edges"])
        else:
            self._read_groups(tables)
        remainder = 1 - np.bincount(self.routes[0], self.routes[2], len(self))
        self.exit_share = np.where(remainder > 1e-6, remainder, 0)
        self._traffic = Traffic(self.exit_share, *self.routes)

    def __len__(self) -> int:
        return len(self.stations)

    def by_slot(self, by_source: Floats) -> Floats:
        """The sum over each slot's sources."""
        return np.bincount(self.sources.place, by_source, len(self)).astype(float)

    def visits(self, outside: Floats) -> Floats:
        """How many come to each slot, given how many come from outside; in a column for each case."""
        return self._traffic.offered_rates(outside)

    def downstream(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The slots that a job can reach after it has been at one of the chosen."""
        source, target, _ = self.routes
        reached = np.zeros(len(self), bool)
        while True:
            fresh = target[(chosen | reached)[source] & ~reached[target]]
            if not fresh.size:
                return reached
            reached[fresh] = True

    def _read_plain(self, stations: pa.Table, edges: pa.Table) -> None:
        self.stations, self.service = stations["key"].to_pylist(), _numbers(stations, "service_mean")
        slots = np.arange(len(self))
        self.teams = Teams([Team([key]) for key in self.stations], [""] * len(self), np.ones(len(self)))
        self.titles = [_title(pools, pools) for pools in self.teams.pools]
        source, target = (_rows(edges[end], stations["key"]) for end in ("source_key", "target_key"))
        self.routes = source, target, _numbers(edges, "weight")
        self.detours = slots[:0], slots[:0], np.zeros(0)
        self.shifts = self._by_team(_always(slots, _numbers(stations, "servers")), self.stations)
        self.holds_back, self.is_chosen = _numbers(stations, "capacity") > 0, slots < 0
        self.is_bounded, self.is_supplied = self.teams.have_any(self.holds_back), slots < 0
        amounts = np.concatenate([_numbers(stations, name) for name in ("initial_jobs", "arrival_rate")])
        self.sources = _always(np.tile(slots, 2), amounts)
        self.is_at_once, self.first_service = np.arange(len(amounts)) < len(self), np.tile(self.service, 2)
        self.is_later, self.is_routed = np.zeros(len(amounts), bool), np.ones(len(amounts), bool)

    def _read_groups(self, tables: Mapping[str, pa.Table]) -> None:
        members, slots, turns = (tables[name] for name in ("members", "slots", "turns"))

        def codes(table: pa.Table, key: str = "key", slot: str = "slot") -> Indices:
            return _rows(table[key], members["key"]) * len(slots) + _numbers(table, slot).astype(np.int64)

        def slots_of(table: pa.Table, key: str = "key", slot: str = "slot") -> Indices:
            return np.searchsorted(known, codes(table, key, slot))

        station, known = _rows(slots["key"], members["key"]), codes(slots)
        self.stations = slots["key"].to_pylist()
        slowing = 1 + np.nan_to_num(_means(members, "repair") / _means(members, "uptime"))[station]
        self.service = np.nan_to_num(_means(slots, "service")) * slowing
        self._read_turns(turns, slots_of(turns), slots_of(turns, "target", "target_slot"))
        can_grow = np.isnan(_numbers(members, "capacity"))[station]
        can_grow &= ~np.isfinite(_means(slots, "patience")) & ~np.isfinite(_means(slots, "baulk_at"))
        for table in filter(None, map(tables.get, ("sources", "steps"))):
            if "patience" in table.column_names:
                can_grow[slots_of(table)[np.isfinite(_numbers(table, "patience"))]] = False
        self.holds_back = ~can_grow
        self._read_pools(tables, station)
        self.is_bounded = ~self.teams.have_any(can_grow)
        self._read_sources(tables["sources"], slots_of(tables["sources"]), slowing)
        self._read_supplies(tables)
        if "steps" in tables:
            self._read_steps(tables["steps"], slots_of(tables["steps"]), slowing)

    def _read_turns(self, turns: pa.Table, source: Indices, target: Indices) -> None:
        """Of a slot's ways of turning jobs away, the one with the most routes' worth stands for all."""
        share, outcome = _numbers(turns, "probability"), _optional(turns, "outcome", SERVED).astype(np.int64)
        is_served = outcome == SERVED
        self.routes = source[is_served], target[is_served], share[is_served]
        totals = np.zeros((len(self), len(WAYS_OUT)))
        np.add.at(totals, (source, outcome), share * ~is_served)
        is_detour = ~is_served & (outcome == totals.argmax(axis=1)[source])
        self.detours = source[is_detour], target[is_detour], share[is_detour]

    def _read_pools(self, tables: Mapping[str, pa.Table], station: Indices) -> None:
        members, shifts = tables["members"], tables["shifts"]
        keys, names = members["key"].to_pylist(), members["pool"].to_pylist()
        fixed = dict(zip(names, _numbers(members, "servers", np.inf), strict=True))
        serving = {key: Team([name]) for key, name in zip(keys, names, strict=True)}
        held = defaultdict[str, str](str)
        needs = tables.get("needs", shifts.slice(0, 0))
        for need, amount in zip(needs.to_pylist(), _numbers(needs, "servers", np.inf), strict=True):
            fixed[need["pool"]] = amount
            if need["is_held"]:
                held[need["key"]] = need["pool"]
            else:
                serving[need["key"]] |= {need["pool"]}
        always = _always(np.arange(len(fixed)), np.array(list(fixed.values()), float))
        rostered = _periods(shifts, np.arange(len(shifts)), _numbers(shifts, "servers", np.inf))
        rows, row_names = _joined(always, rostered), [*fixed, *shifts["pool"].to_pylist()]
        rows = rows._replace(amount=np.minimum(rows.amount, _ENDLESS))

        pools, sizes = [serving[key] for key in self.stations], _optional(members, "load_max", 1)[station]
        self.is_chosen = np.zeros(len(self), bool)
        if "chooses" in members.column_names:
            servers = Counter[str]()
            for name, amount in zip(row_names, rows.amount.tolist(), strict=True):
                servers[name] += amount
            speeds = sizes / np.maximum(self.service, 1e-100)
            capacities = speeds * [sum(servers[name] for name in each) for each in pools]
            self._share_out(_numbers(members, "chooses")[station] > 0, pools, speeds, capacities)
        self.teams = Teams(pools, [held[key] for key in self.stations], sizes)
        own = {key for key, name in zip(keys, names, strict=True) if key == name}
        self.titles = [_title(team, own) for team in self.teams.pools]
        self.shifts = self._by_team(rows, row_names)

    def _share_out(
        self, chooses: NDArray[np.bool_], pools: list[Team], speeds: Floats, capacities: Floats
    ) -> None:
        """Jobs that take the shortest queue keep all its rivals busy alike, so these become one team."""
        source, target, share = self.routes
        own_pools = list(pools)
        for slot in np.unique(source[chooses[source]]).tolist():
            rivals = target[source == slot]
            weights = capacities[rivals] + 1e-300
            share[source == slot] = weights / weights.sum()
            self.is_chosen[rivals] = True
            # How much work there is then depends on where the jobs really go.
            self.holds_back[rivals] |= self.holds_back[rivals].any() or np.ptp(speeds[rivals]) > 0
            together = Team().union(*(own_pools[rival] for rival in rivals.tolist()))
            for rival in rivals.tolist():
                pools[rival] |= together

    def _by_team(self, shifts: Rows, names: list[str]) -> Rows:
        rows, teams = self.teams.memberships(names)
        return shifts.where(rows)._replace(place=teams)

    def _read_sources(self, table: pa.Table, slot: Indices, slowing: Floats) -> None:
        batch, gap = _cell_means(table, "batch"), _cell_means(table, "interarrival")
        rate = np.fmax(_numbers(table, "rate"), 1 / gap)
        self.is_at_once = np.isnan(rate) & (_numbers(table, "is_supply") == 0)
        amounts = np.where(self.is_at_once, 1, np.nan_to_num(rate)) * np.where(np.isnan(batch), 1, batch)
        self.sources = _periods(table, slot, amounts)
        self.first_service = self._services(table, slot, slowing)
        self.is_later, self.is_routed = np.zeros(len(table), bool), _optional(table, "step", -1) < 0

    def _services(self, table: pa.Table, slot: Indices, slowing: Floats) -> Floats:
        own = _cell_means(table, "service")
        return np.where(np.isnan(own), self.service[slot], own * slowing[slot])

    def _read_supplies(self, tables: Mapping[str, pa.Table]) -> None:
        """Blocking, holding and the like hold an unlimited supply back, by more than can be told here."""
        members, is_supply = tables["members"], _numbers(tables["sources"], "is_supply") > 0
        self.is_supplied = self.teams.have_any(self.by_slot(is_supply.astype(float)) > 0)
        if not is_supply.any() or "needs" in tables:
            return
        if (_numbers(members, "blocks") * _numbers(members, "capacity") > 0).any():
            return
        rows = np.flatnonzero(is_supply)
        station = _rows(tables["sources"]["key"], members["key"])[rows]
        firsts = np.unique(np.array(members["pool"].to_pylist())[station], return_index=True)[1]
        places = (_numbers(members, "servers") * _optional(members, "load_min", 1))[station[firsts]]
        self.sources.amount[rows[firsts]] = places / np.maximum(self.first_service[rows[firsts]], 1e-100)

    def _read_steps(self, steps: pa.Table, slot: Indices, slowing: Floats) -> None:
        is_later = _numbers(steps, "is_later") > 0
        source = _numbers(steps, "source").astype(np.int64)[is_later]
        self.sources = _joined(self.sources, self.sources.where(source)._replace(place=slot[is_later]))
        self.is_at_once = np.concatenate([self.is_at_once, self.is_at_once[source]])
        self.is_later = np.concatenate([self.is_later, np.ones(len(source), bool)])
        self.is_routed = np.concatenate([self.is_routed, np.zeros(len(source), bool)])
        self.first_service = np.concatenate(
            [self.first_service, self._services(steps, slot, slowing)[is_later]]
        )


def _title(pools: Team, own: Collection[str]) -> str:
    """`own` has the stations with servers of their own."""
    *others, last = (f'"{name}"' for name in sorted(pools))
    if others:
        return f"The team of {', '.join(others)} and {last}"
    if min(pools) in own:
        return f"Station {last}"
    return f"Pool {last}"


def _joined(one: Rows, other: Rows) -> Rows:
    return Rows._make(np.concatenate(pair) for pair in zip(one, other, strict=True))


def _optional(table: pa.Table, column: str, absent: float) -> Floats:
    if column in table.column_names:
        return _numbers(table, column)
    return np.full(len(table), float(absent))


def _cell_means(table: pa.Table, column: str) -> Floats:
    """Of a column whose plain numbers stand in a second one."""
    means: Floats = np.fmax(_means(table, column), _numbers(table, f"{column}_value"))
    return means


def _always(place: Indices, amount: Floats) -> Rows:
    return Rows(place, amount, np.zeros(len(place)), np.full(len(place), np.inf), np.zeros(len(place)))


def _periods(table: pa.Table, place: Indices, amount: Floats) -> Rows:
    return Rows(
        place, amount, _numbers(table, "begin"), _numbers(table, "end", np.inf), _numbers(table, "every", 0)
    )


def _numbers(table: pa.Table, column: str, blank: float = np.nan) -> Floats:
    """These three go through lists. Arrow's own way to NumPy imports pandas, a tenth of a small run."""
    return np.array([blank if each is None else each for each in table[column].to_pylist()], float)


def _rows(keys: Any, known: Any) -> NDArray[np.int64]:
    return np.array(pc.index_in(keys, known.combine_chunks()).to_pylist(), np.int64)


def _means(table: pa.Table, column: str) -> Floats:
    """Of a column of distributions; NaN for a blank."""
    texts = table[column].cast(pa.string()).to_pylist()
    means = {text: stored(text).mean if text else np.nan for text in dict.fromkeys(texts)}
    return np.array([means[text] for text in texts], float)
