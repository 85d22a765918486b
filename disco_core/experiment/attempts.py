"""One replication's way to an outcome: the cache, and else attempts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from disco_core.backends.admission import Admission
from disco_core.backends.base import Backend
from disco_core.experiment.retries import Retries
from disco_core.home.claims import ORPHANED
from disco_core.home.home import Home
from disco_core.plan.cache import ResultCache
from disco_core.replication.job import Job
from disco_core.replication.progress import Notice
from disco_core.replication.result import Result, check_rows
from disco_core.storage.checkpoints import open_checkpoint_store
from disco_core.storage.records import Damaged


class Lookup(NamedTuple):
    """Where to look for a replication's result, and what to make of what is there."""

    home: Home
    cache: ResultCache
    variant: str
    force: bool
    """Only a result of this very run will do."""
    starts_afresh: bool
    """Nor will a checkpoint."""
    is_orphaned: bool


class Attempts(Retries):
    """The attempts at a replication that may be cached. The caller holds its claim."""

    def __init__(
        self,
        repid: str,
        job: Job,
        retries: int,
        notify: Callable[[Notice], None],
        admission: Admission,
        lookup: Lookup,
    ) -> None:
        super().__init__(repid, job, retries, notify, admission)
        self._lookup = lookup
        self.cached = False
        self.replaced: str | None = None
        """The digest of the current result that `force` passed over."""

    def _result(self, backend: Backend) -> Result:
        home, cache, variant, force, starts_afresh, is_orphaned = self._lookup
        repno = self._job.repno
        stored = self._stored()
        if not stored:
            # Whoever held the claim before may have stored it.
            cache.refresh(variant, repno)
            stored = self._stored()
        if stored:
            self.cached = True
            return stored
        if starts_afresh:
            passed_over = cache.current(variant, repno)
            self.replaced = passed_over.digest if passed_over else None
            open_checkpoint_store(home.blobs, home.stores.checkpoints).delete(self._job.fingerprint)
        if not force:
            self._notify(Notice("again", cache.why_missing(variant, repno) or ""))
        if is_orphaned:
            self._notify(Notice("worker_lost", f"{ORPHANED.error} Running it again."))
        return super()._result(backend)

    def _stored(self) -> Result | None:
        lookup = self._lookup
        of_run = self._job.run if lookup.force else None
        while True:
            result = lookup.cache.current(lookup.variant, self._job.repno, of_run=of_run)
            if result is None:
                return None
            try:
                check_rows(lookup.home.blobs, result)
                return result
            except Damaged as error:
                lookup.cache.pass_over(result.key, error)
