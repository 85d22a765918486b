"""Generated chains on real servers: gRPC beside IPC, and what more workers cost.

All of it is on loopback, so a network's latency and bandwidth are not in these figures.
"""

import json
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.generated_chain import write_chain
from benchmarks.harness import interleave, row
from disco_core.replication.store import discard
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.preflight import prepare
from tests.support.cases import Sink
from tests.support.chains import MODEL
from tests.support.cluster import Servers
from tests.support.zookeeper import ZooKeeper

STAGES, GROWTH_STAGES, PERIODS = 200_000, 20_000, 100


@contextmanager
def cluster(zookeeper, folder, stages, sizes):
    """Yields a function that runs a chain on all workers of servers of these sizes."""
    scenario = write_chain(folder / str(stages), stages)
    experiment = {"model": str(MODEL), "scenario": str(scenario), "duration": PERIODS}
    (folder / "chain.yaml").write_text(json.dumps(experiment))
    home = Home(folder / "home")
    job = prepare(load_experiment(folder / "chain.yaml", workers=sum(sizes)), home).plan.job("base", 0)
    with Servers(zookeeper, folder) as servers, servers.backend(home) as backend:
        for size in sizes:
            servers.start(size)
        servers.await_idle(sum(sizes))

        def replicate():
            discard(home.stores, job)
            return backend.run("chain.base.0000", job, Sink(), threading.Event())

        yield replicate


def grpc_beside_ipc(start):
    with start(STAGES, [2]) as ipc, start(STAGES, [1, 1]) as grpc:
        assert ipc().digest == grpc().digest
        seconds = interleave({"ipc": ipc, "grpc": grpc}, rounds=3)
    note = f"{np.median(seconds['grpc']):.1f} s for {PERIODS} days"
    row(f"{STAGES:,} stages, 2 workers over gRPC", "the same over IPC", np.divide(*seconds.values()), note)


def growth(start):
    batches = {}
    for workers in (2, 4, 8, 16):
        with start(GROWTH_STAGES, [workers // 2] * 2) as replicate:
            timings = replicate().timings
        batches[workers] = sum(timing.batches for timing in timings)
        waiting = sum(timing.waiting_s for timing in timings)
        busy = sum(timing.handlers_s + timing.transport_s + timing.checkpoints_s for timing in timings)
        share = waiting / (waiting + busy)
        note = f"{batches[workers] / PERIODS:,.0f} batches a day; workers wait {share:.0%} of the time"
        row(
            f"Batches for {GROWTH_STAGES:,} stages on {workers} workers",
            "on 2",
            [batches[workers] / batches[2]],
            note,
        )


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        zookeeper = ZooKeeper(folder)
        zookeeper.start()
        stack.callback(zookeeper.kill)
        grpc_beside_ipc(partial(cluster, zookeeper, folder))
        growth(partial(cluster, zookeeper, folder))


if __name__ == "__main__":
    main()
