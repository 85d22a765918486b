"""All of a server's traffic with ZooKeeper, in one thread, so that an outage holds up no worker."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from disco_core.cluster.membership import Cluster
from disco_core.cluster.metastore import MalformedValue, Metastore
from disco_core.cluster.record import Report
from disco_core.cluster.servers.slot import ClusterWorker, Order
from disco_core.cluster.store import ExperimentStore
from disco_core.errors import DiscoError

log = logging.getLogger(__name__)

REPORT_EVERY_S = 1.0


class Registrar(threading.Thread):
    """Publishes the workers' states and progress, and fetches their orders. It closes the metastore."""

    def __init__(
        self, metastore: Metastore, workers: Sequence[ClusterWorker], on_order: Callable[[], None]
    ) -> None:
        super().__init__(name="registrar", daemon=True)
        self._metastore, self._workers, self._on_order = metastore, workers, on_order
        self._cluster, self._store = Cluster(metastore), ExperimentStore(metastore)
        self._reported: dict[str, tuple[Report, float]] = {}
        self._is_closing = False

    def wake(self) -> None:
        """Makes it publish what has changed now."""
        self._cluster.view.wake()

    def close(self, timeout_s: float) -> None:
        """Ends the thread, and waits so long for that."""
        self._is_closing = True
        self.wake()
        self.join(timeout_s)

    def run(self) -> None:
        with self._metastore:
            while not self._is_closing:
                for worker in self._workers:
                    try:
                        self._publish(worker)
                        self._fetch(worker)
                    except DiscoError as error:
                        log.warning("%s", error)
                self._cluster.view.wait(REPORT_EVERY_S)

    def _publish(self, worker: ClusterWorker) -> None:
        # In this order, an outcome never overtakes the notices that came before it.
        info, report = worker.info, worker.report
        sent, sent_at = self._reported.get(info.name, (None, 0.0))
        is_due = info.outcome or time.monotonic() > sent_at + REPORT_EVERY_S
        if report and report is not sent and is_due:
            with suppress(MalformedValue):
                self._store.atomic_update(report.repid, lambda record: record.reported(report))
            self._reported[info.name] = report, time.monotonic()
        self._cluster.keep_registered(info)

    def _fetch(self, worker: ClusterWorker) -> None:
        desired, order = self._cluster.desired_state(worker.info.name), worker.order
        known = order.desired if order else None
        if desired == known:
            return
        if desired is None:
            worker.order = None
        elif order and order.desired.attempt == desired.attempt:
            worker.order = order._replace(desired=desired)
        else:
            worker.order = Order(desired, self._store.load(desired.repid))
        self._on_order()
