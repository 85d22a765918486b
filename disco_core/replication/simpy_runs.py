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
from disco_core.model.interface import Model
from disco_core.model.isolation.process import process
from disco_core.model.scene import MOST_VISITS
from disco_core.model.spec import NO_DURATION
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.progress import Notice, Progress, ProgressSink
from disco_core.simpy import fast_draws
from disco_core.simpy.monitors.followed import Monitoring
from disco_core.simpy.monitors.observer import MADE_ON_IMPORT, is_importing, monitoring
from disco_core.simpy.monitors.sums import WAIT
from disco_core.simpy.monitors.visits import Window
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

    @property
    def notice(self) -> Notice:
        """The line for the user."""
        return Notice("simpy", f"The model runs on SimPy itself, which is slower, since {self.reason}.")


class Objections:
    """The owner's memory of which models need SimPy itself. It lasts for a run, and says so once."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], Objection] = {}
        self._untold: dict[tuple[str, str], Objection] = {}

    def note(self, job: Job, objection: Objection | None) -> None:
        """Takes what a worker has answered."""
        if objection and self._known.setdefault(_key(job), objection) is objection:
            self._untold[_key(job)] = objection

    def heeded(self, job: Job, sink: ProgressSink) -> Job:
        """The job as a worker should get it."""
        objection = self._known.get(_key(job))
        if objection is None:
            return job
        if objection.is_certain:
            self.confirm(job, sink)
        return msgspec.structs.replace(job, is_simpy_original=True)

    def confirm(self, job: Job, sink: ProgressSink) -> None:
        """The job has not failed, so whatever it failed with before was the kernel's doing."""
        objection = self._untold.pop(_key(job), None)
        if objection:
            sink.event(objection.notice)


def _key(job: Job) -> tuple[str, str]:
    return job.model.digest, job.run


class _Loading:
    """Hears of an environment that no function makes. One from before a replication could not be put back."""

    def watch(self, env: object, start: float) -> None:
        if not process.visits or is_importing():
            unsupported_uses.append(MADE_ON_IMPORT)


@contextmanager
def serving(job: Job, sink: ProgressSink | None, may_replace_simpy: bool = True) -> Iterator[None]:
    """Around a job, from the loading of its model on, in a process that runs nothing but replications."""
    fast_draws.install()
    unsupported_uses.clear()
    substitution.ask_for(wants_kernel=may_replace_simpy and not job.is_simpy_original)
    token = current_observer.set(_Loading())
    try:
        with _monitored(job, sink):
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
    if not substitution.has_kernel or (inputs and not uses_simpy(inputs.model)):
        return None
    if _PATCH_REFUSED in failure:
        return Objection(PATCHED)
    errors = _ERRORS_OF_A_DIFFERENCE.findall(failure)
    if errors:
        return Objection(f"on disco's kernel it fails with {errors[-1].rstrip('.')}", is_certain=False)
    return None


def uses_simpy(model: Model) -> bool:
    """A package that takes its classes from the kernel seems to reach disco, and not SimPy."""
    tracker = model.tracker
    return "simpy" in tracker.imported or not tracker.reach().isdisjoint(("simpy", "disco_core"))


@contextmanager
def _monitored(job: Job, sink: ProgressSink | None) -> Iterator[None]:
    """Has each call of a function in this block measured as the job asks."""
    asked = Monitoring(
        job.warmup,
        has_metrics=job.monitor != "nothing",
        has_visits=job.monitor == "visits",
        keeps_waits=bool(ranks_of(WAIT, job.percentiles)),
    )
    if job.replay:
        asked = asked._replace(window=Window(job.replay.start, job.replay.until, MOST_VISITS))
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
        if is_measured and "simpy" in inputs.model.tracker.imported:
            with suppress(ImportError):
                importlib.import_module("simpy")
        if is_measured and hasattr(sys.modules.get("simpy"), "resources"):
            stack.enter_context(probed(sys.modules["simpy"]))
        stack.enter_context(_monitored(job, sink))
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
