"""What a user can ask of a cluster."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from disco_core.cluster.membership import ELECTION, Cluster, WorkerInfo, connect
from disco_core.cluster.record import ReplicationRecord
from disco_core.cluster.settings import GrpcSettings, ZooKeeperSettings
from disco_core.cluster.store import ExperimentStore
from disco_core.errors import InputError, WorkerLost, suggestion
from disco_core.replication.transport.grpc import ask_status
from disco_core.study.plan.definition import experiment_of

log = logging.getLogger(__name__)

_DIAGNOSIS_TIMEOUT_S = 5


class Client:
    """A connection to a cluster, by default the one that the environment names. Thread-safe.

    A `target` is an experiment's name, for all its replications, or one repid; one that the cluster does
    not know is an InputError. Any call raises a DiscoError if ZooKeeper stays out of reach or denies
    access. Leaving it as a context manager closes it.
    """

    def __init__(self, zookeeper: ZooKeeperSettings | None = None, grpc: GrpcSettings | None = None) -> None:
        self._credentials = (grpc or GrpcSettings.load()).credentials()
        self.metastore = connect(zookeeper or ZooKeeperSettings.load())
        self.store = ExperimentStore(self.metastore)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connection. What was submitted runs on."""
        self.metastore.close()

    def submit(
        self,
        experiment: str | Path,
        *,
        home: str | Path | None = None,
        workers: int | None = None,
        replications: int | None = None,
    ) -> int:
        """Queues the replications of an experiment file that have no result, and returns how many.

        They run whether or not this client stays. The options are those of `run_experiment`. Raises
        InputError for bad input.
        """
        from disco_core.cluster.submission import Submitter
        from disco_core.study.home.home import Home
        from disco_core.study.plan.file import load_experiment
        from disco_core.study.plan.preflight import prepare

        opened = Home(home)
        plan = prepare(load_experiment(experiment, workers=workers, replications=replications), opened).plan
        for warning in plan.warnings:
            log.warning("Warning: %s", warning)
        return Submitter(opened, self.metastore).submit_missing(plan)

    def list_workers(self) -> dict[str, WorkerInfo]:
        """The workers that are registered now, by name, each with its server, state and address."""
        return Cluster(self.metastore).workers()

    def get_active_orchestrator(self) -> str | None:
        """The name of the orchestrator that leads, or None if none runs."""
        return next(iter(self.metastore.contenders(ELECTION)), None)

    def list_experiments(self) -> list[str]:
        """The names of the experiments that the cluster has records of."""
        return self.store.experiments()

    def list_replications(self, target: str) -> dict[str, ReplicationRecord]:
        """The target's records by repid, each with its `status`, `progress`, `notices` and `failure`."""
        found = {}
        experiment = experiment_of(target)
        if experiment and experiment == target:
            found = self.store.replications(target)
        elif experiment:
            record = self.store.load(target)
            if record:
                found = {target: record}
        if not found:
            raise InputError(f'The cluster knows no "{target}".{suggestion(target, self.list_experiments())}')
        return found

    def pause(self, target: str) -> int:
        """Asks those that are queued or running to stop at a checkpoint, and returns how many it asked."""
        return self._apply(target, ReplicationRecord.paused)

    def resume(self, target: str) -> int:
        """Queues those that are paused, or still pausing, again, and returns how many."""
        return self._apply(target, ReplicationRecord.resumed)

    def cancel(self, target: str) -> int:
        """Asks those that are queued, running or paused to stop at once, and returns how many it asked.

        Earlier checkpoints stay, so submitting again resumes.
        """
        return self._apply(target, ReplicationRecord.canceled)

    def forget(self, target: str) -> int:
        """Deletes the records of those neither queued nor running, and returns how many. Results stay."""
        return sum(self.store.forget(repid) for repid in self.list_replications(target))

    def diagnose(self, addresses: Iterable[str]) -> list[str]:
        """Asks workers themselves for their epochs and what they wait for, or says why one gave no answer."""

        def ask(address: str) -> str:
            if not address:
                return ""
            try:
                return ask_status(address, self._credentials, _DIAGNOSIS_TIMEOUT_S)
            except WorkerLost as error:
                return str(error)

        with ThreadPoolExecutor(32) as threads:
            return list(threads.map(ask, addresses))

    def _apply(self, target: str, step: Callable[[ReplicationRecord], ReplicationRecord]) -> int:
        records = [record for record in self.list_replications(target).values() if step(record) != record]
        # The queued ones first, or they would take the workers that the running ones give up.
        records.sort(key=lambda record: (record.attempt is not None, record.submission.job.repno))
        for record in records:
            self.store.atomic_update(record.submission.repid, step)
        return len(records)
