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

from msgspec import Struct
from msgspec.structs import replace

from disco_core.replication.store import series_of
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.records import Damaged, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import Plan

_FORMAT, _VERSION = "launch", 1

Choice = dict[str, dict[int, str]]
"""By series and replication number, the key of the pack that holds the result."""
_Packed = dict[str, dict[str, list[int]]]


class Launch(Struct):
    """What the home knows of an experiment's last launch. An experiment that has had none has no `id`."""

    id: str = ""
    series: list[str] = []
    scenarios: list[str] = []
    is_over: bool = True
    is_detached: bool = False
    """It was handed to a cluster, and no command waits to see it end."""
    failed: dict[str, bool] = {}
    """By fingerprint, the replications that failed, and whether for good."""
    used: Choice = {}
    """The results that its runs have computed or reused."""
    earlier: Choice = {}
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
        self.earlier = {each: self.earlier.get(each, {}) | self.used.get(each, {}) for each in self.series}
        self.failed, self.used = {}, {}


def new_id() -> str:
    """For a launch or a run. A later one sorts later."""
    return f"{time.time_ns():016x}{secrets.token_hex(3)}"


def load_launch(home: Home, name: str) -> Launch:
    """A record that is damaged counts as none, and then only what is proven is reused."""
    try:
        data = home.files.get(keys.launch(name))
        launch, used, earlier = unpack(_FORMAT, _VERSION, data, tuple[Launch, _Packed, _Packed])
    except (KeyError, Damaged):
        return Launch()
    launch.used, launch.earlier = _by_repno(used), _by_repno(earlier)
    return launch


@contextmanager
def editing_launch(home: Home, name: str) -> Iterator[Launch]:
    """The record, which is stored again after the block. Other runs wait meanwhile."""
    with locked(home.path / f"{keys.launch(name)}.lock"):
        launch = load_launch(home, name)
        yield launch
        bare = replace(launch, used={}, earlier={})
        record = bare, _by_pack(launch.used), _by_pack(launch.earlier)
        home.files.put(keys.launch(name), pack(_FORMAT, _VERSION, record))


def _series(plan: Plan) -> list[str]:
    return sorted({series_of(job) for job in plan.jobs.values()})


def _by_pack(choice: Choice) -> _Packed:
    packed: _Packed = {}
    for series, packs in choice.items():
        packed[series] = defaultdict(list)
        for repno, key in packs.items():
            packed[series][key].append(repno)
    return packed


def _by_repno(packed: _Packed) -> Choice:
    choice: Choice = {}
    for series, repnos_by_pack in packed.items():
        choice[series] = {repno: key for key, repnos in repnos_by_pack.items() for repno in repnos}
    return choice
