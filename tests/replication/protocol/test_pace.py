import numpy as np
import pytest

from disco_core.replication.protocol.warm import Resources
from disco_core.replication.protocol.worker import Worker
from disco_core.replication.transport.in_process import InProcessTransport
from disco_core.replication.transport.router import Router
from tests.replication.pool.test_pool import Bench

PRODUCER_AND_CONSUMER = """
from disco_core import Node

import sys

class Machine(Node):
    def initialize(self, start, linked):
        self.start, self.linked = start, linked

    def on_events(self, simproc, events):
        if self.epoch < self.start:
            self.wakeup(self.start)
        elif self.name == "m0" or not self.linked:
            self.wakeup(self.epoch + 1)
        if self.name == "m0" and self.linked:
            self.send_event("m1", "flow", self.epoch, None)
        sys.spent_s[0] += 0.002 * (self.name == "m1")
"""


@pytest.mark.parametrize(("duration", "start"), [(1e6, 0), (1e12, 0), (1e7, 1e6)])
@pytest.mark.parametrize("linked", [True, False])
def test_the_slowest_worker_sets_the_pace_of_checkpoints(monkeypatch, tmp_path, duration, start, linked):
    """The clock is the consumer's: 2 ms for each call, so 500 epochs a second."""
    bench = Bench(tmp_path)
    params = {"start": start, "linked": linked}
    job = bench.job(PRODUCER_AND_CONSUMER, machines=2, duration=duration, params=params, checkpoint_every_s=1)
    resources, inboxes = Resources(bench.stores), [[], []]
    monkeypatch.setattr("sys.spent_s", spent_s := [0.0], raising=False)
    routers = [Router([InProcessTransport(partition, inboxes)]) for partition in (0, 1)]
    workers = [Worker(job, at, routers[at], resources, bench.sink, clock=lambda: spent_s[0]) for at in (0, 1)]
    fast, slow = (workers[partition] for partition in resources.inputs(job).partitioning.placement)
    while spent_s[0] < 10:
        fast.step(max_calls=10_000)
        slow.step(max_calls=10)
    saved = [start, *bench.sink.epochs("checkpoint"), start + 5000]
    assert max(np.diff(saved)) < 1000
