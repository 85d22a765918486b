"""A study's replications in the event log."""

import dagster as dg

from disco_assets.event_log import EventLog
from disco_assets.study.history import sibling
from disco_core.experiment.listener import Listener
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home

_MOST_CLOSING_ENTRIES = 100
"""Beyond these, a replication that ends within a second has only its materialization."""


class StudyLog(EventLog):
    """With a `day`, all entries go to that partition, and no replication is materialized by itself."""

    def __init__(self, context: dg.AssetExecutionContext, home: Home, day: str | None) -> None:
        super().__init__(context, sibling(context, "replication"), home, Listener())
        self._day = day

    def _partition_of(self, repid: str) -> str | None:
        return self._day or repid

    def _needs_progress(self, replication: Replication) -> bool:
        return super()._needs_progress(replication) and len(self._reported) < _MOST_CLOSING_ENTRIES

    def _log_result(self, replication: Replication, results: Analysis) -> None:
        if not self._day:
            super()._log_result(replication, results)


class DeferringLog(StudyLog):
    """Holds the materializations back, for a step whose output would put bare ones over them."""

    def __init__(self, context: dg.AssetExecutionContext, home: Home) -> None:
        super().__init__(context, home, None)
        self.held: list[dg.AssetMaterialization] = []

    def _log_result(self, replication: Replication, results: Analysis) -> None:
        self.held.append(self._materialization(replication, results))


class CompletionLog(StudyLog):
    """For a step that runs what `replication` has left. What that asset has shown is not shown again."""

    def __init__(self, context: dg.AssetExecutionContext, home: Home, day: str | None) -> None:
        super().__init__(context, home, day)
        self._shown = context.instance.get_materialized_partitions(self._key)

    def committed(self, replication: Replication) -> None:
        is_shown = self._day or replication.repid in self._shown
        if not (replication.cached and is_shown):
            super().committed(replication)
