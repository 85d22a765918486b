"""An experiment's launch, and the results that are the experiment's own.

A launch lasts from the first run of a plan until each replication has finished or failed for good. It may
take many runs: after a kill or a cancel, for Dagster's ranges of repids, and for `precision`.
"""

from __future__ import annotations

import secrets
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest

from disco_core.replication.store import series_of
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.records import Damaged, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import Plan

_FORMAT, _VERSION = "last-launch", 1

_Runs = list[tuple[str, int]]
_Stored = dict[str, _Runs]


class Choice:
    """For each replication of one series, the key of the blob that holds its result, or else ""."""

    def __init__(self, runs: _Runs | None = None) -> None:
        self._keys: list[str] = []
        for key, count in runs or ():
            self._keys += [key] * count

    def __getitem__(self, repno: int) -> str:
        if repno < len(self._keys):
            return self._keys[repno]
        return ""

    def __setitem__(self, repno: int, key: str) -> None:
        self.assign(range(repno, repno + 1), key)

    def assign(self, repnos: range, key: str) -> None:
        """Gives all these replications the same key."""
        self._keys += [""] * (repnos.stop - len(self._keys))
        self._keys[repnos.start : repnos.stop] = [key] * len(repnos)

    def stretches(self, repnos: range) -> Iterator[tuple[range, str]]:
        """Among these replications, each longest stretch that has one key."""
        start = repnos.start
        for key, count in _runs_of(self._keys[start : repnos.stop]):
            if key:
                yield range(start, start + count), key
            start += count

    def over(self, older: Choice) -> Choice:
        """This choice, with the older one's keys where it has none."""
        merged = Choice()
        merged._keys = [new or old for new, old in zip_longest(self._keys, older._keys, fillvalue="")]
        return merged

    def runs(self) -> _Runs:
        """Each key, and how many replications in a row have it."""
        return _runs_of(self._keys)


def _runs_of(blob_keys: list[str]) -> _Runs:
    return [(key, len(list(alike))) for key, alike in groupby(blob_keys)]


def _no_choices() -> dict[str, Choice]:
    return defaultdict(Choice)


@dataclass
class Launch:
    """What the home knows of an experiment's last launch. An experiment that has had none has no `id`."""

    id: str = ""
    series: list[str] = field(default_factory=list)
    scenarios: list[str] = field(default_factory=list)
    is_over: bool = True
    is_detached: bool = False
    """It was handed to a cluster, and no command waits to see it end."""
    failed: dict[str, bool] = field(default_factory=dict)
    """By fingerprint, the replications that failed, and whether for good."""
    used: dict[str, Choice] = field(default_factory=_no_choices)
    """By series, the results that its runs have computed or reused."""
    earlier: dict[str, Choice] = field(default_factory=_no_choices)
    """Those of earlier launches that have no successor yet."""

    @property
    def is_awaited(self) -> bool:
        """Whether it is known to be unfinished."""
        return not (self.is_over or self.is_detached)

    def is_of(self, plan: Plan) -> bool:
        """Whether it runs the same variants as the plan, on the same inputs."""
        return self.series == _series(plan)

    def begin(self, plan: Plan) -> None:
        """Makes this a new launch of the plan."""
        self.id = new_id()
        self.series = _series(plan)
        self.scenarios = sorted({job.scenario for job in plan.jobs.values()})
        self.is_over = self.is_detached = False
        earlier = {each: self.used[each].over(self.earlier[each]) for each in self.series}
        self.earlier = defaultdict(Choice, earlier)
        self.failed, self.used = {}, _no_choices()


def new_id() -> str:
    """For a launch or a run. A later one sorts later."""
    return f"{time.time_ns():016x}{secrets.token_hex(3)}"


def load_launch(home: Home, name: str) -> Launch:
    """A record that is damaged counts as none, and then only what is proven is reused."""
    try:
        data = home.files.get(keys.launch(name))
        launch, used, earlier = unpack(_FORMAT, _VERSION, data, tuple[Launch, _Stored, _Stored])
    except (KeyError, Damaged):
        return Launch()
    launch.used, launch.earlier = _unpacked(used), _unpacked(earlier)
    return launch


@contextmanager
def editing_launch(home: Home, name: str) -> Iterator[Launch]:
    """The record, which is stored again after the block. Other runs wait meanwhile."""
    with locked(home.path / f"{keys.launch(name)}.lock"):
        launch = load_launch(home, name)
        yield launch
        bare = replace(launch, used={}, earlier={})
        record = bare, _packed(launch.used), _packed(launch.earlier)
        home.files.put(keys.launch(name), pack(_FORMAT, _VERSION, record))


def _series(plan: Plan) -> list[str]:
    return sorted({series_of(job) for job in plan.jobs.values()})


def _packed(choices: dict[str, Choice]) -> _Stored:
    return {series: choice.runs() for series, choice in choices.items()}


def _unpacked(stored: _Stored) -> dict[str, Choice]:
    return defaultdict(Choice, {series: Choice(runs) for series, runs in stored.items()})
