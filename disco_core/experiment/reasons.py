"""Why a replication that has run before is computed again."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cached_property

from disco_core.errors import StorageError
from disco_core.replication.job import Job
from disco_core.replication.store import ResultStore, series_of
from disco_core.storage import keys
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import CALL
from disco_core.study.plan.plan import Plan

_PLANS_SEARCHED = 5
_SETTINGS = {
    "scenario": "the scenario",
    "seed": "the seed",
    "duration": "the duration",
    "warmup": "the warm-up",
}


class Reasons:
    """For one run of a plan. Each answer is a clause, such as "prices.json has changed"."""

    def __init__(self, plan: Plan, home: Home) -> None:
        self._plan, self._home = plan, home
        self._changes: dict[str, str | None] = {}

    def change(self, variant: str) -> str | None:
        """What sets the variant apart from the last time that it ran; None if nothing does, or it is new."""
        if self._plan.experiment.file == CALL:  # Its caller has just typed the change.
            return None
        if variant not in self._changes:
            earlier = (plan.jobs[variant] for plan in self._earlier if variant in plan.jobs)
            job, last = self._plan.jobs[variant], next(filter(self._has_run, earlier), None)
            self._changes[variant] = None
            if last and last.fingerprint != job.fingerprint:
                self._changes[variant] = _difference(last, job)
        return self._changes[variant]

    def _has_run(self, job: Job) -> bool:
        blobs = self._home.blobs
        if ResultStore(blobs).places(series_of(job), 0) or blobs.exists(keys.result(job.fingerprint)):
            return True
        return bool(blobs.list(keys.checkpoint(job.fingerprint)))

    @cached_property
    def _earlier(self) -> list[Plan]:
        plans: list[Plan] = []
        with suppress(OSError, StorageError):  # A clean-up may be at work, and a reason is only a courtesy.
            paths = (self._home.path / keys.plan(self._plan.experiment.name, "")).glob("[!.]*")
            for path in sorted(paths, key=os.path.getmtime, reverse=True)[:_PLANS_SEARCHED]:
                if path.name != self._plan.digest:
                    plans.append(Plan.from_bytes(path.read_bytes()))
        return plans


def _difference(old: Job, new: Job) -> str:
    changed = []
    if old.model.digest != new.model.digest:
        changed.append("the model")
    changed += [words for name, words in _SETTINGS.items() if getattr(old, name) != getattr(new, name)]
    params = sorted(old.params.keys() | new.params.keys())
    changed += [f"the param {name}" for name in params if old.params.get(name) != new.params.get(name)]
    changed = changed or ["what is measured"]
    if len(changed) == 1:
        return f"{changed[0]} has changed"
    return f"{' and '.join(changed[:3])} have changed"
