"""The part of SimPy's interface that gains nothing from being compiled."""

from __future__ import annotations

import linecache
from collections.abc import Generator
from types import MethodType
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

T = TypeVar("T")

unsupported_uses: list[str] = []
"""What a model has done that may go otherwise on SimPy itself, each as a clause. A run empties it."""


class Unsupported(TypeError):
    """The kernel cannot do this as SimPy would."""


class SimPyException(Exception):
    """The base of SimPy's own exceptions."""


class Interrupt(SimPyException):
    """Is raised in a process that another has interrupted."""

    def __init__(self, cause: Any) -> None:
        super().__init__(cause)

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.cause!r})"

    @property
    def cause(self) -> Any:
        """What was given to `interrupt`."""
        return self.args[0]


class EmptySchedule(Exception):
    """No event is left for `step`."""


class StopSimulation(Exception):
    """Ends `run`, which returns its argument."""

    @classmethod
    def callback(cls, event: Any) -> NoReturn:
        """As an event's callback, it ends the run with that event's outcome."""
        if not event.ok:
            raise event._value
        raise cls(event.value)


class Preempted:
    """The cause of an interrupt: the process `by` has taken a place that was held since `usage_since`."""

    def __init__(self, by: Any, usage_since: Any, resource: Any) -> None:
        self.by = by
        self.usage_since = usage_since
        self.resource = resource


class PriorityItem(NamedTuple):
    """An item for a `PriorityStore`, which looks only at its priority."""

    priority: Any
    item: Any

    def __lt__(self, other: Any) -> Any:
        return self.priority < other.priority


class BoundClass(Generic[T]):
    """Makes a class a method: calling it on an object gives the class that object as its first argument."""

    def __init__(self, cls: Any) -> None:
        self.cls = cls

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is not None:
            return MethodType(self.cls, instance)
        return self.cls

    @staticmethod
    def bind_early(instance: object) -> None:
        """Binds those of the object's own class once and for all."""
        for name, member in vars(type(instance)).items():
            if isinstance(member, BoundClass):
                setattr(instance, name, member.__get__(instance))


class RealtimeEnvironment:
    """The kernel keeps no pace with a wall clock. Making one raises Unsupported."""

    def __new__(cls, *arguments: Any, **named: Any) -> RealtimeEnvironment:
        unsupported_uses.append("it runs in real time")
        raise Unsupported("a RealtimeEnvironment needs SimPy itself")


def start_delayed(env: Any, generator: Any, delay: Any) -> Any:
    """A process that starts `generator` after `delay`, and whose value is that new process.

    Raises ValueError unless the delay is above 0.
    """

    def starter() -> Generator[Any, Any, Any]:
        yield env.timeout(delay)
        return env.process(generator)

    if delay <= 0:
        raise ValueError(f"delay(={delay}) must be > 0.")
    return env.process(starter())


def subscribe_at(event: Any) -> None:
    """Has the active process interrupted when the event happens, with the event and its value as the cause.

    Raises RuntimeError if the event has been processed.
    """
    listener = event.env.active_process
    assert listener is not None

    def signaller() -> Generator[Any, Any, None]:
        value = yield event
        if listener.is_alive:
            listener.interrupt((event, value))

    if event.processed:
        raise RuntimeError(f"{event} has already terminated.")
    event.env.process(signaller())


def invalid_yield(generator: Any, yielded: object) -> RuntimeError:
    """The error for a process that has yielded what is no event. It shows the line."""
    frame = generator.gi_frame
    code = frame.f_code
    place = f'File "{code.co_filename}", line {frame.f_lineno}, in {code.co_name}'
    line = linecache.getline(code.co_filename, frame.f_lineno).strip()
    return RuntimeError(f'\n  {place}\n    {line}\nInvalid yield value "{yielded}"')
