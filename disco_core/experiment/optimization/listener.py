"""How a search is followed: by a progress bar, or by Dagster's event log."""

from __future__ import annotations

from typing import Any, NamedTuple


class Incumbent(NamedTuple):
    """The best setting after so many replications. `objective` is the search's own estimate, and flatters."""

    replications: int
    setting: dict[str, Any]
    objective: float
    seems_feasible: bool


Lead = Incumbent


class SearchListener:
    """Hears how a search goes, in its thread. Override what you need, and return quickly."""

    def progress(self, share: float, replications: int) -> None:
        """That share of the budget is spent. Called after each replication."""

    def leading(self, incumbent: Incumbent) -> None:
        """There is a new estimate of the best so far. A resumed search tells of its earlier ones again."""

    def notice(self, message: str) -> None:
        """The search has resumed, or turned to another method or to its check."""

    def starting_again(self, message: str) -> None:
        """The replications of an earlier search cannot be used, and this is why. By default, a notice."""
        self.notice(message)
