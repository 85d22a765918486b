"""The rows by which jobs enter or take their own steps, and the slots that those name."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..choices import DEFAULT_CLASS
from .cells import Columns, blank_if_infinite, period_of
from .itineraries import NO_ROW
from .paths import Slot
from .tables import Tables


class Entrances:
    """Each array goes by the rows of arrivals, after those that `stations` is short for.

    `slots` are those that any row names, and `slot` has each row's place among them. `following` is the row
    of a job's next step, and `first` that of its first.
    """

    def __init__(self, tables: Tables) -> None:
        self.columns, self.station, kind = _rows(tables)
        itineraries = tables.itineraries
        self.short_rows = count = len(self.station) - len(tables.arrivals)
        self.is_step = np.concatenate([np.zeros(count, bool), itineraries.is_step])
        self.is_later = np.concatenate([np.zeros(count, bool), itineraries.is_later])
        self.first = np.concatenate([np.arange(count), itineraries.first + count])
        following = np.where(itineraries.following == NO_ROW, NO_ROW, itineraries.following + count)
        self.following = np.concatenate([np.full(count, NO_ROW), following])
        self.brings_service = (self.columns["service"] != "") | ~np.isnan(self.columns["service_value"])

        encoded = pa.array(kind, pa.string()).dictionary_encode()
        kinds = encoded.dictionary.to_pylist()
        codes, self.slot = np.unique(
            self.station * len(kinds) + encoded.indices.to_numpy(), return_inverse=True
        )
        self.slots = [Slot(code // len(kinds), kinds[code % len(kinds)]) for code in codes.tolist()]

    def slots_of(self, chosen: NDArray[np.bool_]) -> list[Slot]:
        """Those that the chosen rows name, each once."""
        return [self.slots[at] for at in np.unique(self.slot[chosen]).tolist()]

    def moves(self) -> list[tuple[int, int]]:
        """Each pair of stations between which some job takes a step."""
        goes_on = self.following != NO_ROW
        span = int(self.station.max(initial=0)) + 1
        codes = np.unique(self.station[goes_on] * span + self.station[self.following[goes_on]])
        return [divmod(code, span) for code in codes.tolist()]


def _rows(tables: Tables) -> tuple[Columns, NDArray[np.int64], NDArray[Any]]:
    """The columns of the engine's `sources`; and each row's station and class."""
    stations, arrivals = tables.stations, tables.arrivals
    initial, flowing = (np.flatnonzero(stations[name] > 0) for name in ("initial_jobs", "arrival_rate"))
    count = len(initial) + len(flowing)
    own = period_of(arrivals) | {"rate": arrivals["rate"]}
    own["begin"] = np.fmax(own["begin"], arrivals["time"])
    if not np.isnan(arrivals["patience"]).all():
        own["patience"] = arrivals["patience"]
    for name in ("interarrival", "batch", "service"):
        own[f"{name}_value"], own[name], _ = tables.laws(arrivals, name)
    columns = {
        name: np.concatenate([np.full(count, "" if cells.dtype == object else np.nan, cells.dtype), cells])
        for name, cells in own.items()
    }
    columns["begin"][:count] = 0
    columns["batch_value"][: len(initial)] = stations["initial_jobs"][initial]
    columns["rate"][len(initial) : count] = stations["arrival_rate"][flowing]
    columns["is_supply"], columns["rate"] = np.isinf(columns["rate"]), blank_if_infinite(columns["rate"])
    station = np.concatenate(
        [initial, flowing, arrivals.lookup("station", stations, "station")], dtype=np.int64
    )
    kind = np.concatenate([np.full(count, "", object), tables.itineraries.classes(arrivals["class"])])
    kind[kind == ""] = DEFAULT_CLASS
    return columns, station, kind
