"""What a replication's nodes have used outside themselves, and what follows from that."""

from __future__ import annotations

from disco_core.errors import InputError, ModelError
from disco_core.model.code.function_node import FunctionNode
from disco_core.model.dependencies.seeding import Seeding
from disco_core.model.isolation.process import process
from disco_core.model.isolation.visit import Visit
from disco_core.replication.simulation import Simulation

_REMEDY = "Keep state in a node's attributes or under functools.cache, and draw from self.stream or self.rng"


class Overlapped(InputError):
    """The replication shared state with another that ran in a thread at the same time. It must run alone."""


def is_disturbed(visit: Visit) -> bool:
    """Whether another replication may have had a hand in what this one saw."""
    return visit.is_tainted or (process.guard.is_shared and visit.sharing() is not None)


def refuse_sharing(visit: Visit, workers: int, may_be_swept: bool) -> None:
    """Raises InputError unless all that share a variable or a generator had one fixed order."""
    if is_disturbed(visit):
        raise Overlapped(f"The model has changed something that cannot be put back. {_REMEDY}.")
    if workers == 1 and not (may_be_swept and visit.has_drawn()):
        return
    sharing = visit.sharing()
    if sharing is None:
        return
    if workers > 1:
        raise InputError(
            f"{sharing} Each worker has its own, so the answer would depend on their number. {_REMEDY}; "
            "or run it with one worker."
        )
    if "numba's" in sharing:
        raise InputError(f"{sharing} Compiled nodes take their turns in any order. Draw from self.stream.")


def require_savable(visit: Visit) -> None:
    """Raises ModelError if a resume would lack something that has changed."""
    sharing = visit.sharing()
    if sharing:
        raise ModelError(f"{sharing} A checkpoint cannot hold that. {_REMEDY}.")


def use_of_chance(simulation: Simulation, visit: Visit, is_resumed: bool) -> tuple[bool, list[Seeding]]:
    """Whether the model may have drawn a number, and its seeds that could make replications alike."""
    nodes = list(simulation.nodes.values())
    for node in nodes[:1]:
        if isinstance(node, FunctionNode) and node.called:
            return seeds_of(visit, node.called.has_drawn, node.called.has_taken_seed)
    is_forgotten = is_resumed and not visit.isolation.origin.is_ready_made
    may_have_drawn = is_forgotten or any(node._has_taken_seed for node in nodes)
    return seeds_of(visit, any(node._has_drawn() for node in nodes), may_have_drawn)


def seeds_of(visit: Visit, has_drawn: bool, may_have_drawn: bool) -> tuple[bool, list[Seeding]]:
    """As `use_of_chance`, given what is known of the model's use of its streams, its `rng` and its seed."""
    seeds = visit.seeds()
    if has_drawn or visit.has_drawn():
        return True, [seeding for seeding in seeds if seeding.is_global]
    return bool(seeds or may_have_drawn or visit.may_draw_unseen()), seeds
