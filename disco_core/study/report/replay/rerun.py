"""Runs a stored replication again, in a store of its own, and checks that it is the same one."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from msgspec.structs import replace

from disco_core.errors import InputError, ModelError
from disco_core.model.bundles.archive import bundle_digest, resolve_bundle
from disco_core.model.contents import folder_digest
from disco_core.model.documents import read_document
from disco_core.model.interface import ModelRef
from disco_core.model.loading import locate_model
from disco_core.model.spec import ModelSpec, ReplaySpec
from disco_core.replication.inputs import input_keys, present_of
from disco_core.replication.job import Job, Replay, Stores
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.result import Result, digest_of, read_rows
from disco_core.storage.blobs import BlobStore, open_store
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.definition import CALL
from disco_core.study.plan.inputs.edits import edit_since_planning


class PresentModel(NamedTuple):
    """A study's model as it is now, and what its model.yml says of a replay."""

    ref: ModelRef
    spec: ReplaySpec


def present_model(results: Analysis) -> PresentModel:
    """Stored code and a bundle are as they were. A folder may have changed. None of its code runs here."""
    ref = results.plan.model
    if ref.is_code:
        return PresentModel(ref, ReplaySpec())
    spec_file, _ = locate_model(resolve_bundle(results.home.blobs, ref.location))
    if not bundle_digest(ref.location):
        ref = ModelRef(ref.location, folder_digest(spec_file.parent))
    return PresentModel(ref, read_document(spec_file, ModelSpec, []).replay)


class Rerun(NamedTuple):
    """A replication that has gone as it was stored, in spite of any `change` since, which is a clause."""

    replication: Replication
    job: Job
    result: Result
    store: BlobStore
    change: str | None

    def rows(self, table: str) -> Iterator[pa.Table]:
        """A table in pieces. There are none if it has no rows."""
        if table in self.result.tables:
            yield from read_rows(self.store, self.result, table)


class Rerunner:
    """Close it when done. Its results and their rows are in `folder`, and never in the home."""

    def __init__(self, results: Analysis, model: PresentModel, folder: Path) -> None:
        require_passwords(results.experiment)
        self._results = results
        self._model = model
        self._store = open_store(str(folder))
        self._pool = WorkerPool(Stores(str(folder)))

    def run(self, replication: Replication, replay: Replay) -> Rerun:
        """Raises InputError if it goes otherwise because something has changed, and else ModelError."""
        stored = self._results.stored(replication)
        if stored is None:
            raise InputError(f"The store has lost the result of {replication.repid}. {self._how_to_run()}")
        job = self._job_for(replication, replay)
        self._copy_inputs(job)
        try:
            result = self._pool.run(job, _Unheard(), threading.Event())
        except ModelError as error:
            raise self._refusal(replication, stored, f"it now fails: {error}\n") from None
        difference = self._difference(stored, result)
        if difference:
            raise self._refusal(replication, stored, f"{difference}. ")
        # A function's file or the tables may have been edited too, but the stored ones have run.
        change = self._change_since(stored) or edit_since_planning(self._results.home, self._results.plan)
        return Rerun(replication, job, result, self._store, change)

    def close(self) -> None:
        """Ends the workers."""
        self._pool.close()

    def _change_since(self, stored: Result) -> str | None:
        planned = self._results.plan.model
        if self._model.ref != planned:
            return f"the model {planned.location} has changed"
        return present_of(self._results.home.blobs, planned).difference(stored.dependencies)

    def _job_for(self, replication: Replication, replay: Replay) -> Job:
        job = self._results.plan.job(replication.variant, replication.repno)
        changes: dict[str, Any] = {"checkpoint_every_s": None, "checkpoint_every_epochs": None}
        if job.monitor == "nothing":
            changes["monitor"] = "metrics"
        params = job.params | self._model.spec.params
        return replace(job, model=self._model.ref, params=params, replay=replay, **changes)

    def _copy_inputs(self, job: Job) -> None:
        source = self._results.home.blobs
        for key in input_keys(source, job):
            try:
                self._store.put(key, source.get(key), durable=False)
            except KeyError:
                raise InputError(f"The store has lost {key}. {self._how_to_run()}") from None

    def _difference(self, stored: Result, result: Result) -> str | None:
        """What was recorded only to be shown is no difference."""
        metrics = {name: each for name, each in result.metrics.items() if name in stored.metrics}
        if digest_of(metrics, stored.tables) != stored.digest:
            return _differing_metric(stored, result)
        for table in stored.tables:
            if not self._has_same_rows(stored, result, table):
                return f'its table "{table}" now has other rows'
        return None

    def _has_same_rows(self, stored: Result, result: Result, table: str) -> bool:
        if table not in result.tables:
            return False
        digests = {digest_of({}, {table: each.tables[table]}) for each in (stored, result)}
        if len(digests) == 1:
            return True
        # A digest also counts a row's place among all of its node's, which a further table moves.
        before = pa.concat_tables(read_rows(self._results.home.blobs, stored, table))
        now = pa.concat_tables(read_rows(self._store, result, table))
        return bool(before.to_pandas().equals(now.to_pandas()))

    def _refusal(self, replication: Replication, stored: Result, outcome: str) -> Exception:
        problem = f"{replication.repid} cannot be replayed as it was stored"
        change = self._change_since(stored)
        if change:
            return InputError(f"{problem}, since {change}, and {outcome}{self._how_to_run()}")
        return ModelError(
            f"{problem}: {outcome}Nothing that the model is known to use has changed. "
            "`disco verify` looks for the cause."
        )

    def _how_to_run(self) -> str:
        file = self._results.experiment.file
        if file.endswith(CALL):
            return "Call simulate again first."
        return f"Run it again first: disco run {file}"


def _differing_metric(stored: Result, result: Result) -> str:
    for name, before in stored.metrics.items():
        now = result.metrics.get(name)
        if now is None:
            return f'it no longer gives "{name}"'
        if digest_of({name: now}, {}) != digest_of({name: before}, {}):
            return f'its "{name}" is now {now.value:.12g}, where it was {before.value:.12g}'
    return "its digest differs"


class _Unheard:
    def update(self, progress: Progress) -> None:
        pass

    def event(self, notice: Notice) -> None:
        pass
