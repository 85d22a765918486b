"""Lets attempts through to a backend as their needs allow, and refuses at once a need that cannot be met."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from disco_core.backends.base import Backend
from disco_core.backends.quotas import CAPACITY, RATE, Quotas
from disco_core.errors import InputError, suggestion
from disco_core.replication.job import Job
from disco_core.replication.pool.limits import usable_cpus, usable_memory
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.quantities import resource_key, spell_needs


class Admission:
    """For one run. A need binds through a quota of the settings, through the scheduler's nodes, or both."""

    def __init__(self, experiment: Experiment, backend: Backend) -> None:
        self._experiment, self._backend = experiment, backend
        self._limiter = backend.limiter
        self._needs = experiment.resources | {"starts": 1}
        self._quotas = Quotas.load(experiment.resources)
        self._stated = set(self._quotas.capacities)
        if backend.is_local:
            for key, measure in (("memory", usable_memory), ("cpus", usable_cpus)):
                if key in self._needs:
                    self._quotas.capacities.setdefault(key, measure())
        self.is_limited = any(map(self._quotas.binds, self._needs))
        self._lock = threading.Lock()
        self._asked: dict[str, float] | None = None

    @contextmanager
    def admitted(self, job: Job, stop: threading.Event) -> Iterator[tuple[Job, Callable[[], None]]]:
        """Waits for the job's share. Yields the job to run, and what to call when its model has begun.

        Raises Stopped, or InputError if it could never run. A run that is wholly cached never asks.
        """
        with self._lock:
            if self._asked is None:
                self._asked = self._checked()
        job = replace(job, resources=self._asked, is_limited=self.is_limited)
        if not self.is_limited:
            yield job, lambda: None
            return
        with self._limiter.share(self._needs, self._quotas, stop) as started:
            yield job, started

    def _checked(self) -> dict[str, float]:
        """The needs that the scheduler sees to, in its own spelling."""
        offers = None
        if self._experiment.resources:
            offers = self._backend.offers()
        names = {resource_key(name): name for offer in offers or () for name in offer}
        asked = {names[key]: amount for key, amount in self._experiment.resources.items() if key in names}
        problems = [*self._beyond_quotas()]
        for key, amount in self._experiment.resources.items():
            if key not in names and not self._quotas.binds(key):
                nodes = ""
                if offers is not None:
                    nodes = f"no node of the cluster has {key}, and "
                problems.append(
                    f"a replication needs {spell_needs({key: amount})}, but {nodes}no setting says how much "
                    f"there is. Set {CAPACITY}{key.upper()} to what all replications may hold together."
                    + suggestion(key, [*names, *self._stated, *self._quotas.rates])
                )
        if offers and not any(fits(asked, offer) for offer in offers):
            had = sorted({spell_needs({name: offer.get(name, 0) for name in asked}) for offer in offers})
            problems.append(
                f"a replication needs {spell_needs(asked)}, and no node of the cluster has that much. "
                f"They have {'; '.join(had[:5])}."
            )
        if self._experiment.on_demand and not self._backend.starts_processes:
            problems.append(
                "on-demand asks for a new process for each replication, and this backend starts none. "
                "Use process, dask, ray or cluster."
            )
        if problems:
            raise InputError(*(f"{self._experiment.file}: {problem}" for problem in problems))
        return asked

    def _beyond_quotas(self) -> Iterator[str]:
        for key, amount in self._needs.items():
            source = "this machine has"
            if key in self._stated:
                source = f"{CAPACITY}{key.upper()} allows"
            bounds = {source: self._quotas.capacities.get(key, amount)}
            rate = self._quotas.rates.get(key)
            if rate:
                bounds[f"{RATE}{key.upper()} allows"] = rate.amount
            for source, bound in bounds.items():
                if amount > bound:
                    need, most = spell_needs({key: amount}), spell_needs({key: bound})
                    yield f"a replication needs {need}, but {source} only {most}."


def fits(needs: dict[str, float], offer: dict[str, float]) -> bool:
    """Whether a node that has `offer` could meet the needs."""
    return all(offer.get(name, 0) >= amount for name, amount in needs.items())
