"""The kernel's classes, laid out in the modules in which SimPy has them."""

from __future__ import annotations

from collections.abc import Callable, Generator
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NewType, TypeVar

from disco_core.simpy import plain
from disco_core.simpy.native import kernel

TESTED_VERSION = "4.1.2"
"""The release of SimPy whose behaviour the kernel has."""

EventPriority = NewType("EventPriority", int)

_CONSTANTS = {
    "URGENT": 0,
    "NORMAL": 1,
    "EventPriority": EventPriority,
    "SimTime": int | float,
    "ContainerAmount": int | float,
    "ProcessGenerator": Generator[kernel.Event, Any, Any],
    "EventCallback": Callable[[Any], None],
    "EventCallbacks": list[Callable[[Any], None]],
    **{name: TypeVar(name) for name in ("EventType", "ResourceType", "PutType", "GetType")},
}

_EXPORTS = """
    AllOf AnyOf Container Environment Event FilterStore Interrupt PreemptiveResource PriorityItem
    PriorityResource PriorityStore Process RealtimeEnvironment Resource SimPyException Store Timeout
"""

_CONTENTS = {
    "": _EXPORTS,
    ".core": """
        AllOf AnyOf BoundClass EmptySchedule Environment Event EventPriority Infinity NORMAL Process
        ProcessGenerator SimTime StopSimulation Timeout URGENT
    """,
    ".events": """
        AllOf AnyOf Condition ConditionValue Event EventCallback EventCallbacks EventPriority EventType
        Initialize Interrupt Interruption NORMAL PENDING Process ProcessGenerator Timeout URGENT
    """,
    ".exceptions": "Interrupt SimPyException",
    ".rt": "EmptySchedule Environment Infinity RealtimeEnvironment SimTime",
    ".util": "Environment Event Process ProcessGenerator SimTime start_delayed subscribe_at",
    ".resources": "",
    ".resources.base": """
        BaseResource BoundClass Environment Event Get GetType Process Put PutType ResourceType
    """,
    ".resources.container": "BoundClass Container ContainerAmount ContainerGet ContainerPut Environment",
    ".resources.resource": """
        BoundClass Environment Preempted PreemptiveResource PriorityRequest PriorityResource Release Request
        Resource SimTime SortedQueue
    """,
    ".resources.store": """
        BoundClass Environment FilterStore FilterStoreGet PriorityItem PriorityStore Store StoreGet StorePut
    """,
}


def lay_out(package: ModuleType) -> dict[str, ModuleType]:
    """Fills a package as `simpy` is filled. Returns it and its new submodules by name, for `sys.modules`."""
    definitions = vars(plain) | vars(kernel) | _CONSTANTS
    modules = {package.__name__: package}
    for suffix, names in _CONTENTS.items():
        name = package.__name__ + suffix
        if suffix:
            modules[name] = new_module(name, is_package=suffix == ".resources")
            parent, _, last = name.rpartition(".")
            setattr(modules[parent], last, modules[name])
        vars(modules[name]).update({each: definitions[each] for each in names.split()})
    vars(package).update(__all__=_EXPORTS.split(), __version__=TESTED_VERSION)
    return modules


def new_module(name: str, is_package: bool) -> ModuleType:
    """An empty one, with no file."""
    module = ModuleType(name)
    module.__spec__ = ModuleSpec(name, None, is_package=is_package)
    if is_package:
        module.__path__ = []
    return module
