"""A node's classes at its stations, and the routes and steps that lead on from them."""

from typing import Any

import numpy as np

from ...choices import DEFAULT_CLASS, SERVED
from ..distributions import BLANK
from ..metrics import METRICS
from ..records import records
from ..routing import FORKS_A_SLOT, Fork, Step
from ..state import Route, Slot
from .parts import Draft, column_of, filled, stream_key
from .pools import Needs


def lay_out_slots(draft: Draft, needs: Needs) -> list[str]:
    """Returns the keys of their streams. The default class has those of a plain station."""
    node, table = draft.node, draft.data.table("slots")
    station = np.array(draft.stations_of(table), np.int64)
    node.class_names = table["class"].tolist()
    classes = []
    if draft.data["has_classes"][0]:
        classes = sorted(set(node.class_names))
    node.names = [*METRICS, *(f"{metric}[{name}]" for name in classes for metric in METRICS)]
    offsets = {name: number * len(METRICS) for number, name in enumerate(classes, 1)}
    node.slots = records(
        Slot,
        len(table),
        station=station,
        priority=table["priority"],
        target_wait=filled(table["target_wait"], np.inf),
        chooses=column_of(draft.data, "chooses", False)[station],
        names=[offsets.get(name, 0) for name in node.class_names],
        **{field: numbers[station] for field, numbers in needs._asdict().items()},
        **{column: draft.laws.named(table[column]) for column in ("service", "patience", "baulk_at")},
    )

    keys = []
    for name, kind in zip(table["key"], node.class_names, strict=True):
        if kind == DEFAULT_CLASS:
            keys.append(name)
        else:
            keys.append(stream_key(name, kind))
    draft.add_streams("services", "service", keys, is_used=True)
    draft.add_streams("patiences", "patience", keys, is_used=any(table["patience"]))
    draft.add_streams("baulks", "baulking", keys, is_used=any(table["baulk_at"]))
    return keys


def lay_out_routes(draft: Draft, keys: list[str], successors: dict[str, int]) -> None:
    """Sets `forks`, `routes` and `steps`. The routes of the forks come first, and then one for each step."""
    node, turns, steps = draft.node, draft.data.table("turns"), draft.data.table("steps")
    edges = draft.data.outbound("jobs")
    successor_of = dict.fromkeys(["", *node.station_names], BLANK)
    for station, name in zip(edges["target_key"], edges["target_node"], strict=True):
        successor_of[station] = successors[name]

    node.routes = records(Route, len(turns) + len(steps), step=BLANK)
    _fill_routes(node.routes[: len(turns)], turns, successor_of)
    _lay_out_forks(draft, keys)
    node.steps = records(Step, len(steps))
    if len(steps):
        own = node.routes[len(turns) :]
        _fill_routes(own, steps, successor_of)
        own["step"] = steps["target_step"]
        node.steps["route"] = np.where(steps["target"] == "", BLANK, len(turns) + np.arange(len(steps)))
        node.steps["patience"] = column_of(steps, "patience", np.nan)
        node.steps["service"] = draft.laws.of_cells(steps, "service")


def _fill_routes(routes: Any, table: Any, successor_of: dict[str, int]) -> None:
    routes["slot"] = table["target_slot"]
    routes["blocks"] = table["blocks"]
    routes["successor"] = [successor_of[target] for target in table["target"]]


def _lay_out_forks(draft: Draft, keys: list[str]) -> None:
    node, turns = draft.node, draft.data.table("turns")
    slot, outcome = turns["slot"].astype(np.int64), column_of(turns, "outcome", SERVED).astype(np.int64)
    counts = np.bincount(FORKS_A_SLOT * slot + outcome, minlength=FORKS_A_SLOT * len(keys))
    starts = np.cumsum(counts) - counts
    thresholds = turns["threshold"].tolist()
    choices, drawn = [BLANK] * len(counts), set()
    for fork, (start, count) in enumerate(zip(starts.tolist(), counts.tolist(), strict=True)):
        if count and thresholds[start] < 1:
            choices[fork] = draft.laws.choice(thresholds[start : start + count])
            drawn.add(fork % FORKS_A_SLOT)
    node.forks = records(Fork, len(counts), first_route=starts, route_count=counts, thresholds=choices)
    node.slots["has_detour"][slot[outcome != SERVED]] = True
    draft.add_streams("routings", "routing", keys, is_used=SERVED in drawn)
    draft.add_streams("detours", "detour", keys, is_used=bool(drawn - {SERVED}))
