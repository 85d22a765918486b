"""Records what a replay shows of a worker's nodes, after each call. Their own results stay as they are."""

from __future__ import annotations

import itertools
from collections import Counter
from typing import Any

import numpy as np

from disco_core.model.interface import Model
from disco_core.model.node import Node
from disco_core.model.scene import SCENE_TABLE, Recording, Scene
from disco_core.replication.job import Replay
from disco_core.replication.simulation import Simulation

_TOTAL, _PRESENT_VALUE = range(2)
"""Two of the three numbers in a metric's cell."""


def record_scene(simulation: Simulation, model: Model, replay: Replay) -> None:
    """By the model's own `show`, or else by the metric that the replay names, or else by the events."""
    if not model.ref.is_function:
        simulation.scheduler.observer = _Recorder(simulation, model, replay).after_call


class _Recorder:
    def __init__(self, simulation: Simulation, model: Model, replay: Replay) -> None:
        self._simulation = simulation
        self._replay = replay
        self._recording = Recording(self._record, replay.start)
        self._scene = Scene(self._recording)
        self._row_numbers = itertools.count()
        self._events = Counter[int]()
        self._show = None
        if model.spec.replay.show and not replay.level:
            self._show = model.resolve(model.spec.replay.show)
        elif replay.level:
            simulation.ledger.journal = []

    def after_call(self, index: int, layer: int, events: list[Any]) -> None:
        simulation = self._simulation
        now = simulation.ledger.now
        self._recording.node = index
        if now > self._replay.until or not self._recording.move_to(now):
            simulation.scheduler.observer = None
            simulation.ledger.journal = None
            return
        node = simulation.nodes[index]
        if self._show:
            simulation.publish_node(index)
            self._show(node, simulation.topology.simprocs[layer], self._scene)
        elif self._replay.level:
            self._record_metric(node)
        else:
            self._events[index] += len(events)
            self._scene.level(node.name, self._events[index])
        if simulation.ledger.rows.is_full:
            simulation.write_rows(durable=False)

    def _record(self, row: dict[str, Any]) -> None:
        """Not by the node's logger, which numbers its rows for the digest."""
        ledger = self._simulation.ledger
        ledger.rows.add(SCENE_TABLE, self._recording.node, next(self._row_numbers), ledger.now, row)

    def _record_metric(self, node: Node) -> None:
        ledger = self._simulation.ledger
        actions = ledger.journal or []
        ledger.journal = []
        _, meters = node.dlogger._state()
        for name, kind, keys, cells, *_ in meters:
            if name != self._replay.level:
                continue
            column = _TOTAL
            if kind == "level":
                column = _PRESENT_VALUE
            for key, value in zip(keys, np.frombuffer(cells)[column::3].tolist(), strict=True):
                self._scene.level(key, value)
            self._record_intervals(actions, keys)

    def _record_intervals(self, actions: list[tuple[Any, ...]], keys: list[str]) -> None:
        """The journal names no key. Where a node has several, its intervals are the whole node's."""
        key = ""
        if len(keys) == 1:
            key = keys[0]
        for action in actions:
            if action[:2] == ("interval", self._replay.level):
                start, end, value = action[2:]
                self._recording.add("interval", key, value, during=(start, end))
