"""A function as a model: one node that calls it once, and logs what it returns."""

from __future__ import annotations

import inspect
import math
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from disco_core.errors import ModelError
from disco_core.model.code.objects import Objects, objects_in
from disco_core.model.node import Node
from disco_core.model.spec import NO_DURATION
from disco_core.provenance.conduct import seed_globals

PROVIDED = ("rng", "seed", "repno", "tables", "duration", "warmup")

_FORMS = "a number, a sequence of numbers or a DataFrame"
_calling = threading.RLock()  # The global generators belong to the process.


class FunctionFailed(ModelError):
    """The function raised the cause of this, or returned what it must not. No node is to blame."""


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
        if not isinstance(returned, Mapping):
            hint = " A SimPy process needs a function around it that runs it." * inspect.isgenerator(returned)
            raise FunctionFailed(
                f'The function must return a dict, such as {{"wait": 1.5}}, not {_kind_of(returned)}.{hint}'
            )
        self._forms = {key: self._log(key, value) for key, value in returned.items()}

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

    def _log(self, key: Any, value: Any) -> str:
        """Returns the value's form."""
        if not (isinstance(key, str) and key):
            raise FunctionFailed(f"The function returned the key {key!r}; each key must be text.")
        try:
            if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
                self._record(key, value)
                return "a DataFrame"
            observations = _numbers(value)
            self.dlogger.tally(key, observations[~np.isnan(observations)])
        except (ModelError, OverflowError) as error:
            raise FunctionFailed(f'The function returned "{key}", but {error}') from None
        return "a sequence" if observations.ndim else "a number"

    def _record(self, table: str, frame: Any) -> None:
        frame = frame.reset_index() if any(name is not None for name in frame.index.names) else frame
        if not frame.columns.is_unique:
            raise ModelError("two of its columns have one name.")
        columns = {}
        for name, column in frame.items():
            values = column.to_numpy()
            if values.dtype.kind not in "biuf" or not isinstance(column.dtype, np.dtype):
                is_time = column.dtype.kind in "Mm"
                values = np.where(
                    column.isna(), None, (column.astype(str) if is_time else column).astype(object)
                )
            columns[str(name)] = values
        if len(frame) and columns:
            self.dlogger.record(table, **columns)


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


def _numbers(value: Any) -> np.typing.NDArray[np.float64]:
    """NaN and None stand for no observation, as the mean of an empty list is."""
    if value is None or isinstance(value, Real | Decimal | np.bool_):
        numbers = np.array(math.nan if value is None else float(value))
    elif isinstance(value, str | bytes | Mapping | set | frozenset) or not np.iterable(value):
        if getattr(value, "ndim", None) != 0:
            raise ModelError(f"it is {_kind_of(value)}; it must be {_FORMS}.")
        return _numbers(np.asarray(value).item())
    else:
        items = value if isinstance(value, list | tuple) or hasattr(value, "dtype") else list(value)
        try:
            numbers = np.asarray(items)
        except ValueError:
            numbers = np.empty((0, 0))
        if numbers.ndim != 1 or numbers.dtype.kind not in "biuf":
            strangers = [item for item in items if not (item is None or isinstance(item, Real | Decimal))]
            if strangers:
                raise ModelError(f"it holds {_kind_of(strangers[0])}; it must be {_FORMS}.")
        numbers = numbers.astype(float)
    if np.isinf(numbers).any():
        raise ModelError("it is or holds an infinity, which has no mean.")
    return numbers


def _kind_of(value: Any) -> str:
    return "None" if value is None else "text" if isinstance(value, str) else f"a {type(value).__name__}"
