"""What the engine may ask of a model, wherever its code comes from and wherever that runs."""

from __future__ import annotations

import copy
import inspect
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from disco_core.errors import InputError, ModelError
from disco_core.findings import Findings
from disco_core.kernel.payloads import copy_value
from disco_core.masking import mask
from disco_core.model.copies import as_at_home
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.dependencies.tracker import Tracker
from disco_core.model.description import Description
from disco_core.model.isolation.carrying import NO_CHANGES, Changes
from disco_core.model.isolation.isolation import Isolation
from disco_core.model.isolation.process import Origin
from disco_core.model.node import Node
from disco_core.model.params import check_params, numeric_kinds, param_defaults, read_params
from disco_core.model.spec import ModelSpec
from disco_core.storage.passwords import conceal, reveal
from disco_core.storage.records import checksum

import_lock = threading.RLock()
"""Held while a model changes what `import` finds, which belongs to the whole process."""

_SUSPENDING = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)


class ModelRef(msgspec.Struct, frozen=True):
    """What another process needs to load the same model: a folder, a package, a bundle or stored code."""

    location: str
    digest: str

    @property
    def is_code(self) -> bool:
        """Whether it has no folder: its location is `function:<digest>` or `nodes:<digest>`."""
        return self.location in (f"function:{self.digest}", f"nodes:{self.digest}")

    @property
    def is_function(self) -> bool:
        """Whether a replication is one call of a function, with no nodes of the user's."""
        return self.location == f"function:{self.digest}"


class Model:
    """A model as `load_model` returns it, with its `spec`, and its `node_classes` by node type.

    `files` are the paths, relative to `folder`, that its `digest` covers. `sources` holds its own code by
    file, and `tracker` follows what that imports and reads.
    """

    can_be_called = True
    """False if its code runs in another process, so that `resolve` and `call` refuse."""

    def __init__(
        self,
        spec: ModelSpec,
        ref: ModelRef,
        folder: Path,
        tracker: Tracker,
        sources: Mapping[str, bytes],
        files: Sequence[str] = (),
    ) -> None:
        self.spec = spec
        self.ref = ref
        self.digest = ref.digest
        self.folder = folder
        self.files = list(files)
        self.tracker = tracker
        self.sources = sources
        self.node_classes: dict[str, type[Node]] = {}
        self._isolations: list[Isolation] = []  # Copies of the model share the one in it.

    def activate(self) -> None:
        """Makes this the model that `import`, pickle and numba see, if another has used the same names."""

    def resolve(self, reference: str) -> Any:
        """The class or function that a `module:name` of model.yml stands for.

        Raises InputError if the module cannot be imported, or has nothing of that name to call.
        """
        raise InputError(f'{self.spec.name} has no "{reference}".')

    def call(self, reference: str, *arguments: Any) -> Any:
        """Calls the function that `resolve` finds, and returns what it does.

        An InputError passes through. Any other exception becomes a ModelError that shows the model's
        lines.
        """
        function: Callable[..., Any] = self.resolve(reference)
        try:
            return function(*reveal(arguments))
        except InputError:
            raise
        except Exception as error:
            raise ModelError(f"{reference} failed.\n{self._traceback(error)}") from error

    def params(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """The given params as they were meant ("95%" as 0.95), over the defaults of model.yml, as a copy."""
        meant = read_params(given or {}, self.spec, self._initializers)
        return copy.deepcopy(conceal(self.spec.params or {}) | meant)

    def param_defaults(self) -> dict[str, Any]:
        """Each param that it is known to take, with its default or else `inspect.Parameter.empty`."""
        return param_defaults(self.spec, self._initializers)

    def param_kinds(self) -> dict[str, type]:
        """`int` or `float`, for each param that is annotated so."""
        return numeric_kinds(self._initializers)

    def check_params(self, params: Mapping[str, Any]) -> list[str]:
        """Raises InputError for unknown, missing or misread params, and returns warnings."""
        return check_params(params, self.spec, self._initializers, self.code_text)

    def params_for_node(self, params: dict[str, Any]) -> dict[str, Any]:
        """A copy, so that no node can change what another sees."""
        return dict(copy_value(params))

    def check(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> list[str]:
        """Runs the model's own `check`, if it has one, and returns its warnings. It raises as `call` does."""
        return self.findings(scenario, params, duration, warmup).warnings

    def findings(self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float) -> Findings:
        """As `check`, with the warnings that say that the system cannot cope."""
        if not self.spec.check:
            return Findings([], [])
        said = self.call(self.spec.check, scenario, self.params(params), duration, warmup)
        return Findings.of(said or ())

    def describe(
        self, scenario: Any, params: Mapping[str, Any], duration: float, warmup: float
    ) -> Description:
        """What the model's own `describe` says of inputs that have passed its `check`."""
        if not self.spec.describe:
            return Description()
        said = self.call(self.spec.describe, scenario, self.params(params), duration, warmup)
        try:
            description = msgspec.convert(conceal(said), Description)
        except msgspec.ValidationError as error:
            raise ModelError(f"{self.spec.describe} returned no valid description: {error}.") from None
        return msgspec.structs.replace(description, notes=list(map(mask, description.notes)))

    @property
    def code_text(self) -> str:
        """All its own code as one text, to search for the names that it uses."""
        return b"\n".join(self.sources.values()).decode(errors="replace")

    @property
    def is_savable(self) -> bool:
        """Whether its nodes can go in a checkpoint."""
        return all(cls._is_savable for cls in self.node_classes.values())

    def dependencies(self) -> Dependencies:
        """What its code has imported and read so far. Raises InputError if that was not the digest's."""
        if self.tracker.edited:
            raise InputError(
                f"{self.tracker.edited} has changed since this run began. Run it again to use it."
            )
        return as_at_home(self.folder, self.tracker.dependencies())

    def isolation(self, carried: Changes = NO_CHANGES) -> Isolation:
        """What gives each replication the same start.

        `carried` is what the caller has changed, unless that came with the model's code.
        """
        if carried is not NO_CHANGES:
            origin = self._origin()._replace(objects={"changes": carried}, changes=carried)
            return Isolation(self.tracker, origin, self.sources)
        with import_lock:
            if not self._isolations:
                self._isolations.append(Isolation(self.tracker, self._origin(), self.sources))
            return self._isolations[0]

    def _origin(self) -> Origin:
        return Origin()

    @property
    def _initializers(self) -> list[Any]:
        """The functions whose arguments are its params."""
        return [cls.initialize for cls in self.node_classes.values() if cls.initialize is not Node.initialize]

    def _check_hooks(self, cls: type[Node], where: str) -> None:
        problems = [f"{where} {problem}" for problem in self._hook_problems(cls)]
        if problems:
            raise InputError(*problems)

    def _hook_problems(self, cls: type[Node]) -> Iterator[str]:
        """Most of these would let a run finish without an error, and without the model's code."""
        if not _takes(cls.__init__, 1):
            yield "must take its arguments in initialize, not __init__."
        if cls.on_events is Node.on_events or not _takes(cls.on_events, 3):
            yield "must define on_events(self, simproc, events)."
        for hook in ("initialize", "on_events", "finalize"):
            if any(test(getattr(cls, hook)) for test in _SUSPENDING):
                yield f"has yield or async in {hook}, which would never run. To wait, call wakeup and return."
        for hook, british in (("initialize", "initialise"), ("finalize", "finalise")):
            is_missing = getattr(cls, hook) is getattr(Node, hook)
            if hasattr(cls, british) and is_missing and f".{british}" not in self.code_text:
                yield f'defines {british}, which nothing calls. Did you mean "{hook}"?'

    def _traceback(self, error: Exception) -> str:
        """The traceback from the model's first frame on."""
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename not in self.sources:
            frames = frames.tb_next
        return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def code_version(digest: str, dependencies: Dependencies) -> str:
    """Names a model's code together with all that it has used, for numba's cache."""
    return checksum(repr((digest, sorted(dependencies.items()))).encode())


def _takes(method: Any, count: int) -> bool:
    """False if it is a Python function that cannot be called with that many arguments."""
    try:
        if inspect.isfunction(method):
            inspect.signature(method, follow_wrapped=False).bind(*[None] * count)
    except TypeError:
        return False
    return True
