"""Freeing the space of results that no experiment needs any more.

Only what this home's own plans name is ever removed, whatever else its object store holds.
"""

from __future__ import annotations

import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from disco_core.errors import InputError
from disco_core.experiment.control import live_runs
from disco_core.home.claims import claim_path
from disco_core.home.home import Home
from disco_core.plan.inputs.sources import forget_sources, stored_id
from disco_core.plan.plan import Plan, load_plan
from disco_core.replication.result import forget
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.records import Damaged


def clean(home: Home, names: Collection[str] = ()) -> int:
    """Removes the named experiments, and what earlier versions of any experiment left behind.

    All that a current or a running plan uses stays, and so do further replications of its variants.
    Returns the number of results removed.
    """
    if not (names or home.path.exists()):
        return 0
    with locked(home.lock):
        for name in names:
            with suppress(Damaged):
                load_plan(home, name)
            if live_runs(home, name):
                raise InputError(f'"{name}" is running. Wait for it, or stop it with: disco cancel {name}')
        plans = _whole_plans(home)
        kept = [load_plan(home, name) for name in home.experiments() if name not in names]
        kept += [plan for path, plan in plans.items() if _is_running(home, path)]
        needed, digests = _fingerprints(kept), {plan.digest for plan in kept}
        further = _further(plans, kept, needed)
        unneeded = _fingerprints(plans.values()).difference(needed, *further.values())
        removed = sum(_forget(home, fingerprint) for fingerprint in unneeded)
        for key in _inputs(plans.values()) - _inputs(kept):
            home.blobs.delete(key)
        _delete_scenarios(home, _own_scenarios(plans.values()) - _scenarios(kept))
        # Plans go last: if this is interrupted, the next clean-up still knows what is left.
        for path, plan in plans.items():
            if plan.digest not in digests and not further[path]:
                path.unlink()
        for name in names:
            shutil.rmtree(home.folder(name))
        shutil.rmtree(home.path / keys.aside(), ignore_errors=True)
    return removed


def _whole_plans(home: Home) -> dict[Path, Plan]:
    plans = {}
    for path in home.path.glob(keys.plan("*", "[!.]*")):
        with suppress(Damaged):
            plans[path] = Plan.from_bytes(path.read_bytes())
    return plans


def _is_running(home: Home, path: Path) -> bool:
    name, digest = path.parents[1].name, path.name
    return any(run.stem == digest for run in live_runs(home, name))


def _further(plans: dict[Path, Plan], kept: list[Plan], needed: set[str]) -> dict[Path, set[str]]:
    """By plan, the replications that its experiment would use if it only asked for more."""
    current = {(plan.experiment.name, job.fingerprint) for plan in kept for job in plan.jobs.values()}
    return {
        path: {
            plan.job(variant, repno).fingerprint
            for variant, job in plan.jobs.items()
            if (plan.experiment.name, job.fingerprint) in current
            for repno in range(plan.experiment.max_replications)
        }
        - needed
        for path, plan in plans.items()
    }


def _forget(home: Home, fingerprint: str) -> bool:
    """Returns whether there was a result."""
    had_result = home.blobs.exists(keys.result(fingerprint))
    forget(home.stores, fingerprint)
    claim_path(home, fingerprint).unlink(missing_ok=True)
    return had_result


def _fingerprints(plans: Iterable[Plan]) -> set[str]:
    return {
        plan.job(variant, repno).fingerprint
        for plan in plans
        for variant in plan.jobs
        for repno in range(plan.experiment.max_replications)
    }


def _inputs(plans: Collection[Plan]) -> set[str]:
    jobs = [job for plan in plans for job in plan.jobs.values()]
    sources = {variant.scenario for plan in plans for variant in plan.experiment.variants}
    given = {source.removeprefix(keys.NO_TABLES) for source in sources if source.startswith(keys.NO_TABLES)}
    return {
        *(keys.scenario(job.scenario) for job in jobs),
        *(keys.partitioning(job.partitioning) for job in jobs),
        *(keys.code(job.model.digest) for job in jobs if job.model.is_code),
        *map(keys.tables, filter(None, given)),
    }


def _own_scenarios(plans: Iterable[Plan]) -> set[str]:
    """The ids of the scenarios that runs stored by themselves. One that a user loaded is never removed."""
    return {
        stored_id(variant.scenario, plan.jobs[variant.name].scenario)
        for plan in plans
        for variant in plan.experiment.variants
    }


def _scenarios(plans: list[Plan]) -> set[str]:
    named = {variant.scenario for plan in plans for variant in plan.experiment.variants}
    return named | _own_scenarios(plans)


def _delete_scenarios(home: Home, scenario_ids: set[str]) -> None:
    if scenario_ids and home.has_database:
        forget_sources(home)
        store = home.scenario_store()
        for scenario_id in filter(store.has, sorted(scenario_ids)):
            store.delete(scenario_id)
