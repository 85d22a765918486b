"""Where results are kept: in packs, which are written once and never changed.

    results/<series>.packs/<block>/<first>-<last>-<uses>-<launch>.<run>

A *series* is the replications of one variant, and `first` and `last` are their numbers. `uses` hashes their
dependencies. So results that used other things, or that another run made, never share a place, and a listing
tells what there is with no pack being read. A pack lies within one block of numbers, so finding a result
costs the same however many replications there are.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from disco_core.errors import WorkerLost
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.replication.job import Job, Stores
from disco_core.replication.packs import decode_pack, decode_unpacked, encode_pack
from disco_core.replication.result import Result
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore, open_store
from disco_core.storage.checkpoints import CheckpointStore, open_checkpoint_store
from disco_core.storage.records import Damaged, checksum

BLOCK = 256


class Place(NamedTuple):
    """A pack's key, and what that says."""

    key: str
    repnos: range
    uses: str
    run: str
    """As in the job. It is empty for results that belong to no experiment, such as a search's."""

    @classmethod
    def of(cls, key: str) -> Place | None:
        """None for a key that is not a pack's."""
        with suppress(ValueError):
            first, last, uses, run = keys.name_of(key).split("-")
            return cls(key, range(int(first), int(last) + 1), uses, run)
        return None

    def result_key(self, repno: int) -> str:
        """The key of one result in the pack."""
        return f"{self.key}#{repno}"

    def result_keys(self) -> list[str]:
        """The keys of all results in the pack."""
        key = self.key
        return [f"{key}#{repno}" for repno in self.repnos]


def series_of(job: Job) -> str:
    """What a job shares with the other replications of its variant."""
    return replace(job, repno=0).fingerprint


def stretches(repnos: Sequence[int]) -> Iterator[range]:
    """Each longest stretch of consecutive numbers."""
    if not repnos:
        return
    start = following = repnos[0]
    for repno in repnos:
        if repno != following:
            yield range(start, following)
            start = repno
        following = repno + 1
    yield range(start, following)


def launch_of(run: str) -> str:
    """The launch that a job's `run` belongs to."""
    return run.partition(".")[0]


def blob_of(result_key: str) -> str:
    """The key of the blob that holds a result."""
    return result_key.partition("#")[0]


def key_in(blob: str, repno: int) -> str:
    """The key of a replication's result, given the blob that holds it."""
    if ".packs/" in blob:
        return f"{blob}#{repno}"
    return blob


class ResultStore:
    """The results in a blob store. Any number of threads, processes and machines may use it at once."""

    def __init__(self, blobs: BlobStore) -> None:
        self._blobs = blobs
        self._open: dict[str, tuple[str, list[Result]]] = {}  # By series, the pack that was read last.

    def put(self, job: Job, results: Mapping[int, Result]) -> dict[int, Result]:
        """Stores results of the job's variant, by number, and returns them as they are stored.

        Of rival attempts at the same replications in one run, the first stands.
        """
        stored: dict[int, Result] = {}
        for repnos in _packable(results):
            members = [results[repno] for repno in repnos]
            place = _place_for(job, repnos, members[0].dependencies)
            stored.update(zip(repnos, self._put_pack(place, members), strict=True))
        return stored

    def put_encoded(self, job: Job, count: int, dependencies: Dependencies, data: bytes) -> Sequence[Result]:
        """As `put`, for a pack of `count` results from the job's number on, which lie in one block."""
        place = _place_for(job, range(job.repno, job.repno + count), dependencies)
        return self._rival_of(place, data) or decode_pack(data, place.result_keys())

    def places(self, series: str, block: int) -> list[Place]:
        """The packs that hold replications of a block of numbers."""
        return list(filter(None, map(Place.of, self._blobs.list(keys.pack(series, str(block))))))

    def read(self, key: str) -> Result:
        """The result with that key. Raises KeyError if it has been removed, and Damaged."""
        blob, _, repno = key.partition("#")
        if not repno:
            return decode_unpacked(self._blobs.get(key), key)
        place = Place.of(blob)
        assert place
        return self.read_pack(place)[int(repno) - place.repnos[0]]

    def read_pack(self, place: Place) -> list[Result]:
        """All results in a pack, in order. Raises KeyError if it has been removed, and Damaged."""
        series = keys.prefix_of(keys.prefix_of(place.key))
        key, results = self._open.get(series, ("", []))
        if key != place.key:
            results = decode_pack(self._blobs.get(place.key), place.result_keys())
            if len(results) > 1:
                self._open[series] = place.key, results
        return results

    def committed(self, job: Job) -> Result | None:
        """The result that an attempt at this very job has stored, if any has. Raises Damaged."""
        for place in self.places(series_of(job), job.repno // BLOCK):
            if place.run == job.run and job.repno in place.repnos:
                with suppress(KeyError):
                    return self.read(place.result_key(job.repno))
        return None

    def _rival_of(self, place: Place, data: bytes) -> list[Result] | None:
        """Stores the pack, unless a whole one is there already. Then it returns that one's results."""
        if not self._blobs.put_new(place.key, data):
            with suppress(KeyError, Damaged):
                return self.read_pack(place)
            self._blobs.put(place.key, data)
        return None

    def _put_pack(self, place: Place, results: list[Result]) -> list[Result]:
        rival = self._rival_of(place, encode_pack(results))
        if rival:
            return rival
        pairs = zip(place.repnos, results, strict=True)
        return [replace(result, key=place.result_key(repno)) for repno, result in pairs]


def _place_for(job: Job, repnos: range, dependencies: Dependencies) -> Place:
    uses = checksum(msgspec.msgpack.encode(dependencies, order="sorted"))[:16]
    name = f"{repnos[0]}-{repnos[-1]}-{uses}-{job.run}"
    return Place(keys.pack(series_of(job), str(repnos[0] // BLOCK), name), repnos, uses, job.run)


def commit_result(blobs: BlobStore, checkpoints: CheckpointStore, job: Job, result: Result) -> Result:
    """Stores a job's result, drops its checkpoints, and returns the result that stands."""
    if result.tables and not result.row_keys() <= set(blobs.list(keys.rows(result.fingerprint))):
        raise WorkerLost("Recorded rows were deleted while the replication ran.")
    stored = ResultStore(blobs).put(job, {job.repno: result})[job.repno]
    checkpoints.delete(result.fingerprint)
    return stored


def discard(stores: Stores, job: Job) -> None:
    """Drops what attempts at this very job have stored: their result, its rows, and checkpoints."""
    blobs, fingerprint = open_store(stores.blobs), job.fingerprint
    store = ResultStore(blobs)
    places = [each for each in store.places(series_of(job), job.repno // BLOCK) if job.repno in each.repnos]
    own = [place for place in places if place.run == job.run and len(place.repnos) == 1]
    for place in own:
        blobs.delete(place.key)
    open_checkpoint_store(blobs, stores.checkpoints).delete(fingerprint)
    # Where other results have rows too, a clean-up tells them apart.
    if own == places and not blobs.exists(keys.result(fingerprint)):
        blobs.delete_all(keys.rows(fingerprint))


def _packable(results: Mapping[int, Result]) -> Iterator[range]:
    """Each longest stretch of consecutive numbers that lie in one block and used the same things."""
    first = None
    for repno in sorted(results):
        if first is None:
            first = repno
        following = results.get(repno + 1)
        ends_block = (repno + 1) % BLOCK == 0
        if ends_block or following is None or following.dependencies != results[repno].dependencies:
            yield range(first, repno + 1)
            first = None
