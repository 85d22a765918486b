"""The user's tables: their columns, and the distributions in their cells."""

from collections import defaultdict
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_core.scenario import Column, Sheet, Source

from ..choices import CHOICES, PREEMPTIONS, SERVICE_DISTRIBUTIONS, SHIFT_ENDS, WAYS_OUT, WHEN_FULL
from ..laws import LARGEST, parse, require_its_mean
from .days import day_titles, put_after_the_start, put_on_days
from .itineraries import Itineraries
from .logs import is_raw_log, read_raw_log
from .names import pools_in, unify_names
from .weekdays import put_on_weekdays

MOST_AT_ONCE = 10**7
"""Of the jobs that may enter at one epoch."""


def _optional(name: str, kind: Any = "text", **options: Any) -> Column:
    if kind != "text":
        options = {"minimum": 0, "maximum": LARGEST} | options
    return Column(name, kind, required=False, **options)


def _law(name: str, kind: str = "duration", **options: Any) -> Column:
    return _optional(name, kind, words=True, **options)


_BY_CLASS = [
    _law("service"),
    _optional("service_mean", "duration"),
    _optional("service_distribution", choices=SERVICE_DISTRIBUTIONS),
    _optional("service_sd", "duration"),
    _optional("priority", "number", minimum=-LARGEST),
    _law("patience", unlimited=True),
    _law("baulk_at", "number", unlimited=True),
    _optional("target_wait", "duration", unlimited=True),
]
_PERIOD = [
    _optional("from", "date", clock=True),
    _optional("until", "date", unlimited=True, clock=True),
    _optional("every", "duration", clock=True),
]
COLUMNS = {
    "stations": [
        Column("station"),
        _optional("servers", "integer", minimum=1, unlimited=True),
        _optional("pool"),
        *_BY_CLASS,
        _optional("arrival_rate", "number", default=0, unlimited=True),
        _optional("initial_jobs", "integer", default=0, maximum=MOST_AT_ONCE),
        _optional("capacity", "integer", minimum=1, unlimited=True),
        _optional("when_full", default="lose", choices=WHEN_FULL),
        _optional("preemption", default="none", choices=PREEMPTIONS),
        _optional("shift_end", default="finish", choices=SHIFT_ENDS),
        _law("uptime"),
        _law("repair"),
        _optional("load_min", "integer", minimum=1, maximum=MOST_AT_ONCE),
        _optional("load_max", "integer", minimum=1, unlimited=True),
        _optional("load_wait", "duration", unlimited=True),
        _optional("holds"),
        _optional("choose", default="chance", choices=CHOICES),
    ],
    "classes": [Column("class"), _optional("station"), *_BY_CLASS],
    "arrivals": [
        Column("station"),
        _optional("class"),
        _optional("rate", "number", unlimited=True),
        _law("interarrival"),
        _optional("time", "date", clock=True),
        _law("batch", "integer", maximum=MOST_AT_ONCE),
        _law("service"),
        _optional("patience", "duration"),
        *_PERIOD,
        _optional("job"),
        _optional("weekday"),
    ],
    "pools": [
        Column("pool"),
        Column("servers", "integer", minimum=0, maximum=10**12, unlimited=True),
        *_PERIOD,
        _optional("weekday"),
    ],
    "routes": [
        Column("source"),
        Column("target"),
        _optional("probability", "number", default=1, maximum=1),
        _optional("class"),
        _optional("becomes"),
        _optional("when", default="served", choices=WAYS_OUT),
    ],
}


class Laws(NamedTuple):
    """A column of distributions. A cell is a number, or a text that `stored` reads, or blank in both."""

    numbers: NDArray[np.float64]
    texts: NDArray[Any]
    is_given: NDArray[np.bool_]

    def as_texts(self) -> list[str]:
        pairs = zip(self.numbers.tolist(), self.texts, strict=True)
        return [text if np.isnan(number) else repr(number) for number, text in pairs]


class Tables:
    """Each table, empty if it is absent, and its columns of distributions.

    `skills` has each station's pools, and `load_sizes` the fewest and the most jobs in its loads.
    """

    def __init__(self, source: Source) -> None:
        self.stations = source.read("stations", COLUMNS["stations"])
        self.classes, self.arrivals, self.pools, self.routes = (
            _read_optional(source, name, self.stations) for name in ("classes", "arrivals", "pools", "routes")
        )
        unify_names(self.stations, self.classes, self.arrivals, self.pools, self.routes)
        known = set(self.pools["pool"]) - {""}
        self.skills = [pools_in(cell, known) for cell in self.stations["pool"]]
        self.itineraries = Itineraries(self.arrivals)
        least = np.fmax(self.stations["load_min"], 1)
        most = np.where(np.isnan(self.stations["load_max"]), least, self.stations["load_max"])
        self.load_sizes = least, np.minimum(most, LARGEST)
        self._laws = {
            (getattr(self, name), column.name): _read_laws(source, getattr(self, name), column)
            for name, columns in COLUMNS.items()
            for column in columns
            if column.words
        }

    def laws(self, sheet: Sheet, column: str) -> Laws:
        return self._laws[sheet, column]

    @cached_property
    def is_plain(self) -> bool:
        """Whether it needs no rule beyond first come, first served, with losses."""
        stations, routes = self.stations, self.routes
        return not (
            len(self.classes) + len(self.arrivals) + len(self.pools)
            or any(laws.is_given.any() for laws in self._laws.values())
            or np.isinf(stations["servers"] + stations["arrival_rate"]).any()
            or (stations["when_full"] == "block").any()
            or np.isfinite(stations["target_wait"]).any()
            or (self.load_sizes[1] > 1).any()
            or (stations["choose"] == "shortest").any()
            or (routes["when"] != "served").any()
            or (routes["class"] != "").any()
            or (routes["becomes"] != "").any()
        )


def _read_optional(source: Source, name: str, stations: Sheet) -> Sheet:
    if source.has(name) and name in ("arrivals", "pools"):
        return _read_timed(source, name, stations)
    if source.has(name):
        return source.read(name, COLUMNS[name])
    for title in source.names if name == "routes" else ():
        if get_close_matches(title.lower(), COLUMNS, 1) == [name]:
            source.problems.append(f'{source.path}: the table "{title}" is not known. Did you mean "{name}"?')
    return Source(source.path, {name: {column.name: [] for column in COLUMNS[name]}}).read(
        name, COLUMNS[name]
    )


def _read_timed(source: Source, name: str, stations: Sheet) -> Sheet:
    """A table whose times of day may have their day in a column of its own."""
    header = source.titles(name, [column.name for column in COLUMNS[name]])
    if name == "arrivals" and is_raw_log(header):
        return read_raw_log(source, stations, COLUMNS[name])
    titles = day_titles(header)
    sheet = source.read(name, [*COLUMNS[name], *map(_optional, titles)])
    put_on_days(source, sheet, titles)
    put_on_weekdays(source, sheet)
    put_after_the_start(source, sheet)
    return sheet


def _read_laws(source: Source, sheet: Sheet, column: Column) -> Laws:
    if column.name not in sheet:
        return Laws(np.full(len(sheet), np.nan), np.full(len(sheet), "", object), np.zeros(len(sheet), bool))
    numbers, words = sheet[column.name].astype(float), sheet.words(column.name)
    texts, causes, rows = np.full(len(sheet), "", object), dict[str, str](), defaultdict(list)
    for row in np.flatnonzero(words != "").tolist():
        rows[words[row]].append(row)
    for cell, own in rows.items():
        try:
            law = parse(cell, source.duration if column.kind == "duration" else None)
            require_its_mean(law)
            texts[own] = str(law)
        except ValueError as error:
            causes[cell] = str(error)
    bad = np.array([row for cell in causes for row in rows[cell]], np.int64)
    sheet.reject(bad, column.name, lambda row: causes[words[row]])
    return Laws(numbers, texts, ~np.isnan(numbers) | (words != ""))
