"""Watches each call of a handler: what it was given, and what it did."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from disco_core.kernel.payloads import encode_payload
from disco_core.replication.beacon import new_beacon
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.simulation import Simulation
from disco_core.storage.memory import MemoryStore
from disco_core.storage.records import checksum

CALLS_TABLE = "disco-calls"
_SHOWN_CHARACTERS = 300


class Call(NamedTuple):
    epoch: float
    node: str
    simproc: str
    events: list[tuple[float, str, str, Any]]  # The epoch, the sender's node and simproc, and the data.
    actions: list[tuple[Any, ...]]  # Each starts with its name: send, wakeup, tally, ...


def observe(simulation: Simulation, observer: Callable[[int, Call], None]) -> None:
    """Passes on each call with its node's index. What `initialize` logs counts towards no call."""
    ledger, topology = simulation.ledger, simulation.topology

    def after_call(node: int, layer: int, events: list[tuple[float, str, str, Any]]) -> None:
        actions, ledger.journal = ledger.journal or [], None
        observer(node, Call(ledger.now, topology.nodes[node], topology.simprocs[layer], events, actions))
        ledger.journal = []

    ledger.journal, simulation.scheduler.observer = [], after_call


def trace(job: Job, inputs: Inputs, start: float, until: float, show: Callable[[Call], None]) -> None:
    """Replays a job of one partition, and shows its calls from `start` up to `until`."""
    simulation = Simulation(job, inputs, 0, MemoryStore(), new_beacon())
    simulation.initialize()
    simulation.run(min(start, until, job.duration))
    observe(simulation, lambda _, call: show(call))
    simulation.run(min(until, job.duration))


def record_calls(simulation: Simulation) -> None:
    """Records a row for each call, which lets two runs be compared call by call."""

    def record(node: int, call: Call) -> None:
        simulation.nodes[node].dlogger.record(
            CALLS_TABLE,
            simproc=call.simproc,
            given=checksum(encode_payload(call.events, None))[:16],
            did=checksum(encode_payload(call.actions, None))[:16],
            actions=ascii(call.actions)[:_SHOWN_CHARACTERS],
        )

    observe(simulation, record)
