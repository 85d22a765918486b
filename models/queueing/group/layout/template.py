"""A node as it is before epoch 0, for all of a scenario's replications."""

from typing import Any

import numpy as np

from disco_core.scenario import NodeData

from ..calendars import Calendars, is_steady
from ..distributions import BLANK
from ..heaps import Entry
from ..metrics import METRICS, opening_metrics
from ..records import records
from ..state import GONE, Job, Station
from ..switches import switches_for
from .parts import Draft, column_of, filled
from .periods import lay_out_shifts, lay_out_sources
from .pools import lay_out_pools
from .slots import lay_out_routes, lay_out_slots

_CHANGING = ("entries", "laws", "stations", "slots", "pools", "queues", "machines", "shifts", "sources")


class Template:
    """It depends on the node's data alone. `successors` are the names of the nodes that it may send to."""

    def __init__(self, data: NodeData, name: str, successors: tuple[str, ...]) -> None:
        draft = Draft(data)
        node = draft.node
        _lay_out_stations(draft)
        needs = lay_out_pools(draft)
        keys = lay_out_slots(draft, needs)
        lay_out_routes(draft, keys, {other: at for at, other in enumerate(successors)} | {name: BLANK})
        lay_out_shifts(draft)
        lay_out_sources(draft, keys)
        node.laws, node.values, node.thresholds = draft.laws.finish()
        node.entries, node.jobs = draft.entries.finish(), records(Job, 0)
        node.blank_entry, node.blank_job = (
            records(Entry, 1),
            records(Job, 1, phase=GONE, queue=BLANK, unit=BLANK),
        )
        node.serial, node.unused_job, node.changed_slot, node.unsettled_pool = 0, BLANK, BLANK, BLANK
        node.can_deadlock = bool(node.routes["blocks"].any() or (needs.held != BLANK).any())
        rules = column_of(data, "rules", "")[0].split()

        self._attributes: dict[str, Any] = vars(node) | switches_for(rules)
        # As bytes, since NumPy's own copy of records goes field by field, and takes ten times as long.
        arrays = {name: self._attributes[name] for name in _CHANGING}
        self._changing = [
            (name, each.view(np.uint8), each.dtype) for name, each in arrays.items() if len(each)
        ]
        self._streams = draft.streams
        self._counts, self._levels = opening_metrics(node)
        self._is_steady: dict[float, bool] = {}

    def fill(self, node: Calendars) -> None:
        """Gives the node all its attributes, and the metrics that it has even if no job ever reaches it."""
        attributes = vars(node)
        attributes.update(self._attributes)
        for name, packed, dtype in self._changing:
            attributes[name] = np.frombuffer(bytearray(packed), dtype)
        node.server_time = np.zeros((len(node.pools) + 1, 3))
        node.refusals = []
        node.has_steady_state = self._has_steady_state(node.duration)

        unused = node.stream("unused", ())
        for attribute, (name, keys) in self._streams.items():
            attributes[attribute] = unused
            if keys:
                attributes[attribute] = node.stream(name, keys)

        for metric, key in self._counts:
            node.dlogger.count(metric, 0, key)
        for metric, value, key in self._levels:
            node.dlogger.level(metric, value, key)

    def _has_steady_state(self, duration: float) -> bool:
        if duration not in self._is_steady:
            calendars = self._attributes["shifts"], self._attributes["sources"]
            self._is_steady[duration] = all(is_steady(rows, duration) for rows in calendars)
        return self._is_steady[duration]


def _lay_out_stations(draft: Draft) -> None:
    data, node = draft.data, draft.node
    node.station_names, node.station_count = data["key"].tolist(), int(data["station_count"][0])
    node.stations = records(
        Station,
        len(data),
        number=data["number"],
        capacity=filled(data["capacity"], np.inf),
        blocked=draft.entries.add(len(data)),
        entry=draft.entries.add(len(data)),
    )
    node.kept = sorted(data["metrics"][0].split())
    node.keeps = np.array([metric in node.kept for metric in METRICS])
