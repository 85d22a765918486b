import json
import random
import threading

import pytest

from disco_core.replication.store import discard
from disco_core.storage.blobs import open_store
from tests.support.cases import Sink, job_for, model_named, place, topology_of
from tests.support.pools import pool, stores
from tests.support.services import shared

__all__ = ["pool", "stores"]


@pytest.mark.parametrize("number", range(60))
def test_calls_of_an_independent_engine_replay_on_one_two_and_three_workers(number, stores, pool):
    trace = json.loads(shared(f"traces/{number:02}.json").read_text())
    topology = topology_of(trace["calls"], trace["simprocs"], trace["links"])
    for workers in (1, 2, 3):
        partitioning = place(topology, workers, random.Random(number))
        params = {"calls": trace["calls"]}
        job = job_for(
            open_store(stores.blobs), model_named("replay"), partitioning, params, trace["duration"]
        )
        discard(stores, job)
        calls = pool.run(job, Sink(), threading.Event()).metrics["calls"]
        assert dict(zip(calls.keys, calls.values, strict=True)) == {
            node: len(made) for node, made in trace["calls"].items()
        }
