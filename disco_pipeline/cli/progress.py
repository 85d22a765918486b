"""A run as standard error shows it: a bar on a terminal, and warnings and failures anywhere."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Self

from disco_core.analysis.rounds import Replication
from disco_core.experiment.listener import Listener
from disco_core.plan.cautions import cautions
from disco_core.plan.definition import Experiment
from disco_core.replication.progress import Notice, Progress

if TYPE_CHECKING:
    import rich.progress


class TerminalProgress(Listener):
    """Use it as a context manager. It says each thing once, however many replications repeat it."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._shares: dict[str, float] = {}
        self._committed = 0
        self.said: set[str] = set()
        self._bar = _make_bar(experiment.name) if sys.stderr.isatty() else None

    def __enter__(self) -> Self:
        for caution in cautions(self._experiment):
            self._say(caution, f"Warning: {caution}")
        if self._bar is not None:
            self._draw()
            self._bar.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def progress(self, repid: str, progress: Progress) -> None:
        self._shares[repid] = min(progress.epoch / self._experiment.duration, 1.0)
        self._draw()

    def notice(self, repid: str | None, notice: Notice) -> None:
        if notice.kind == "warning":
            self._say(notice.message, f"Warning: {notice.message}")
        elif notice.kind != "checkpoint":
            line = f"{repid}: {notice.message}" if repid else notice.message
            print(line, file=sys.stderr)

    def committed(self, replication: Replication) -> None:
        self._shares.pop(replication.repid, None)
        self._committed += 1
        self._draw()
        if replication.error and replication.failure != "pruned":
            self._say(replication.error, f"{replication.repid} failed: {replication.error}")

    def _say(self, gist: str, line: str) -> None:
        if gist not in self.said:
            self.said.add(gist)
            print(line, file=sys.stderr)

    def _draw(self) -> None:
        if self._bar is None:
            return
        least = self._experiment.replications * len(self._experiment.variants)
        # Past the minimum, precision decides how many more there will be.
        total = least if self._committed <= least else None
        self._bar.update(
            self._bar.task_ids[0],
            total=total or self._committed + 1,
            completed=self._committed + sum(self._shares.values()),
            count=f"{self._committed}/{total or '?'}",
        )


def _make_bar(name: str) -> rich.progress.Progress:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn(name, markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[count]} replications"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    bar.add_task(name, count="")
    return bar
