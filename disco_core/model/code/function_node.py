"""A function as a model: how it is called, and the one node that logs what it returns."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from disco_core.kernel.streams import entropy
from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.code.returned import FunctionFailed, Returned
from disco_core.model.code.simpy_scene import record_function
from disco_core.model.isolation.offspring import leave
from disco_core.model.node import Node
from disco_core.model.spec import NO_DURATION
from disco_core.simpy.monitors.courses import Course
from disco_core.simpy.monitors.observer import Measured, Observer, monitoring
from disco_core.simpy.monitors.sums import WAIT
from disco_core.simpy.native.kernel import current_observer, forget_companions
from disco_core.simpy.substitution import substitution

PROVIDED = ("rng", "seed", "repno", "tables", "duration", "warmup")


@dataclass(slots=True)
class Called:
    """What one call returned, what its monitors measured, and whether it used its random numbers."""

    returned: Any
    measured: Measured | None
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
            if is_timed or warmup or not has_default:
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
        returned, measured = self._call(given)
        if returned is None and measured:
            returned = {}
        has_drawn = bits is not None and (bits.state != state or _has_spawned(bits))
        return Called(returned, measured, has_drawn, "seed" in self._named and "seed" not in params)

    def _call(self, arguments: dict[str, Any]) -> tuple[Any, Measured | None]:
        observer = Observer(monitoring.get())
        token = current_observer.set(observer)
        try:
            returned = self._function(**arguments)
            measured = observer.close()
            substitution.require_no_objection()
        except (Exception, SystemExit) as error:
            if os.getpid() != self._pid:
                leave(error)
            raise FunctionFailed from error
        finally:
            current_observer.reset(token)
            forget_companions()
        if os.getpid() != self._pid:
            leave(None)
        return returned, measured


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

    def initialize(self, **params: Any) -> None:
        self._params = params

    def on_events(self, simproc: str, events: Any) -> None:
        pass

    def finalize(self) -> None:
        """Only now does all that is logged count, whatever the warm-up."""
        warmup = max(self.warmup, monitoring.get().warmup)  # With no duration, the engine itself has none.
        if self.called is None:
            host = self._host
            caller = self.caller(host.seed, self.name, self.duration, warmup, host.views)
            self.called = caller.call(host.repno, self._params)
        returned = Returned(self.dlogger, self.name, warmup, self.duration)
        returned.log(self.called.returned)
        self._forms, self._function_courses = returned.forms, returned.courses
        if self.called.measured:
            self._log_measured(self.called.measured)

    def _log_measured(self, measured: Measured) -> None:
        """What the function has returned goes before what was measured under the same name."""
        self._function_courses |= measured_beside(self._forms, measured)
        if WAIT not in self._forms:
            for key, waits in measured.waits:
                self.dlogger.tally(WAIT, waits, key)
        if measured.visits and "visits" not in self._forms:
            self.dlogger.record("visits", **measured.visits)
        window = monitoring.get().window
        if window:
            record_function(self.dlogger, measured.environments, window.start)


def measured_beside(returned: Container[str], measured: Measured) -> dict[str, Course]:
    """The monitors' metrics, but for those whose names the function has taken."""
    return {name: course for name, course in measured.courses.items() if name not in returned}
