"""Which stored result serves a replication of a plan."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from disco_core.replication.inputs import present_of
from disco_core.replication.result import Result
from disco_core.replication.reuse import staleness
from disco_core.replication.store import BLOCK, Place, ResultStore, blob_of, launch_of, series_of
from disco_core.storage import keys
from disco_core.storage.records import Damaged
from disco_core.study.home.home import Home
from disco_core.study.plan.launch import Choice, Launch
from disco_core.study.plan.plan import Plan

UNPROVEN = "an earlier release made the results, and kept no proof of what the model used"

_LONG_LISTING = 4 * BLOCK
_LISTING_SHARE = 0.05
"""Of the time, at most so much goes into listing a long block again."""


class _Listing(NamedTuple):
    places: dict[int, list[Place]]
    """By replication number, the latest first."""
    good_until: float


class ResultCache:
    """The store as one launch of a plan sees it. Each dependency is looked at once, so make one for a run.

    A result that is damaged is passed over, and `on_damage` is told. Any thread may use the cache.
    """

    def __init__(
        self,
        plan: Plan,
        home: Home,
        launch: Launch,
        on_damage: Callable[[Damaged], None] = lambda error: None,
    ) -> None:
        self._plan, self._blobs, self._launch, self._on_damage = plan, home.blobs, launch, on_damage
        self._store = ResultStore(home.blobs)
        self._present = present_of(home.blobs, plan.model)
        self._series = {variant: series_of(job) for variant, job in plan.jobs.items()}
        self._listings: dict[tuple[str, int], _Listing] = {}
        self._verdicts: dict[tuple[str, bool], str | None] = {}
        self._damaged: set[str] = set()
        self._lock = threading.Lock()

    def staleness(self, result: Result) -> str | None:
        """Why a stored result is not current, as a clause; None if it is."""
        place = Place.of(blob_of(result.key))
        if place is None:
            return UNPROVEN
        return self._verdict(place, result)

    def current(self, variant: str, repno: int, *, of_run: str | None = None) -> Result | None:
        """The latest result that is current. With `of_run`, only that run's own will do."""
        for place in self._places(variant, repno):
            is_known_stale = self._verdicts.get(self._verdict_key(place))
            if is_known_stale or of_run not in (None, place.run):
                continue
            result = self._read(place.result_key(repno))
            if result and not self._verdict(place, result):
                return result
        return None

    def refresh(self, variant: str, repno: int) -> None:
        """Looks for results that have been stored since this replication's were last looked for."""
        block = self._series[variant], repno // BLOCK
        with self._lock:
            if block in self._listings and time.monotonic() >= self._listings[block].good_until:
                del self._listings[block]

    def of_launch(self, variant: str, repno: int) -> Iterator[Result]:
        """What the launch has used or made, current or not, with the one that it used first."""
        yield from self._chosen(self._launch.used, variant, repno)
        for place in self._places(variant, repno):
            if launch_of(place.run) == self._launch.id:
                yield from filter(None, [self._read(place.result_key(repno))])

    def earlier(self, variant: str, repno: int) -> Result | None:
        """What the experiment had before this launch, or else what an earlier release stored."""
        for result in self._chosen(self._launch.earlier, variant, repno):
            return result
        return self._read(keys.result(self._plan.job(variant, repno).fingerprint))

    def why_missing(self, variant: str, repno: int) -> str | None:
        """For a replication with no current result: why its latest is stale. None if it has had none."""
        places = self._places(variant, repno)
        if places:
            return self._verdicts.get(self._verdict_key(places[0]))
        if self._blobs.exists(keys.result(self._plan.job(variant, repno).fingerprint)):
            return UNPROVEN
        return None

    def pass_over(self, key: str, error: Damaged) -> None:
        """Keeps a result that is damaged, or whose rows are, from being found again."""
        self._damaged.add(key)
        self._on_damage(error)

    def _chosen(self, choice: Choice, variant: str, repno: int) -> Iterator[Result]:
        key = choice.get(self._series[variant], {}).get(repno)
        if key:
            yield from filter(None, [self._read(f"{key}#{repno}")])

    def _verdict_key(self, place: Place) -> tuple[str, bool]:
        return place.uses, launch_of(place.run) == self._launch.id

    def _verdict(self, place: Place, result: Result) -> str | None:
        key = self._verdict_key(place)
        if key not in self._verdicts:
            self._verdicts[key] = staleness(result.dependencies, self._present, is_of_this_launch=key[1])
        return self._verdicts[key]

    def _read(self, key: str) -> Result | None:
        if key in self._damaged:
            return None
        try:
            return self._store.read(key)
        except KeyError:
            return None
        except Damaged as error:
            self.pass_over(key, error)
            return None

    def _places(self, variant: str, repno: int) -> list[Place]:
        series, block = self._series[variant], repno // BLOCK
        with self._lock:
            if (series, block) not in self._listings:
                self._listings[series, block] = self._list(series, block)
                self._listings.pop((series, block - 2), None)  # Numbers are asked for roughly in order.
            return self._listings[series, block].places.get(repno, [])

    def _list(self, series: str, block: int) -> _Listing:
        began = time.monotonic()
        places = [place for place in self._store.places(series, block) if place.run]
        by_repno = defaultdict(list)
        for place in sorted(places, key=lambda place: place.run.partition(".")[2], reverse=True):
            for repno in place.repnos:
                by_repno[repno].append(place)
        if len(places) < _LONG_LISTING:
            return _Listing(by_repno, began)
        return _Listing(by_repno, began + (time.monotonic() - began) / _LISTING_SHARE)


def goes_on(launch: Launch, plan: Plan, home: Home) -> bool:
    """Whether the launch is of this plan and unfinished, so that another run belongs to it."""
    if launch.is_over or not launch.is_of(plan):
        return False
    if not launch.is_detached:
        return True
    cache, repnos = ResultCache(plan, home, launch), range(plan.experiment.replications)
    return not all(cache.current(variant, repno) for variant in plan.jobs for repno in repnos)
