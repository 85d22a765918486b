"""Whole replications on warm worker processes, with no experiment around them."""

import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple
from unittest.mock import Mock

from disco_core.model.loading import Model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool.pool import WorkerPool
from disco_core.replication.store import discard
from disco_core.scenario import Scenario
from disco_core.storage.blobs import open_store


class Workload(NamedTuple):
    model: Model
    scenario: Scenario
    params: dict | None = None


@contextmanager
def warm_workers(folder=None):
    """Yields `replicate(workload, duration, workers=1, repno=0, checkpoint_every_s=30)`.

    That is a replication as `disco run` makes it, from setting up the nodes to storing the result and its
    digest, in `folder` if one is given.
    """

    @cache
    def publish(model, scenario, workers):
        key, partitioning = publish_partitioning(store, model, scenario, workers)
        assert partitioning.num_partitions == workers
        return model.ref, publish_scenario(store, scenario), key, workers

    def replicate(workload, duration, workers=1, repno=0, checkpoint_every_s=30):
        inputs = publish(workload.model, workload.scenario, workers)
        ranks = workload.model.spec.percentiles({})
        job = Job(
            *inputs, workload.params or {}, 0, repno, duration, 0, checkpoint_every_s, percentiles=ranks
        )
        discard(stores, job)
        return pool.run(job, Mock(), threading.Event())

    with tempfile.TemporaryDirectory() as scratch, WorkerPool(stores := Stores(folder or scratch)) as pool:
        store = open_store(stores.blobs)
        yield replicate
