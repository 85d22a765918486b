"""Which stored result serves a replication of a plan."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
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

_AT_ONCE = 16
_MANY_LOOKS = 2000
_LONG_LISTING = 4 * BLOCK
_LISTING_SHARE = 0.05
"""Of the time, at most so much goes into listing a long block again."""


class _Listing(NamedTuple):
    places: list[Place]
    """The latest first."""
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
        self._blobs, self._launch, self._on_damage = home.blobs, launch, on_damage
        self._store = ResultStore(home.blobs)
        self._present = present_of(home.blobs, plan.model)
        self._series = {variant: series_of(job) for variant, job in plan.jobs.items()}
        self._fingerprint_of = {variant: job.fingerprinter() for variant, job in plan.jobs.items()}
        self._unpacked_looks = 0
        self._listings: dict[tuple[str, int], _Listing] = {}
        self._verdicts: dict[tuple[str, bool], str | None] = {}
        self._staleness: dict[str, str | None] = {}
        self._damaged: dict[str, Damaged] = {}
        self._passed_over: set[str] = set()
        self._lock = threading.Lock()
        self.largest_pack = 0
        """The most results in one of the packs that were found to be current."""

    def staleness(self, result: Result) -> str | None:
        """Why a stored result is not current, as a clause; None if it is."""
        blob = blob_of(result.key)
        if blob not in self._staleness:
            place = Place.of(blob)
            if place is None:
                return UNPROVEN
            self._staleness[blob] = self._verdict(place, result)
        return self._staleness[blob]

    def current(self, variant: str, repno: int, *, of_run: str | None = None) -> Result | None:
        """The latest result that is current. With `of_run`, only that run's own will do."""
        return self.all_current(variant, range(repno, repno + 1), of_run=of_run).get(repno)

    def all_current(self, variant: str, repnos: range, *, of_run: str | None = None) -> dict[int, Result]:
        """As `current`, by number, for those of these replications that have such a result."""
        found: dict[int, Result] = {}
        for place in self._places(variant, repnos):
            is_known_stale = self._verdicts.get(self._verdict_key(place))
            if is_known_stale or of_run not in (None, place.run):
                continue
            wanted = [repno for repno in _overlap(place.repnos, repnos) if repno not in found]
            results = self._read_some(place, wanted)
            if results and not self._verdict(place, next(iter(results.values()))):
                found |= results
                self.largest_pack = max(self.largest_pack, len(place.repnos))
        return found

    def refresh(self, variant: str, repno: int) -> None:
        """Looks for results that have been stored since this replication's were last looked for."""
        block = self._series[variant], repno // BLOCK
        with self._lock:
            if block in self._listings and time.monotonic() >= self._listings[block].good_until:
                del self._listings[block]

    def of_launch(self, variant: str, repno: int) -> Iterator[Result]:
        """What the launch has used or made, current or not, with the one that it used first."""
        repnos = range(repno, repno + 1)
        for place, own in self._places_of_launch(variant, repnos):
            yield from self._read_some(place, own).values()

    def pack_of_launch(self, variant: str, repno: int) -> range:
        """The replications in the pack that `of_launch` looks at first. Empty if there is none."""
        for place, _ in self._places_of_launch(variant, range(repno, repno + 1)):
            return place.repnos
        return range(0)

    def all_of_launch(self, variant: str, repnos: range) -> dict[int, Result]:
        """By number, the first that `of_launch` gives."""
        found: dict[int, Result] = {}
        for place, own in self._places_of_launch(variant, repnos):
            found |= self._read_some(place, [repno for repno in own if repno not in found])
            if len(found) == len(repnos):
                break
        return found

    def earlier(self, variant: str, repno: int) -> Result | None:
        """What the experiment had before this launch, or else what an earlier release stored."""
        repnos = range(repno, repno + 1)
        for place, own in self._chosen(self._launch.earlier[self._series[variant]], repnos):
            for result in self._read_some(place, own).values():
                return result
        key = keys.result(self._fingerprint_of[variant](repno))
        if not self._may_be_unpacked(key):
            return None
        try:
            return self._store.read(key)
        except KeyError:
            return None
        except Damaged as error:
            self._on_damage(error)
            return None

    def why_missing(self, variant: str, repno: int) -> str | None:
        """For a replication with no current result: why its latest is stale. None if it has had none."""
        for place in self._places(variant, range(repno, repno + 1)):
            return self._verdicts.get(self._verdict_key(place))
        if self._blobs.exists(keys.result(self._fingerprint_of[variant](repno))):
            return UNPROVEN
        return None

    def pass_over(self, key: str, error: Damaged) -> None:
        """Keeps a result whose rows are damaged from being found again."""
        self._passed_over.add(key)
        self._on_damage(error)

    def has_any(self, variant: str, repnos: range) -> bool:
        """Whether any pack holds one of these replications."""
        return any(self._places(variant, repnos))

    def _may_be_unpacked(self, key: str) -> bool:
        """Once many have been looked for, one listing of the whole store is quicker."""
        self._unpacked_looks += 1
        return self._unpacked_looks < _MANY_LOOKS or key in self._all_keys

    @cached_property
    def _all_keys(self) -> set[str]:
        return set(self._blobs.list(keys.result()))

    def _places_of_launch(self, variant: str, repnos: range) -> Iterator[tuple[Place, range]]:
        yield from self._chosen(self._launch.used[self._series[variant]], repnos)
        for place in self._places(variant, repnos):
            if launch_of(place.run) == self._launch.id:
                yield place, _overlap(place.repnos, repnos)

    def _chosen(self, choice: Choice, repnos: range) -> Iterator[tuple[Place, range]]:
        for own, key in choice.stretches(repnos):
            place = Place.of(key)
            if place:
                yield place, own

    def _verdict_key(self, place: Place) -> tuple[str, bool]:
        return place.uses, launch_of(place.run) == self._launch.id

    def _verdict(self, place: Place, result: Result) -> str | None:
        key = self._verdict_key(place)
        if key not in self._verdicts:
            self._verdicts[key] = staleness(result.dependencies, self._present, is_of_this_launch=key[1])
        return self._verdicts[key]

    def _read_some(self, place: Place, repnos: Sequence[int]) -> dict[int, Result]:
        """By number, those that are there and whole."""
        if not repnos:
            return {}
        results, first = self._read_pack(place), place.repnos.start
        if not results:
            return {}
        found = {repno: results[repno - first] for repno in repnos}
        if self._passed_over:
            return {repno: result for repno, result in found.items() if result.key not in self._passed_over}
        return found

    def _read_pack(self, place: Place) -> list[Result]:
        if place.key not in self._damaged:
            try:
                return self._store.read_pack(place)
            except KeyError:
                return []
            except Damaged as error:
                self._damaged[place.key] = error
        self._on_damage(self._damaged[place.key])
        return []

    def _places(self, variant: str, repnos: range) -> Iterator[Place]:
        """The packs that hold any of these replications. Of those that hold the same, the latest is first."""
        for block in range(repnos.start // BLOCK, (repnos.stop - 1) // BLOCK + 1):
            for place in self._listing(self._series[variant], block).places:
                if place.repnos.start < repnos.stop and repnos.start < place.repnos.stop:
                    yield place

    def _listing(self, series: str, block: int) -> _Listing:
        with self._lock:
            if (series, block) not in self._listings:
                self._listings[series, block] = self._list(series, block)
                self._listings.pop((series, block - 2), None)  # Numbers are asked for roughly in order.
            return self._listings[series, block]

    def _list(self, series: str, block: int) -> _Listing:
        began = time.monotonic()
        places = [place for place in self._store.places(series, block) if place.run]
        places.sort(key=lambda place: place.run.partition(".")[2], reverse=True)
        if len(places) < _LONG_LISTING:
            return _Listing(places, began)
        return _Listing(places, began + (time.monotonic() - began) / _LISTING_SHARE)


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def goes_on(launch: Launch, plan: Plan, home: Home) -> bool:
    """Whether the launch is of this plan and unfinished, so that another run belongs to it."""
    if launch.is_over or not launch.is_of(plan):
        return False
    if not launch.is_detached:
        return True
    cache, repnos = ResultCache(plan, home, launch), range(plan.experiment.replications)
    for variant in plan.jobs:
        for start in range(0, len(repnos), _AT_ONCE):
            some = repnos[start : start + _AT_ONCE]
            if len(cache.all_current(variant, some)) < len(some):
                return True
    return False
