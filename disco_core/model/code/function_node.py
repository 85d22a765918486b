"""A function as a model: one node that calls it once, and logs what it returns."""

from __future__ import annotations

import inspect
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.code.returned import FunctionFailed, log_returned
from disco_core.model.node import Node
from disco_core.model.spec import NO_DURATION
from disco_core.provenance.conduct import seed_globals

PROVIDED = ("rng", "seed", "repno", "tables", "duration", "warmup")

_calling = threading.RLock()  # The global generators belong to the process.


class FunctionNode(Node):
    """A subclass gives `load`, which returns the function and its params' objects as they were captured."""

    _is_savable = False
    load: ClassVar[Callable[[], tuple[Callable[..., Any], Objects]]]
    signature: ClassVar[inspect.Signature]

    def initialize(self, **params: Any) -> None:
        self._params = params

    def on_events(self, simproc: str, events: Any) -> None:
        pass

    def finalize(self) -> None:
        """Only now does all that is logged count, whatever the warm-up."""
        named = self.signature.parameters.keys() - self._params.keys()
        provided = {name: self._provide(name) for name in PROVIDED if name in named}
        provided = {name: value for name, value in provided.items() if value is not None}
        function, objects = type(self).load()
        params = self._params | objects_in(self._params, objects)
        with _seeded(self._host.seed, self._host.repno):
            try:
                returned = function(**provided, **params)
            except (Exception, SystemExit) as error:
                raise FunctionFailed from error
        self._forms = log_returned(self.dlogger, returned)

    def _provide(self, name: str) -> Any:
        """None leaves the function its default."""
        match name:
            case "seed":
                return self.seed % 2**32  # What every library takes.
            case "repno":
                return self._host.repno
            case "tables":
                return self._host.views.frames()
            case "duration":
                return None if self.duration == NO_DURATION else self.duration
            case "warmup":
                has_default = self.signature.parameters[name].default is not inspect.Parameter.empty
                return None if has_default and self.duration == NO_DURATION else self.warmup
        return self.rng


@contextmanager
def _seeded(seed: int, repno: int) -> Iterator[None]:
    """On a backend in the caller's process, the caller gets its generators back as they were."""
    with _calling:
        states = random.getstate(), np.random.get_state(legacy=False)
        seed_globals(seed, repno)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
