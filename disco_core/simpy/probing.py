"""Has SimPy's own classes report to the monitors, so that a model gives the same metrics on them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from disco_core.simpy.native import kernel


def add_probes(simpy: ModuleType) -> list[tuple[type, str]]:
    """Returns the class and the name of each. What someone else has defined there is left alone."""
    # Each from the module that defines it: the caller may have put a class of its own under `simpy.Resource`.
    modules = simpy.resources
    base, resource = modules.base, modules.resource.Resource
    kinds = resource, modules.store.Store, modules.container.Container
    probes: dict[tuple[type, str], Any] = {
        (simpy.core.Environment, "_now"): kernel.ClockProbe("_now"),
        (base.BaseResource, "_capacity"): kernel.CapacityProbe("_capacity", kinds),
        (base.Put, "resource"): kernel.RequestProbe("resource"),
        (base.Put, "_ok"): kernel.GrantProbe("_ok"),
        (simpy.events.Process, "_ok"): kernel.EndProbe("_ok"),
    }
    watched = [(base.BaseResource, "put_queue"), (base.BaseResource, "get_queue"), (resource, "queue")]
    for kind, name in [*watched, *zip(kinds, kernel.HOLDINGS, strict=True)]:
        probes[kind, name] = kernel.Probe(name)
    added = [(kind, name) for kind, name in probes if name not in vars(kind)]
    for kind, name in added:
        setattr(kind, name, probes[kind, name])
    return added


@contextmanager
def probed(simpy: ModuleType) -> Iterator[None]:
    """For the caller's own process, whose SimPy must be as it was afterwards."""
    added = add_probes(simpy)
    try:
        yield
    finally:
        for kind, name in added:
            delattr(kind, name)
