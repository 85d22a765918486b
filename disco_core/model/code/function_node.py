"""A function as a model: one node that calls it once, and logs what it returns."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from typing import Any, ClassVar

from disco_core.isolation.offspring import leave
from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.code.returned import FunctionFailed, log_returned
from disco_core.model.node import Node
from disco_core.model.spec import NO_DURATION

PROVIDED = ("rng", "seed", "repno", "tables", "duration", "warmup")


class FunctionNode(Node):
    """A subclass gives the function, its signature, and those of its params that are objects."""

    _is_savable = False
    function: ClassVar[Callable[..., Any]]
    objects: ClassVar[Objects]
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
        params = self._params | objects_in(self._params, self.objects)
        pid = os.getpid()
        try:
            returned = type(self).function(**provided, **params)
        except (Exception, SystemExit) as error:
            raise FunctionFailed from error
        if os.getpid() != pid:
            leave(None)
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
