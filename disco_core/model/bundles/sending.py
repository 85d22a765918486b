"""A model's folder on its way to workers that cannot see it. It holds no more than they prove to need."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from disco_core.errors import InputError
from disco_core.model.bundles.archive import bundle_digest, pack_bundle
from disco_core.model.bundles.selection import Inventory
from disco_core.model.contents import folder_digest
from disco_core.model.copies import Gaps, missing_file
from disco_core.model.loading import ModelRef, locate_model
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.hashes import file_stamp
from disco_core.storage.records import checksum


class Parcel(NamedTuple):
    """`pack` gives what `unpack_copy` takes. `key` differs whenever that does."""

    key: str
    pack: Callable[[], bytes]


class Sender:
    """Thread-safe. It looks at a folder once for each run, and again when a worker lacks a file."""

    def __init__(self, store: BlobStore) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._parcels: dict[tuple[ModelRef, object], Parcel] = {}
        self._asked_for: dict[ModelRef, set[str]] = defaultdict(set)

    def parcel(self, model: ModelRef, run: object) -> Parcel:
        """What to send for a folder, a package or a bundle, in the run that `run` stands for."""
        with self._lock:
            if (model, run) not in self._parcels:
                self._parcels[model, run] = self._prepare(model)
            return self._parcels[model, run]

    def supply(self, model: ModelRef, run: object, error: str) -> None:
        """If an attempt failed for a file that was left out and is not private, later parcels hold it."""
        name = missing_file(error)
        with self._lock:
            if name and name not in self._asked_for[model] and ".." not in Path(name).parts:
                self._asked_for[model].add(name.lstrip("/"))
                self._parcels.pop((model, run), None)

    def _prepare(self, model: ModelRef) -> Parcel:
        if bundle_digest(model.location):
            key = keys.bundle(model.digest)
            return Parcel(key, partial(self._store.get, key))
        inventory = Inventory(locate_model(model.location)[0].parent)
        folder = inventory.folder
        names = inventory.select(inventory.imported | self._asked_for[model])
        gaps = inventory.gaps(names)
        uncounted = sorted(set(names) - set(inventory.counted))
        stamps = [file_stamp(str(folder / name)) for name in uncounted]
        state = msgspec.msgpack.encode((model, gaps, uncounted, stamps))
        return Parcel(keys.bundle(checksum(state)), partial(_pack, model, folder, names, gaps))


def _pack(model: ModelRef, folder: Path, names: list[str], gaps: Gaps) -> bytes:
    _, data = pack_bundle(folder, names, gaps, stands_for=folder)
    if folder_digest(folder) != model.digest:
        raise InputError(f"The model in {folder} has changed since this run began. Run it again.")
    return data
