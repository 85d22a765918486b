"""How a run is followed: by a progress bar, by Dagster's event log, or by a user's own class."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

    from disco_core.replication.progress import Notice, Progress
    from disco_core.study.analysis.replications import Replication, Replications
    from disco_core.study.plan.plan import Plan


class Listener:
    """Hears how a run goes, in the thread that runs the coordinator. Override what you need."""

    def planned(self, plan: Plan) -> None:
        """The inputs are checked and stored, and `plan.experiment` is about to run. Called first."""

    def started(self, repid: str) -> None:
        """The replication was dispatched. It may yet turn out to be cached."""

    def progress(self, repid: str, progress: Progress) -> None:
        """The replication has reached `progress.epoch`. Called at most ten times a second."""

    def notice(self, repid: str | None, notice: Notice) -> None:
        """Something happened to a replication or, with no repid, to the run."""

    def committed(self, replication: Replication) -> None:
        """The replication's outcome is final. Called once for each, in the schedule's order."""

    def _started_all(self, repids: Iterable[str]) -> None:
        if not _does_nothing(self.started, Listener.started):
            for repid in repids:
                self.started(repid)

    def _committed_all(self, replications: Replications) -> None:
        """A record takes longer to make than a tiny replication, so none is made that nobody hears of."""
        if not _does_nothing(self.committed, Listener.committed):
            for replication in replications:
                self.committed(replication)


def _does_nothing(method: object, default: object) -> bool:
    return getattr(method, "__func__", None) is default
