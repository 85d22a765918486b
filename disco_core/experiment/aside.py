"""Runs that must neither use nor replace an experiment's results. Each has a home of its own."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.coordinator import Coordinator
from disco_core.experiment.listener import Listener
from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.bundles.shipping import code_keys
from disco_core.replication.job import Stores
from disco_core.storage import keys
from disco_core.storage.folders import remove_if_empty
from disco_core.storage.locks import locked
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import MARK, Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.plan import Plan
from disco_core.study.plan.preflight import make_plan
from disco_core.study.report.publish import publish

_LOCAL_BACKENDS = ("process", "thread", "inline")


@contextmanager
def home_aside(home: Home, name: str) -> Iterator[Home]:
    """An empty home inside `home`, which stays until the next of that name or `disco clean`."""
    home.create()
    folder = home.path / keys.aside(name)
    with locked(home.lock, shared=True), locked(folder.with_name(f"{name}.lock")):
        if any(folder.glob("*")) and not (folder / MARK).exists():
            raise InputError(
                f"{folder} is not disco's, and this would replace it. Move it, or use another home."
            )
        shutil.rmtree(folder, ignore_errors=True)
        own = Home(folder)
        own.database, own.stores = None, Stores(str(folder / "store"))
        own.create()
        yield own


def remove_homes_aside(home: Home) -> None:
    """Leaves whatever else their folder holds. The caller has the home's lock."""
    for mark in list((home.path / keys.aside()).glob(f"*/{MARK}")):
        lock = mark.parent.with_name(f"{mark.parent.name}.lock")
        if lock.exists():  # Otherwise it is a home that the user has put there.
            shutil.rmtree(mark.parent, ignore_errors=True)
            lock.unlink()
    remove_if_empty(home.path / keys.aside())


def run_aside(
    plan: Plan, home: Home, backend: str, repids: Sequence[str], jobs: int | None, listener: Listener | None
) -> Analysis:
    """The results of just these replications, which the home's report and results folder then show."""
    if backend not in _LOCAL_BACKENDS:
        raise InputError(f'This runs on this machine, with {", ".join(_LOCAL_BACKENDS)}; not "{backend}".')
    home.files.put(keys.current_plan(plan.experiment.name), plan.to_bytes())
    with open_backend(backend, home) as opened:
        results = Coordinator(plan, home, opened, jobs=jobs, listener=listener).run(repids)
    publish(results)
    return results


def run_only(experiment: Experiment, repid: str, home: Home, backend: str, listener: Listener) -> Analysis:
    """Runs one replication afresh, from the files as they now stand."""
    variant, _ = experiment.parse(repid)
    alone = replace(experiment, variants=(variant,), precision={}, expect={}, against=None, resources={})
    plan = make_plan(alone, home).plan
    job = plan.jobs[variant.name]
    inputs = [keys.scenario(job.scenario), keys.partitioning(job.partitioning), *job.varied_keys()]
    if job.carried:
        inputs.append(keys.code(job.carried))
    if job.model.is_code:
        inputs += code_keys(home.blobs.get, job.model.digest)
    elif bundle_digest(job.model.location):
        inputs.append(keys.bundle(job.model.digest))
    with home_aside(home, repid) as own:
        for key in inputs:
            own.blobs.put(key, home.blobs.get(key))
        return run_aside(plan, own, backend, [repid], None, listener)
