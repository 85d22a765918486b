"""How `disco pause`, `resume` and `cancel` reach running coordinators: through a locked file each.

A request is written into the file of a run that is alive, so none can outlast its run.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from disco_core.storage.locks import is_locked, locked, read_note, write_note
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import Plan

Request = Literal["resume", "pause", "cancel"]


SEARCH = "search"


def announce(home: Home, plan: Plan) -> AbstractContextManager[Path]:
    """Shows the plan as running for the block. Yields the file in which requests arrive."""
    return _announce(home, plan.experiment.name, plan.digest)


def announce_search(home: Home, name: str) -> AbstractContextManager[Path]:
    """As `announce`, for a search. It has no plan, so a clean-up leaves all of its experiment alone."""
    home.create()
    return _announce(home, name, SEARCH)


@contextmanager
def _announce(home: Home, name: str, what: str) -> Iterator[Path]:
    path = home.folder(name) / "runs" / f"{what}.{uuid.uuid4().hex}"
    with ExitStack() as stack:
        with locked(home.lock, shared=True):
            stack.enter_context(locked(path))
        stack.callback(path.unlink, missing_ok=True)
        yield path


def live_runs(home: Home, name: str) -> list[Path]:
    """The file of each run or search of the experiment. Its stem is the plan's digest, or SEARCH."""
    return [path for path in home.folder(name).glob("runs/[!.]*") if is_locked(path)]


def send_request(home: Home, name: str, request: Request) -> int:
    """Passes the request to each coordinator of the experiment, and returns how many there are."""
    runs = live_runs(home, name)
    for path in runs:
        write_note(path, request.ljust(6).encode())  # Of one length, so that it covers the last one.
    return len(runs)


def read_request(path: Path) -> str:
    """The last request that was sent to a run; empty if there was none."""
    return read_note(path).decode().strip()
