"""A network as flows of jobs between slots, which are its classes at its stations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..laws import stored
from ..traffic import Floats, Indices, offered_rates


class Rows(NamedTuple):
    """Rows with periods. `place` is a slot or a pool. If blank, `end` is infinite and `every` 0."""

    place: Indices
    amount: Floats
    begin: Floats
    end: Floats
    every: Floats

    def where(self, chosen: NDArray[np.bool_]) -> "Rows":
        return Rows._make(column[chosen] for column in self)


class Flows:
    """Each array goes by slot, unless it says otherwise."""

    is_plain: bool
    stations: list[str]
    pool: Indices
    service: Floats  # The mean time on a server, with repairs.
    routes: tuple[Indices, Indices, Floats]  # The source, target and probability of each.
    titles: list[str]  # By pool, as a message names it.
    shifts: Rows  # Of servers, by pool.
    is_bounded: NDArray[np.bool_]  # By pool: whether its queue cannot grow without end.
    holds_back: NDArray[np.bool_]  # Whether fewer jobs may get through than are offered, for ever.
    is_supplied: NDArray[np.bool_]  # By pool: whether an unlimited supply keeps it busy.
    sources: Rows  # Of jobs per unit of time; or of jobs, where `is_at_once`.
    is_at_once: NDArray[np.bool_]  # By source.
    first_service: Floats  # By source.

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self.is_plain = "members" not in tables
        if self.is_plain:
            self._read_plain(tables["stations"], tables["edges"])
        else:
            self._read_groups(tables)
        remainder = 1 - np.bincount(self.routes[0], self.routes[2], len(self.pool))
        self.exit_share = np.where(remainder > 1e-6, remainder, 0)

    def visits(self, outside: Floats) -> Floats:
        """How many come to each slot, given how many come from outside; in a column for each case."""
        return offered_rates(outside, self.exit_share, *self.routes)

    def downstream(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The slots that a job can reach after it has been at one of the chosen."""
        source, target, _ = self.routes
        reached = np.zeros(len(self.pool), bool)
        while True:
            fresh = target[(chosen | reached)[source] & ~reached[target]]
            if not fresh.size:
                return reached
            reached[fresh] = True

    def _read_plain(self, stations: pa.Table, edges: pa.Table) -> None:
        self.stations, self.pool = stations["key"].to_pylist(), np.arange(len(stations))
        self.service, self.titles = (
            _numbers(stations, "service_mean"),
            [f'Station "{key}"' for key in self.stations],
        )
        source, target = (_rows(edges[end], stations["key"]) for end in ("source_key", "target_key"))
        self.routes = source, target, _numbers(edges, "weight")
        self.shifts = _always(self.pool, _numbers(stations, "servers"))
        self.is_bounded, self.is_supplied = _numbers(stations, "capacity") > 0, self.pool < 0
        self.holds_back = self.is_bounded
        amounts = np.concatenate([_numbers(stations, name) for name in ("initial_jobs", "arrival_rate")])
        self.sources = _always(np.tile(self.pool, 2), amounts)
        self.is_at_once, self.first_service = (
            np.arange(len(amounts)) < len(stations),
            np.tile(self.service, 2),
        )

    def _read_groups(self, tables: Mapping[str, pa.Table]) -> None:
        members, slots, turns, shifts = (tables[name] for name in ("members", "slots", "turns", "shifts"))

        def codes(table: pa.Table, key: str = "key", slot: str = "slot") -> Indices:
            return _rows(table[key], members["key"]) * len(slots) + _numbers(table, slot).astype(np.int64)

        names, first, pool_of = np.unique(members["pool"].to_pylist(), return_index=True, return_inverse=True)
        keys, station, known = members["key"].to_pylist(), _rows(slots["key"], members["key"]), codes(slots)
        self.stations, self.pool = slots["key"].to_pylist(), pool_of[station]
        self.titles = [
            f'{"Station" if name == keys[row] else "Pool"} "{name}"'
            for name, row in zip(names, first, strict=True)
        ]
        slowing = 1 + np.nan_to_num(_means(members, "repair") / _means(members, "uptime"))[station]
        self.service = np.nan_to_num(_means(slots, "service")) * slowing
        ends = codes(turns), codes(turns, "target", "target_slot")
        self.routes = (
            np.searchsorted(known, ends[0]),
            np.searchsorted(known, ends[1]),
            _numbers(turns, "probability"),
        )
        fixed = _always(np.arange(len(names)), _numbers(members, "servers", np.inf)[first])
        rostered = _periods(
            shifts, pool_of[_rows(shifts["key"], members["key"])], _numbers(shifts, "servers")
        )
        self.shifts = Rows._make(np.concatenate(pair) for pair in zip(fixed, rostered, strict=True))
        can_grow = np.isnan(_numbers(members, "capacity"))[station]
        can_grow &= ~np.isfinite(_means(slots, "patience")) & ~np.isfinite(_means(slots, "baulk_at"))
        self.is_bounded = np.bincount(self.pool, can_grow, len(names)) == 0
        self.holds_back = ~can_grow
        self._read_sources(tables["sources"], np.searchsorted(known, codes(tables["sources"])), slowing)
        # Blocking holds an unlimited supply back, by more than can be told here.
        is_supply = _numbers(tables["sources"], "is_supply") > 0
        supplied, first_rows = np.unique(self.pool[self.sources.place[is_supply]], return_index=True)
        if not (_numbers(members, "blocks") * _numbers(members, "capacity") > 0).any():
            rows = np.flatnonzero(is_supply)[first_rows]
            self.sources.amount[rows] = fixed.amount[supplied] / np.maximum(self.first_service[rows], 1e-100)
        self.is_supplied = np.isin(fixed.place, supplied)

    def _read_sources(self, table: pa.Table, slot: Indices, slowing: Floats) -> None:
        batch, own, gap = (
            np.fmax(_means(table, name), _numbers(table, f"{name}_value"))
            for name in ("batch", "service", "interarrival")
        )
        rate = np.fmax(_numbers(table, "rate"), 1 / gap)
        self.is_at_once = np.isnan(rate) & (_numbers(table, "is_supply") == 0)
        amounts = np.where(self.is_at_once, 1, np.nan_to_num(rate)) * np.where(np.isnan(batch), 1, batch)
        self.sources = _periods(table, slot, amounts)
        self.first_service = np.where(np.isnan(own), self.service[slot], own * slowing[slot])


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
