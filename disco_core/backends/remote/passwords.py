"""The passwords that go to a remote worker: only those of the job, and only for as long as it runs."""

from __future__ import annotations

import os
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import msgspec
import pyarrow as pa

from disco_core.backends.remote.messages import Order
from disco_core.masking import PLACEHOLDER, VARIABLE_PREFIX, known_passwords
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore

_STORED_PLACEHOLDER = re.compile(PLACEHOLDER.pattern.encode())

# The environment belongs to the whole process, so the count of those who use a variable must too.
_borrowers = Counter[str]()
_lock = threading.Lock()


class NeededPasswords:
    """Finds a job's passwords by their placeholders in its params, its scenario and its code."""

    def __init__(self, store: BlobStore) -> None:
        self._store = store
        self._named_by_code = cache(self._read_code)
        self._named_by_scenario = cache(self._read_scenario)

    def of(self, order: Order) -> dict[str, str]:
        """Those that this process has, by the name of their variable."""
        known = known_passwords()
        if not known:
            return {}
        job = order.job
        needed = _variables_named_in(msgspec.msgpack.encode(order))
        needed |= self._named_by_scenario(job.scenario)
        if job.model.is_code:
            needed |= self._named_by_code(job.model.digest)
        if job.carried:
            needed |= self._named_by_code(job.carried)
        return {name: password for name, password in known.items() if name in needed}

    def _read_code(self, digest: str) -> set[str]:
        return _variables_named_in(self._store.get(keys.code(digest)))

    def _read_scenario(self, digest: str) -> set[str]:
        names: set[str] = set()
        for table in Scenario.from_bytes(self._store.get(keys.scenario(digest))).tables.values():
            for texts in filter(lambda column: pa.types.is_string(column.type), table.columns):
                names |= _variables_named_in(msgspec.msgpack.encode(texts.unique().to_pylist()))
        return names


def _variables_named_in(data: bytes) -> set[str]:
    return {VARIABLE_PREFIX + tag.decode().upper() for tag in _STORED_PLACEHOLDER.findall(data)}


@contextmanager
def borrowed(passwords: dict[str, str]) -> Iterator[None]:
    """The processes that start within the block inherit them. One that this process had before stays."""
    with _lock:
        names = [name for name in passwords if name in _borrowers or name not in os.environ]
        _borrowers.update(names)
        os.environ.update(passwords)
    try:
        yield
    finally:
        with _lock:
            _borrowers.subtract(names)
            for name in names:
                if not _borrowers[name]:
                    del _borrowers[name]
                    os.environ.pop(name, None)
