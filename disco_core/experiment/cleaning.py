"""Freeing the space of results that no experiment needs any more.

Only what this home's own plans name is ever removed, whatever else its object store holds.
"""

from __future__ import annotations

import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from disco_core.errors import InputError
from disco_core.experiment.control import live_runs
from disco_core.home.claims import claim_path
from disco_core.home.home import Home
from disco_core.plan.plan import Plan, load_plan
from disco_core.replication.result import forget
from disco_core.storage import keys
from disco_core.storage.locks import locked


def clean(home: Home, names: Collection[str] = ()) -> int:
    """Removes the named experiments, and what earlier versions of any experiment left behind.

    All that a current or a running plan uses stays. Returns the number of results removed.
    """
    if not (names or home.path.exists()):
        return 0
    with locked(home.lock):
        for name in names:
            load_plan(home, name)
            if live_runs(home, name):
                raise InputError(f'"{name}" is running. Wait for it, or stop it with: disco cancel {name}')
        plans = {path: Plan.from_bytes(path.read_bytes()) for path in home.path.glob(keys.plan("*", "[!.]*"))}
        obsolete = [path for path in plans if not _in_use(home, path, names)]
        kept = [plan for path, plan in plans.items() if path not in obsolete]
        removed = _forget(home, [plans[path] for path in obsolete], kept)
        # Plans go last: if this is interrupted, the next clean-up still knows what is left.
        for path in obsolete:
            path.unlink()
        for name in names:
            shutil.rmtree(home.folder(name))
    return removed


def _in_use(home: Home, path: Path, leaving: Collection[str]) -> bool:
    name, digest = path.parents[1].name, path.name
    if any(run.stem == digest for run in live_runs(home, name)):
        return True
    current = home.path / keys.current_plan(name)
    return name not in leaving and current.exists() and current.read_bytes() == path.read_bytes()


def _forget(home: Home, obsolete: list[Plan], kept: list[Plan]) -> int:
    removed = 0
    for fingerprint in _fingerprints(obsolete) - _fingerprints(kept):
        removed += home.blobs.exists(keys.result(fingerprint))
        forget(home.stores, fingerprint)
        claim_path(home, fingerprint).unlink(missing_ok=True)
    for key in _inputs(obsolete) - _inputs(kept):
        home.blobs.delete(key)
    return removed


def _fingerprints(plans: Iterable[Plan]) -> set[str]:
    return {
        plan.job(variant, repno).fingerprint
        for plan in plans
        for variant in plan.jobs
        for repno in range(plan.experiment.max_replications)
    }


def _inputs(plans: Iterable[Plan]) -> set[str]:
    jobs = [job for plan in plans for job in plan.jobs.values()]
    return {key for job in jobs for key in (keys.scenario(job.scenario), keys.partitioning(job.partitioning))}
