"""Writes and runs scenarios of the supply-chain model."""

import threading
from contextlib import contextmanager
from functools import cache
from unittest.mock import Mock

import pandas as pd

from disco_core import TestRun
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.replication.job import Job, Stores
from disco_core.replication.pool import WorkerPool
from disco_core.replication.results import forget
from disco_core.storage.blobs import open_store
from tests.support.services import ROOT

MODEL = ROOT / "models" / "supply_chain"


def write_tables(folder, **tables):
    """Each table is CSV text, or a list of dicts."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        if len(table):
            text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
            (folder / f"{name}.csv").write_text(text)
    return folder


def metrics(scenario, duration, warmup=0, **params):
    return TestRun(MODEL, scenario, params, duration=duration, warmup=warmup).finish().metrics


def periods(scenario, duration, **params):
    """The recorded table, by period and stage."""
    run = TestRun(MODEL, scenario, {"record": True} | params, duration=duration)
    run.run()
    return run.table("periods").set_index(["period", "stage"]).sort_index()


def by_stage(metric):
    return dict(zip(metric.keys, metric.values, strict=True))


@contextmanager
def warm_workers(folder):
    """Yields `replicate(scenario, workers, duration, **params)`, which runs on worker processes."""
    model, store = load_model(MODEL), open_store(folder)

    @cache
    def publish(scenario, workers):
        key, partitioning = publish_partitioning(store, model, scenario, workers)
        assert partitioning.num_partitions == workers
        return publish_scenario(store, scenario), key

    def replicate(scenario, workers, duration, checkpoint_every_s=30, **params):
        job = Job(
            model.ref, *publish(scenario, workers), workers, params, 0, 0, duration, 0, checkpoint_every_s
        )
        forget(Stores(folder), job.fingerprint)
        return pool.run(job, Mock(), threading.Event())

    with WorkerPool(Stores(folder)) as pool:
        yield replicate
