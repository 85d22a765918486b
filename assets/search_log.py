"""A search as Dagster's event log shows it."""

import time
from itertools import islice

import dagster as dg

from disco_assets.event_log import PROGRESS_EVERY_S
from disco_assets.failures import partition_of
from disco_assets.metadata import rounded
from disco_core.experiment.optimization.listener import Incumbent, SearchListener

_PAUSE_SHARE = 0.05
"""Of the time so far, between entries: a search of a whole night leaves under 200."""
_MOST_CELLS = 20


class SearchLog(SearchListener):
    """Logs the best so far. Its entries grow with wall time, never with candidates."""

    def __init__(self, context: dg.AssetExecutionContext) -> None:
        self._context = context
        self._began = self._due = time.monotonic()
        self._incumbent: Incumbent | None = None
        self._share, self._replications = 0.0, 0

    def progress(self, share: float, replications: int) -> None:
        self._share, self._replications = min(share, 1.0), replications
        self._observe()

    def leading(self, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self._observe()

    def notice(self, message: str) -> None:
        self._context.log.info(message)

    def _observe(self) -> None:
        incumbent, now = self._incumbent, time.monotonic()
        if incumbent is None or now < self._due:
            return
        self._due = now + max(PROGRESS_EVERY_S, (now - self._began) * _PAUSE_SHARE)
        cells = [f"{path}: {value}" for path, value in islice(incumbent.setting.items(), _MOST_CELLS)]
        if len(incumbent.setting) > len(cells):
            cells.append(f"and {len(incumbent.setting) - len(cells):,} more")
        best = f"The best so far is {incumbent.objective:g}"
        if not incumbent.seems_feasible:
            best += ", which misses a limit"
        self._context.log_event(
            dg.AssetObservation(
                self._context.asset_key,
                description=f"{self._share:.0%} of the budget. {best}.",
                partition=partition_of(self._context),
                metadata={
                    "kind": "best",
                    "best_so_far": rounded(incumbent.objective),
                    "seems_feasible": incumbent.seems_feasible,
                    "setting": ", ".join(cells),
                    "progress": round(self._share, 3),
                    "replications_so_far": max(self._replications, incumbent.replications),
                },
            )
        )
