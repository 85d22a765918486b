"""A run as its user sees it: a bar on a terminal or in a notebook, and warnings and failures anywhere."""

from __future__ import annotations

import html
import sys
import time
from typing import Any, Self

from disco_core.experiment.listener import Listener
from disco_core.replication.progress import Notice, Progress
from disco_core.study.analysis.replications import Replication, Replications
from disco_core.study.plan.checks import cautions
from disco_core.study.plan.definition import Experiment

_REDRAW_S = 0.1


class ShownProgress(Listener):
    """Use it as a context manager. It says each thing once, however many replications repeat it."""

    def __init__(self, experiment: Experiment, failures: bool = True) -> None:
        self._experiment, self._shows_failures = experiment, failures
        self._shares: dict[str, float] = {}
        self._committed = 0
        self.said: set[str] = set()
        self._bar = _bar_for(experiment.name)

    def __enter__(self) -> Self:
        for caution in cautions(self._experiment):
            self._say(caution, f"Warning: {caution}")
        if self._bar is not None:
            self._draw()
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
        elif notice.kind in ("compile", "simpy"):
            self._say(notice.message, notice.message)
        elif notice.kind != "checkpoint":
            print(about(repid, notice), file=sys.stderr)

    def committed(self, replication: Replication) -> None:
        self._shares.pop(replication.repid, None)
        self._committed += 1
        self._draw()
        if self._shows_failures and replication.error and replication.failure != "pruned":
            self._say(replication.error, f"{replication.repid} failed: {replication.error}")

    def _committed_all(self, replications: Replications) -> None:
        unfinished = replications.unfinished()
        self._committed += len(replications) - len(unfinished)
        if self._shares:
            for outcomes, row in replications.places():
                self._shares.pop(outcomes.repid(row), None)
        for replication in unfinished:
            self.committed(replication)
        self._draw()

    def _say(self, gist: str, line: str) -> None:
        if gist not in self.said:
            self.said.add(gist)
            print(line, file=sys.stderr)

    def _draw(self) -> None:
        if self._bar is None:
            return
        least = self._experiment.replications * len(self._experiment.variants)
        done = self._committed + sum(self._shares.values())
        if self._committed <= least:
            self._bar.draw(done, least, f"{self._committed}/{least}")
        else:  # Precision decides how many more there will be.
            self._bar.draw(done, self._committed + 1, f"{self._committed}/?")


def about(repid: str | None, notice: Notice) -> str:
    """The notice's message, after the repid that it is about, if any."""
    if repid:
        return f"{repid}: {notice.message}"
    return notice.message


def _bar_for(name: str) -> _TerminalBar | _NotebookBar | None:
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _NotebookBar(name)
    if sys.stderr.isatty():
        return _TerminalBar(name)
    return None


class _TerminalBar:
    def __init__(self, name: str) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn(name, markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[count]} replications"),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
        )
        self._task = self._bar.add_task(name, count="")

    def draw(self, done: float, total: int, count: str) -> None:
        self._bar.update(self._task, total=total, completed=done, count=count)
        self._bar.start()

    def stop(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """One output that is updated in place. It needs no widgets, and stays readable in a saved notebook."""

    def __init__(self, name: str) -> None:
        self._name, self._drawn_at = name, 0.0
        self._handle: Any = None
        self._content: dict[str, str] = {}

    def draw(self, done: float, total: int, count: str) -> None:
        text = f"{self._name}: {count} replications"
        bar = f'<progress value="{done:.2f}" max="{total}"></progress> {html.escape(text)}'
        self._content = {"text/html": bar, "text/plain": text}
        if time.monotonic() - self._drawn_at > _REDRAW_S:
            self.stop()

    def stop(self) -> None:
        from IPython.display import display

        self._drawn_at = time.monotonic()
        if self._handle is None:
            self._handle = display(self._content, raw=True, display_id=True)
        else:
            self._handle.update(self._content, raw=True)
