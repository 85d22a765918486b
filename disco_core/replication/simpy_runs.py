"""A job's part in running SimPy's models: the choice of kernel, the monitors and the progress."""

from __future__ import annotations

import importlib
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import msgspec

from disco_core.kernel.output.percentiles import ranks_of
from disco_core.model.dependencies.libraries import top_of
from disco_core.model.spec import NO_DURATION
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.progress import Progress, ProgressSink
from disco_core.simpy import fast_draws
from disco_core.simpy.monitors.observer import MADE_ON_IMPORT, WAIT, Monitoring, monitoring
from disco_core.simpy.native.kernel import current_observer
from disco_core.simpy.plain import unsupported_uses
from disco_core.simpy.probing import probed
from disco_core.simpy.substitution import PATCHED, substitution

_NEARLY_ALL = 0.999
_PATCH_REFUSED = "of immutable type 'disco_core.simpy"
_ERRORS_OF_A_DIFFERENCE = re.compile(r"\b(?:Type|Attribute|Import|ModuleNotFound|Pickling)Error: .*")


class Objection(msgspec.Struct, frozen=True):
    """Why a model must run on SimPy itself, as a clause. Unless `is_certain`, it may just have a fault."""

    reason: str
    is_certain: bool = True


class _Loading:
    """Observes the loading of a model. An environment from then on could not be put back for each call."""

    def watch(self, start: float) -> None:
        unsupported_uses.append(MADE_ON_IMPORT)


@contextmanager
def loading(job: Job) -> Iterator[None]:
    """Around the loading of a job's model, in a process that runs nothing but replications."""
    fast_draws.install()
    substitution.ask_for(wants_kernel=not job.is_simpy_original)
    token = current_observer.set(_Loading())
    try:
        yield
    finally:
        current_observer.reset(token)


def objection_to(inputs: Inputs) -> Objection | None:
    """What is known before the model runs."""
    changes = inputs.isolation.origin.changes
    paths = [*(path for path, _ in changes.variables), *changes.removed]
    if substitution.wants_kernel and any(top_of(path[0]) == "simpy" for path in paths):
        return Objection(PATCHED)
    reason = substitution.objection()
    if reason:
        return Objection(reason)
    return None


def objection_after(failure: str, inputs: Inputs | None) -> Objection | None:
    """Whether the kernel may be to blame for a failure. `inputs` is None if the model did not load."""
    reason = substitution.objection()
    if reason:
        return Objection(reason)
    if not substitution.has_kernel or (inputs and not uses_simpy(inputs)):
        return None
    if _PATCH_REFUSED in failure:
        return Objection(PATCHED)
    errors = _ERRORS_OF_A_DIFFERENCE.findall(failure)
    if errors:
        return Objection(f"on disco's kernel it fails with {errors[-1].rstrip('.')}", is_certain=False)
    return None


def uses_simpy(inputs: Inputs) -> bool:
    """A package that takes its classes from the kernel seems to reach disco, and not SimPy."""
    trail = inputs.model._trail
    return "simpy" in trail.imported or not trail.reach().isdisjoint(("simpy", "disco_core"))


@contextmanager
def monitored(job: Job, sink: ProgressSink | None) -> Iterator[None]:
    """Has each call of a function in this block measured as the job asks."""
    asked = Monitoring(
        job.warmup,
        has_metrics=job.monitor != "nothing",
        has_visits=job.monitor == "visits",
        keeps_waits=bool(ranks_of(WAIT, job.percentiles)),
    )
    if sink:
        asked = asked._replace(report=partial(_report, sink, job.duration))
    token = monitoring.set(asked)
    try:
        yield
    finally:
        monitoring.reset(token)


@contextmanager
def monitored_in_process(job: Job, inputs: Inputs, sink: ProgressSink | None) -> Iterator[None]:
    """In the caller's own process, where SimPy stays what it is."""
    with ExitStack() as stack:
        is_measured = job.model.is_function and job.monitor != "nothing"
        if is_measured and "simpy" in inputs.model._trail.imported:
            with suppress(ImportError):
                importlib.import_module("simpy")
        if is_measured and hasattr(sys.modules.get("simpy"), "resources"):
            stack.enter_context(probed(sys.modules["simpy"]))
        stack.enter_context(monitored(job, sink))
        yield


def _report(sink: ProgressSink, duration: float, now: float, until: float | None) -> None:
    """An epoch at the job's duration would say that it has finished."""
    end = until
    if duration != NO_DURATION and now < duration:
        end = duration
    share = 0.0
    if end:
        share = min(now / end, _NEARLY_ALL)
    sink.update(Progress(share * duration, 0, clock=now, end=end))
