"""The scenarios that several benchmarks share, and disco's way of running them."""

import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import Mock

import numpy as np

from benchmarks.harness import interleave
from disco_core.model.loading import Model, load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool import WorkerPool
from disco_core.replication.results import forget
from disco_core.scenario import Scenario, Source
from disco_core.storage.blobs import open_store

MODELS = Path(__file__).parent / "models"
SHIPPED_MODELS = Path(__file__).parents[1] / "models"
SITES, SUCCESSORS, TOKENS_A_SITE = 1024, 8, 4
STATIONS, ARRIVAL_RATE = 50, 0.8


class Workload(NamedTuple):
    model: Model
    scenario: Scenario
    arrival_rate: float | None = None


def phold_successors(sites=SITES, remote_share=None):
    """A row for each site. With `remote_share`, that share of the links joins two halves of the sites."""
    rng = np.random.default_rng(0)
    span = sites if remote_share is None else sites // 2
    table = rng.integers(span, size=(sites, SUCCESSORS))
    while (repeats := (np.diff(np.sort(table)) == 0).any(axis=1)).any():
        table[repeats] = rng.integers(span, size=(repeats.sum(), SUCCESSORS))
    if remote_share is None:
        return table
    is_upper = (np.arange(sites) >= span)[:, None] ^ (rng.random(table.shape) < remote_share)
    return table + span * is_upper


def phold(node_type, successors):
    keys = np.char.zfill(np.arange(len(successors)).astype(str), 6)
    tables = {
        "vertices": {"key": keys.tolist(), "node_type": [node_type] * len(keys)},
        "edges": {
            "simproc": ["hop"] * successors.size,
            "source_key": keys.repeat(SUCCESSORS).tolist(),
            "target_key": keys[successors.ravel()].tolist(),
        },
    }
    model = load_model(MODELS / "phold")
    return Workload(model, Scenario.from_tables(model, tables))


def python_line():
    model, (keys, sources, targets) = load_model(MODELS / "line"), _line()
    edges = {"simproc": ["jobs"] * len(sources), "source_key": sources, "target_key": targets}
    return Workload(
        model, Scenario.from_tables(model, {"vertices": {"key": keys}, "edges": edges}), ARRIVAL_RATE
    )


def queueing_line():
    model, (keys, sources, targets) = load_model(SHIPPED_MODELS / "queueing"), _line()
    ones, rates = [1] * STATIONS, [ARRIVAL_RATE] + [0.0] * (STATIONS - 1)
    tables = {
        "stations": {"station": keys, "servers": ones, "service_mean": ones, "arrival_rate": rates},
        "routes": {"source": sources, "target": targets, "probability": ones[1:]},
    }
    return Workload(
        model, Scenario.from_tables(model, model.call(model.spec.scenario_reader, Source("line", tables)))
    )


def _line():
    keys = [f"s{number:02}" for number in range(STATIONS)]
    return keys, *map(list, zip(*pairwise(keys), strict=True))


@contextmanager
def warm_pool():
    """Yields `replicate(workload, duration, workers=1, repno=0)`.

    That is a whole replication as `disco run` makes it: on worker processes, from setting up the nodes to
    storing the result and its digest, with a checkpoint every 30 seconds.
    """

    @cache
    def publish(model, scenario, workers):
        key, partitioning = publish_partitioning(store, model, scenario, workers)
        assert partitioning.num_partitions == workers
        return model.ref, publish_scenario(store, scenario), key, workers

    def replicate(workload, duration, workers=1, repno=0):
        params = {"arrival_rate": workload.arrival_rate} if workload.arrival_rate else {}
        job = Job(*publish(workload.model, workload.scenario, workers), params, 0, repno, duration, 0, 30)
        forget(Stores(folder), job.fingerprint)
        return pool.run(job, Mock(), threading.Event())

    with tempfile.TemporaryDirectory() as folder, WorkerPool(Stores(folder)) as pool:
        store = open_store(folder)
        yield replicate


def race(sides, rounds=5):
    """Each side returns how much work it did. Returns each side's work a second, round by round."""
    work = {name: side() for name, side in sides.items()}  # This also warms caches and compilers.
    return {name: work[name] / np.array(seconds) for name, seconds in interleave(sides, rounds).items()}
