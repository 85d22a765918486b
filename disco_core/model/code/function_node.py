"""A function as a model: how it is called, and the one node that logs what it returns."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from disco_core.kernel.streams import entropy
from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.code.returned import FunctionFailed, log_returned
from disco_core.model.dependencies.trail import Trail
from disco_core.model.isolation.offspring import leave
from disco_core.model.node import Node
from disco_core.model.spec import NO_DURATION

PROVIDED = ("rng", "seed", "repno", "tables", "duration", "warmup")


@dataclass(slots=True)
class Called:
    """What one call returned, and whether it used the random numbers that it was given."""

    returned: Any
    has_drawn: bool
    has_taken_seed: bool
    seconds: float = 0.0


class Caller:
    """Calls the function for the replications of one variant. Its numbers are those of the node `name`."""

    def __init__(
        self, kind: type[FunctionNode], seed: int, name: str, duration: float, warmup: float, views: Any
    ) -> None:
        self._function, self._objects = kind.function, kind.objects
        self._seed, self._name, self._views = seed, name, views
        self._named = kind.signature.parameters.keys()
        self._times = {}
        is_timed = duration != NO_DURATION
        if "duration" in self._named and is_timed:
            self._times["duration"] = duration
        if "warmup" in self._named:
            has_default = kind.signature.parameters["warmup"].default is not inspect.Parameter.empty
            if is_timed or not has_default:
                self._times["warmup"] = warmup
        self._pid = os.getpid()

    def call(self, repno: int, params: dict[str, Any]) -> Called:
        """A param goes before what disco would give. Raises FunctionFailed."""
        given: dict[str, Any] = dict(self._times)
        bits = state = None
        if "rng" in self._named:
            bits = np.random.PCG64(int.from_bytes(entropy("rng", self._seed, repno, self._name), "little"))
            given["rng"], state = np.random.Generator(bits), bits.state
        if "seed" in self._named:
            key = entropy("seed", self._seed, repno, self._name)
            given["seed"] = (int.from_bytes(key[:8], "little") >> 1) % 2**32  # What every library takes.
        if "repno" in self._named:
            given["repno"] = repno
        if "tables" in self._named:
            given["tables"] = self._views.frames()
        given |= params
        if self._objects:
            given |= objects_in(params, self._objects)
        returned = self._call(given)
        has_drawn = bits is not None and (bits.state != state or _has_spawned(bits))
        return Called(returned, has_drawn, "seed" in self._named and "seed" not in params)

    def _call(self, arguments: dict[str, Any]) -> Any:
        try:
            returned = self._function(**arguments)
        except (Exception, SystemExit) as error:
            if os.getpid() != self._pid:
                leave(error)
            raise FunctionFailed from error
        if os.getpid() != self._pid:
            leave(None)
        return returned


def _has_spawned(bits: Any) -> bool:
    return bool(bits.seed_seq.n_children_spawned)


class FunctionNode(Node):
    """A subclass gives the function, its signature, and those of its params that are objects."""

    _is_savable = False
    function: ClassVar[Callable[..., Any]]
    objects: ClassVar[Objects]
    signature: ClassVar[inspect.Signature]
    called: Called | None = None
    """The call, once it is made. A batch may make it before there is a node."""

    @classmethod
    def caller(cls, seed: int, name: str, duration: float, warmup: float, views: Any) -> Caller:
        return Caller(cls, seed, name, duration, warmup, views)

    @classmethod
    def needs_node(cls, trail: Trail) -> bool:
        """Whether something is logged while the function runs, so that only its node may call it."""
        return False

    def initialize(self, **params: Any) -> None:
        self._params = params

    def on_events(self, simproc: str, events: Any) -> None:
        pass

    def finalize(self) -> None:
        """Only now does all that is logged count, whatever the warm-up."""
        if self.called is None:
            host = self._host
            caller = self.caller(host.seed, self.name, self.duration, self.warmup, host.views)
            self.called = caller.call(host.repno, self._params)
        self._forms = log_returned(self.dlogger, self.called.returned)
