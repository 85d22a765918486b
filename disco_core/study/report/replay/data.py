"""The data that a replay's script reads. Variants share the places and their layout, to be compared by eye.

A time is a whole number of *ticks*, rounded up. So what has happened by any tick is exactly what had in the
run. A list of times holds the steps from one to the next.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from disco_core.study.report.replay.layout import MOST_CARDS, lay_out
from disco_core.study.report.replay.takes import EPOCHS, Link, Take

MOST_PLACES = 2500
_MOST_LINKS = 400
_TICKS_IN_WINDOW = 1e7
_LAST_TICK = 2.0**52
_NEVER = -1
_OF_PLACES = ("servers", "stock", "short", "level")

Json = dict[str, Any]


class ReplayData:
    """Of the takes, from `start` to `end`. `left_out` counts the places that there is no room for."""

    def __init__(self, takes: list[Take], start: float, end: float) -> None:
        self._takes = takes
        self._start = start
        self._end = end
        self._ticks_per_unit = _ticks_per_unit(start, end)
        self._visits = [_in_order(take.visits, end) for take in takes]
        self._places_by_take = [_places_of(*pair) for pair in zip(takes, self._visits, strict=True)]
        everywhere = list(dict.fromkeys(name for names in self._places_by_take for name in names))
        self._places = _busiest(everywhere, takes)
        self.left_out = len(everywhere) - len(self._places)
        self._number = {name: number for number, name in enumerate(self._places)}
        self._links_by_take = [self._links_of(*pair) for pair in zip(takes, self._visits, strict=True)]
        self._links = self._main_links()
        self._classes = sorted({name for visits in self._visits for name in visits.get("class", ())})

    def to_json(self) -> Json:
        """All but the words."""
        links = [(self._number[source], self._number[target]) for source, target in self._links]
        layout = lay_out(len(self._places), links, self._entrances())
        return {
            "start": self._start,
            "end": self._end,
            "ticksPerUnit": self._ticks_per_unit,
            "places": [{"name": name, "kind": kind} for name, kind in self._kinds().items()],
            "layout": layout._asdict(),
            "classes": self._classes,
            "panels": [self._panel(number) for number in range(len(self._takes))],
        }

    def _links_of(self, take: Take, visits: pd.DataFrame) -> Counter[Link]:
        """With how many jobs have taken each."""
        uses = Counter(dict.fromkeys(take.links, 0))
        if len(visits):
            moved = visits[visits["previous"] >= 0]
            origins = visits["station"].to_numpy()[moved["previous"]]
            uses.update(zip(origins, moved["station"], strict=True))
        shipments = take.said("shipment")
        uses.update(zip(shipments["key"], shipments["text"], strict=True))
        for source, target in list(uses):
            if source == target or source not in self._number or target not in self._number:
                del uses[source, target]
        return uses

    def _main_links(self) -> list[Link]:
        uses = Counter[Link]()
        for own in self._links_by_take:
            uses.update(own)
        if len(self._places) > MOST_CARDS:
            return list(uses)
        main = dict(uses.most_common(_MOST_LINKS))
        return [link for link in uses if link in main]

    def _entrances(self) -> list[int]:
        names = set()
        for visits in self._visits:
            if len(visits):
                names.update(visits["station"][(visits["previous"] < 0) & (visits["arrival"] > self._start)])
        return sorted(self._number[name] for name in names if name in self._number)

    def _kinds(self) -> dict[str, str]:
        has_jobs = any(map(len, self._visits))
        kinds = dict.fromkeys(self._places, "level")
        if has_jobs:
            kinds = dict.fromkeys(self._places, "station")
        for take in self._takes:
            for said, kind in (("level", "level"), ("servers", "station"), ("stock", "stock")):
                kinds.update({key: kind for key in take.said(said)["key"].unique() if key in kinds})
        return kinds

    def _panel(self, number: int) -> Json:
        take = self._takes[number]
        own_places = set(self._places_by_take[number])
        panel: Json = {kind: self._by_place(take.said(kind), "value") for kind in _OF_PLACES}
        panel["alert"] = self._by_place(take.said("alert"), "text")
        panel["lacks"] = [number for name, number in self._number.items() if name not in own_places]
        panel["links"] = []
        panel["shipments"] = None
        if len(self._places) <= MOST_CARDS:
            panel["links"] = [
                at for at, link in enumerate(self._links) if link in self._links_by_take[number]
            ]
            panel["shipments"] = self._shipments(take.said("shipment"))
        sizes = self._series(take.said("pool_size"), "value")
        busy = self._series(take.said("pool_busy"), "value")
        panel["pools"] = [{"name": name, "size": sizes[name], "busy": busy[name]} for name in sizes]
        panel["counts"] = self._counts(take)
        panel["visits"] = self._visit_columns(self._visits[number])
        return panel

    def _by_place(self, rows: pd.DataFrame, column: str) -> dict[int, Json]:
        series = self._series(rows, column)
        return {self._number[key]: each for key, each in series.items() if key in self._number}

    def _series(self, rows: pd.DataFrame, column: str) -> dict[str, Json]:
        """By key: the times at which it changes, and its values from then on."""
        rows = rows[rows["time"] <= self._end]
        rows = rows.assign(
            tick=self._ticks(rows["time"].clip(lower=self._start).to_numpy()) - self._first_tick
        )
        rows = rows.drop_duplicates(["key", "tick"], keep="last")
        ticks, values = rows["tick"].to_numpy(), rows[column].to_numpy()
        return {
            key: {"times": _steps(ticks[at]), "values": list(map(_short, values[at].tolist()))}
            for key, at in rows.groupby("key", sort=False).indices.items()
        }

    def _counts(self, take: Take) -> list[Json]:
        rows = pd.concat(
            [take.said("counter").assign(time=self._start), take.said("count")], ignore_index=True
        )
        rows = rows[rows["time"] >= self._start]
        series = self._series(rows.assign(value=rows.groupby("key")["value"].cumsum()), "value")
        return [{"label": label, "total": each} for label, each in series.items()]

    def _shipments(self, rows: pd.DataFrame) -> Json:
        rows = rows[(rows["until"] > self._start) & (rows["time"] <= self._end)]
        numbers = {link: number for number, link in enumerate(self._links)}
        links = np.array(
            [numbers.get(link, _NEVER) for link in zip(rows["key"], rows["text"], strict=True)], int
        )
        rows = rows[links != _NEVER]
        departures = self._ticks(rows["time"].to_numpy())
        return {
            "link": links[links != _NEVER].tolist(),
            "departure": _steps(departures - self._first_tick),
            "travel": (self._ticks(rows["until"].to_numpy()) - departures).tolist(),
            "amount": list(map(_short, rows["value"].tolist())),
        }

    def _visit_columns(self, visits: pd.DataFrame) -> Json | None:
        """`wait` counts from the arrival, `service` from the start, `linger` from the end or the arrival."""
        if not len(visits):
            return None
        arrival, start, end, left = (self._ticks(visits[name].fillna(0).to_numpy()) for name in EPOCHS)
        has_started, has_ended, has_left = (visits[name].to_numpy() <= self._end for name in EPOCHS[1:])
        previous = visits["previous"].to_numpy()
        return {
            "place": visits["station"].map(self._number).fillna(_NEVER).astype(int).tolist(),
            "class": pd.Index(self._classes).get_indexer(visits["class"]).tolist(),
            "back": np.where(previous >= 0, np.arange(len(visits)) - previous, 0).tolist(),
            "arrival": _steps(arrival - self._first_tick),
            "wait": np.where(has_started, start - arrival, _NEVER).tolist(),
            "service": np.where(has_started & has_ended, end - start, _NEVER).tolist(),
            "linger": np.where(
                has_left, left - np.where(has_started & has_ended, end, arrival), _NEVER
            ).tolist(),
        }

    @property
    def _first_tick(self) -> int:
        return math.floor(self._start * self._ticks_per_unit)

    def _ticks(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """For each, the first tick that is no earlier, as the script will compute its time."""
        ticks = np.rint(times * self._ticks_per_unit).clip(-_LAST_TICK, _LAST_TICK)
        ticks[ticks / self._ticks_per_unit < times] += 1
        return ticks.astype(np.int64)


def _ticks_per_unit(start: float, end: float) -> float:
    """A power of ten, so that round times are exact: whole ones too, as long as the ticks can be counted."""
    wanted = max(1.0, _TICKS_IN_WINDOW / (end - start))
    return 10.0 ** math.floor(math.log10(min(wanted, _LAST_TICK / end / 2)))


def _in_order(visits: pd.DataFrame, end: float) -> pd.DataFrame:
    """Those that have come by then, in order of arrival. `previous` is the row of the job's visit before."""
    if not len(visits):
        return visits
    visits = visits[visits["arrival"] <= end].sort_values(
        ["arrival", "exit"], kind="stable", ignore_index=True
    )
    rows = pd.Series(np.arange(len(visits)))
    return visits.assign(previous=rows.groupby(visits["job"], dropna=False).shift(fill_value=_NEVER))


def _places_of(take: Take, visits: pd.DataFrame) -> list[str]:
    said = take.scene["key"][take.scene["kind"].isin(_OF_PLACES)]
    return list(dict.fromkeys([*take.places, *said.unique(), *visits.get("station", ())]))


def _busiest(places: list[str], takes: list[Take]) -> list[str]:
    """In their order, as many as can be shown: those with the most visits or changes."""
    if len(places) <= MOST_PLACES:
        return places
    activity = Counter(dict.fromkeys(places, 0))
    for take in takes:
        activity.update(take.visits.get("station", pd.Series()).tolist())
        activity.update(take.scene["key"][take.scene["kind"].isin(_OF_PLACES)].tolist())
    chosen = dict(activity.most_common(MOST_PLACES))
    return [name for name in places if name in chosen]


def _steps(ticks: NDArray[np.int64]) -> list[int]:
    steps: list[int] = np.diff(ticks, prepend=0).tolist()
    return steps


def _short(value: float | str) -> float | str:
    """A whole number as it is, and any other to five digits."""
    if isinstance(value, str):
        return value
    if value.is_integer():
        return int(value)
    return float(f"{value:.5g}")
