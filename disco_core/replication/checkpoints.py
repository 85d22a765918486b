"""The format of a checkpoint: a JSON manifest that names one checksummed blob for each worker.

A blob holds its nodes by name, so any number of workers can share them out again. A checkpoint is named
`<attempt>-<number>`. Attempts rise, so the latest checkpoint sorts last, and an older attempt that is
still alive can neither replace nor delete a newer one's.
"""

from __future__ import annotations

from collections.abc import Iterator

import msgspec

from disco_core.model.dependencies.stamps import Dependencies
from disco_core.replication.environment import environment
from disco_core.replication.output.recorded import Part
from disco_core.replication.output.totals import Buckets
from disco_core.storage.checkpoints import CheckpointStore
from disco_core.storage.records import Damaged, check_version, checksum, pack, unpack

_FORMAT, _VERSION = "checkpoint", 1


class Snapshot(msgspec.Struct):
    """One worker's state after every epoch before `epoch`: its nodes, and its share of the totals."""

    epoch: float
    nodes: dict[str, tuple[msgspec.Raw, bytes]]  # The engine's state, and the pickled attributes.
    events: int
    buckets: dict[str, Buckets]
    parts: list[Part]
    last_epoch: float | None = None  # Of the latest call.
    ahead: list[tuple[str, float, float, float, float]] = []  # As in the ledger.
    is_duration_read: bool = False


class Manifest(msgspec.Struct, frozen=True):
    version: int
    name: str
    epoch: float
    blobs: dict[str, str]  # The checksum of each.
    environment: dict[str, str]
    dependencies: Dependencies = {}
    horizon: float | None = None  # Of the time buckets. None stands for the duration.
    samples: bytes = b""
    launch: str = ""


class _Versioned(msgspec.Struct):
    version: int


class Checkpoints:
    """The checkpoints of one replication."""

    def __init__(self, store: CheckpointStore, fingerprint: str, launch: str = "") -> None:
        self._store, self._fingerprint, self._launch = store, fingerprint, launch

    def names(self) -> list[str]:
        """Those that were committed, the latest first."""
        names = self._store.list(self._fingerprint)
        return [name.removesuffix(".json") for name in reversed(names) if name.endswith(".json")]

    def manifest(self, name: str) -> Manifest:
        data = self._load(f"{name}.json")
        try:
            check_version(_FORMAT, msgspec.json.decode(data, type=_Versioned).version, _VERSION)
            return msgspec.json.decode(data, type=Manifest)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise Damaged(f"Its manifest cannot be read: {error}.") from None

    def snapshots(self, manifest: Manifest) -> Iterator[Snapshot]:
        for name, expected in manifest.blobs.items():
            data = self._load(name)
            if checksum(data) != expected:
                raise Damaged(f"{name} does not match its checksum.")
            snapshot = unpack(_FORMAT, _VERSION, data, Snapshot)
            if snapshot.epoch != manifest.epoch:
                raise Damaged(f"{name} is of another epoch than the manifest.")
            yield snapshot

    def save(self, name: str, partition: int, snapshot: Snapshot) -> dict[str, str]:
        """Stores one worker's blob, and returns its entry for the manifest."""
        blob, data = f"{name}.{partition}.state", pack(_FORMAT, _VERSION, snapshot)
        self._store.save(self._fingerprint, blob, data)
        return {blob: checksum(data)}

    def commit(
        self,
        name: str,
        epoch: float,
        blobs: dict[str, str],
        dependencies: Dependencies,
        previous: str | None,
        horizon: float | None = None,
        samples: bytes = b"",
    ) -> None:
        """Puts a checkpoint in force, and drops the earlier ones but `previous`."""
        manifest = Manifest(
            _VERSION, name, epoch, blobs, environment(), dependencies, horizon, samples, self._launch
        )
        # Written last: until the manifest exists, a crash leaves the previous checkpoint in force.
        self._store.save(
            self._fingerprint, f"{name}.json", msgspec.json.format(msgspec.json.encode(manifest))
        )
        # In reverse, a manifest goes before its blobs.
        for blob in reversed(self._store.list(self._fingerprint)):
            owner = blob.partition(".")[0]
            if owner < name and owner != previous:
                self._store.delete(self._fingerprint, blob)

    def _load(self, name: str) -> bytes:
        try:
            return self._store.load(self._fingerprint, name)
        except KeyError:
            raise Damaged(f"{name} is missing.") from None
