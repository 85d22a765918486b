"""How a search is followed: by a progress bar, or by Dagster's event log."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from disco_core.experiment.listener import Listener
from disco_core.replication.progress import Notice
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import elide

if TYPE_CHECKING:
    import rich.progress


class Incumbent(NamedTuple):
    """The best setting after so many replications. `objective` is the search's own estimate, and flatters."""

    replications: int
    setting: dict[str, Any]
    objective: float
    seems_feasible: bool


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


class Relay(SearchListener):
    """Candidates have no repids, so a run's listener hears only the search's notices."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener

    def notice(self, message: str) -> None:
        self._listener.notice(None, Notice("search", message))


class ShownSearch(SearchListener):
    """Shows a search on standard error. Use it as a context manager."""

    def __init__(self, name: str) -> None:
        self._bar = None
        if sys.stderr.isatty():
            self._bar = _make_bar(name)

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def progress(self, share: float, replications: int) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=min(share, 0.999), count=replications)

    def leading(self, incumbent: Incumbent) -> None:
        if self._bar is None:
            return
        kind = "best" if incumbent.seems_feasible else "not yet feasible:"
        text = f"{kind} {Measure('').text(incumbent.objective)}"
        if len(incumbent.setting) <= 4:
            text += f" at {', '.join(map(str, incumbent.setting.values()))}"
        self._bar.update(self._bar.task_ids[0], best=elide(text, 48))

    def notice(self, message: str) -> None:
        if self._bar is not None:
            print(message, file=sys.stderr)

    def starting_again(self, message: str) -> None:
        print(message, file=sys.stderr)


def _make_bar(name: str) -> rich.progress.Progress:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[count]:,} replications"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[best]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    bar.add_task(name, total=1, count=0, best="")
    return bar
