"""The way back from a task to its client."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from disco_core.backends.remote.messages import VERSION, Blob, News, Report
from disco_core.replication.job import Job, Stores
from disco_core.replication.progress import Notice, Progress
from disco_core.replication.store import discard
from disco_core.storage import keys
from disco_core.storage.blobs import BlobStore
from disco_core.storage.records import pack

_EVERY_S = 0.1
_FULL_BYTES = 2**22


class Outbox:
    """Sends reports in order, many in a message. Leaving it as a context manager sends the last."""

    def __init__(self, carry: Callable[[bytes], None], task: str) -> None:
        self._carry = carry
        self._news = News(task, uuid.uuid4().hex, [], is_last=False)
        self._bytes = 0
        self._lock, self._closed = threading.Lock(), threading.Event()

    def add(self, report: Report) -> None:
        """Queues a report. It goes with the next message, or at once if much data is waiting."""
        with self._lock:
            self._news.reports.append(report)
            if isinstance(report, Blob) and report.data:
                self._bytes += len(report.data)
            if self._bytes > _FULL_BYTES:
                self._send()

    def __enter__(self) -> Self:
        threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        with self._lock:
            self._closed.set()
            if kind is None:
                self._news.is_last = True
                self._send()

    def _tick(self) -> None:
        while not self._closed.wait(_EVERY_S):
            with self._lock, suppress(Exception):  # The reports stay, and the last message fails the task.
                if self._news.reports and not self._closed.is_set():
                    self._send()

    def _send(self) -> None:
        self._carry(pack("news", VERSION, self._news))
        self._news.reports, self._bytes = [], 0


class Relay:
    """One attempt's ProgressSink. With a `scratch` store, it also sends what the attempt writes there."""

    def __init__(self, outbox: Outbox, job: Job, scratch: BlobStore | None) -> None:
        self._outbox, self._job, self._scratch = outbox, job, scratch
        self._fingerprint = job.fingerprint
        self._known: set[str] = set()  # The keys that the client has.

    @contextmanager
    def attempting(self, saved: dict[str, bytes]) -> Iterator[None]:
        """Lays out the blobs to resume from. Sends the last rows after a success, and clears all away."""
        self.update(Progress(0.0, 0))  # The client's time limit counts from here.
        if self._scratch is None:
            yield
            return
        try:
            for key, data in saved.items():
                self._scratch.put(key, data)
            self._known = set(saved)
            yield
            self._send_blobs()
        finally:
            discard(Stores(self._scratch.url), self._job)

    def update(self, progress: Progress) -> None:
        self._outbox.add(progress)

    def event(self, notice: Notice) -> None:
        if notice.kind == "checkpoint":
            self._send_blobs()
        self._outbox.add(notice)

    def send_rows(self, row_keys: Iterable[str]) -> None:
        """Moves a batch's recorded rows to the client."""
        if self._scratch is None:
            return
        for key in row_keys:
            self._outbox.add(Blob(key, self._scratch.get(key)))
            self._scratch.delete(key)

    def _send_blobs(self) -> None:
        """Sends the new checkpoints and rows, so ordered that the client always has a whole checkpoint."""
        scratch = self._scratch
        if scratch is None:
            return
        # The run goes on meanwhile. A checkpoint or rows that it drops have been overtaken by later ones.
        with suppress(KeyError):
            present = set(scratch.list(keys.checkpoint(self._fingerprint)))
            new = {key: scratch.get(key) for key in present - self._known}
            rows = set(scratch.list(keys.rows(self._fingerprint)))
            present |= rows
            for key in rows - self._known:
                self._send(key, scratch.get(key))
            for key in sorted(new, key=lambda key: key.endswith(".json")):
                self._send(key, new[key])
            # Once the result is in, the client drops all checkpoints itself, and not before.
            if any(key.endswith(".json") for key in new):
                for key in sorted(self._known - present):
                    self._send(key, None)

    def _send(self, key: str, data: bytes | None) -> None:
        self._outbox.add(Blob(key, data))
        if data is None:
            self._known.discard(key)
        else:
            self._known.add(key)
