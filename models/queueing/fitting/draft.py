"""The fitted model while its parts are being estimated."""

from collections import defaultdict
from typing import Any

import pandas as pd

from disco_core.scenario import FittedInput

_LEAST_ERROR = 0.005
_MOST_INPUTS = 24
_WIDEST = 1.0
_CLASS_COLUMNS = ["class", "station", "priority", "service", "patience", "baulk_at"]
_ROW_COLUMNS = [
    "station",
    "pool",
    "source",
    "target",
    "class",
    "servers",
    "weekday",
    "from",
    "until",
    "every",
]
_STATION_COLUMNS = ["station", "pool", "servers", "service", "patience", "priority", "capacity", "when_full"]


class Draft:
    """The cells of `stations` and `classes`, the rows of other tables, and what is said of them."""

    def __init__(self, stations: list[str]) -> None:
        self.stations: dict[str, dict[str, Any]] = {name: {} for name in stations}
        self.classes = defaultdict[tuple[str, str], dict[str, Any]](dict)
        self.rows = defaultdict[str, list[dict[str, Any]]](list)
        self.inputs: list[FittedInput] = []
        self.varying: dict[str, Any] = {}
        self.doubts: dict[str, Any] = {}
        self._uncertain: dict[str, tuple[float, Any]] = {}

    def set_cell(self, station: str, kind: str | None, column: str, cell: object) -> str:
        """For one class at a station, or with no `kind` for all others there. Returns the cell's path."""
        if kind is None:
            self.stations[station][column] = cell
            return f"stations.{station}.{column}"
        self.classes[kind, station][column] = cell
        return f"classes.{kind}>{station}.{column}"

    def note_error(self, path: str, error: float, jobs: float, doubt: float = 0) -> None:
        """The relative error of cells that this many jobs meet, and what it is if the model disagrees."""
        if error >= _LEAST_ERROR:
            self.note_range(path, factor(error), error * jobs)
        if doubt > error and jobs:
            self.doubts[path] = jobs, factor(doubt)

    def note_range(self, path: str, setting: Any, weight: float) -> None:
        """An uncertain input. Of very many, those with the most weight are kept."""
        self._uncertain[path] = weight, setting

    def uncertain(self) -> dict[str, Any]:
        """The experiment's section."""
        return self.varying | _heaviest(self._uncertain, _MOST_INPUTS)

    def widened(self) -> dict[str, Any]:
        """What is laid over it for a calibration."""
        return _heaviest(self.doubts, _MOST_INPUTS // 3)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that have rows, with the columns that have cells."""
        stations = [{"station": name, **cells} for name, cells in self.stations.items()]
        classes = [
            {"class": kind, "station": name, **cells} for (kind, name), cells in sorted(self.classes.items())
        ]
        tables = {"stations": _table(stations, _STATION_COLUMNS), "classes": _table(classes, _CLASS_COLUMNS)}
        tables |= {name: _table(rows, _ROW_COLUMNS) for name, rows in self.rows.items()}
        return {name: table for name, table in tables.items() if len(table)}


def factor(error: float) -> dict[str, Any]:
    """A factor around 1 with this deviation."""
    return {"times": f"lognormal(mean=1, sd={min(error, _WIDEST):.2g})"}


def _heaviest(weighted: dict[str, tuple[float, Any]], count: int) -> dict[str, Any]:
    kept = sorted(weighted, key=lambda path: -weighted[path][0])[:count]
    return {path: setting for path, (_, setting) in weighted.items() if path in kept}


def _table(rows: list[dict[str, Any]], order: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows).convert_dtypes()
    first = [column for column in order if column in table]
    return table[[*first, *table.columns.drop(first)]]
