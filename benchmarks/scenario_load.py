"""A large scenario read from CSV, checked, stored and partitioned, against a plain bulk insert.

The plain insert streams the same two files into tables with a primary key, and checks nothing else:
`executemany` on SQLite and COPY on Postgres. Then ten times the scenario is timed against the first.
"""

import csv
import resource
import sqlite3
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psycopg2
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import interleave, row
from disco_core.model.loading import load_model
from disco_core.replication.inputs import publish_partitioning
from disco_core.scenario import ScenarioStore, read_scenario
from disco_core.storage.blobs import open_store
from tests.support.postgres import new_database, running_postgres
from tests.support.projects import write_project

VERTICES, EDGES_A_VERTEX, WORKERS = 100_000, 10, 8
PLAIN_TABLES = {
    "vertices": "key TEXT PRIMARY KEY",
    "edges": "simproc TEXT, source_key TEXT, target_key TEXT, weight FLOAT, "
    "PRIMARY KEY (simproc, source_key, target_key)",
}


def write_network(folder, size):
    """One node a vertex. Each feeds ten of the next thousand, and the edges are listed by source."""
    write_project(folder)
    rng = np.random.default_rng(1)
    keys = pa.array([f"sku-{number:07}" for number in range(size)])
    source = np.repeat(np.arange(size), EDGES_A_VERTEX)
    target = (source + rng.integers(1, 101, (size, EDGES_A_VERTEX)).cumsum(axis=1).ravel()) % size
    edges = {
        "simproc": pa.repeat("flow", len(source)),
        "source_key": keys.take(np.minimum(source, target)),
        "target_key": keys.take(np.maximum(source, target)),
        "weight": rng.integers(1, 1000, len(source)) / 100,
    }
    pyarrow.csv.write_csv(pa.table({"key": keys}), folder / "scenario/vertices.csv")
    pyarrow.csv.write_csv(pa.table(edges), folder / "scenario/edges.csv")
    return folder


def load(folder, url):
    model = load_model(folder / "model")
    scenario, store = read_scenario(model, folder / "scenario"), ScenarioStore(url)
    store.save("network", scenario, model)
    publish_partitioning(open_store(tempfile.mkdtemp(dir=folder)), model, scenario, WORKERS)


def plain_insert(folder, url):
    is_sqlite = url.startswith("sqlite")
    address = url.removeprefix("sqlite:///").replace("+psycopg2", "")
    with closing((sqlite3 if is_sqlite else psycopg2).connect(address)) as connection, connection:
        cursor = connection.cursor()
        for name, columns in PLAIN_TABLES.items():
            cursor.execute(f"CREATE TABLE {name} ({columns})")
            with (folder / f"scenario/{name}.csv").open() as file:
                if is_sqlite:
                    rows = csv.reader(file)
                    markers = ",".join("?" * len(next(rows)))
                    cursor.executemany(f"INSERT INTO {name} VALUES ({markers})", rows)
                else:
                    cursor.copy_expert(f"COPY {name} FROM STDIN (FORMAT csv, HEADER)", file)


def timed_load(folder, url):
    load(write_project(folder / "warm-up").parent, f"sqlite:///{folder}/{uuid.uuid4()}.db")
    start = time.perf_counter()
    load(folder, url)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(name, folder, new_url):
    sides = {"disco": lambda: load(folder, new_url()), "plain": lambda: plain_insert(folder, new_url())}
    times = interleave(sides, rounds=3)
    ratios = np.divide(times["disco"], times["plain"]).tolist()
    seconds = float(np.median(times["disco"]))
    row(
        f"Load and partition 1,000,000 edges, {name}",
        "time ÷ a plain bulk insert",
        ratios,
        f"{seconds:.1f} s",
    )


def growth(name, small, large, new_url):
    ratios, peaks_gb = [], []
    for _ in range(3):
        small_seconds, _ = in_new_process(timed_load, small, new_url())
        large_seconds, peak_gb = in_new_process(timed_load, large, new_url())
        ratios.append(large_seconds / small_seconds)
        peaks_gb.append(peak_gb)
    workload = f"Load and partition 10,000,000 edges, {name}"
    row(workload, "time ÷ a tenth of the size", ratios, f"peak {max(peaks_gb):.1f} GB")


def main():
    with tempfile.TemporaryDirectory() as name, running_postgres() as server:
        root = Path(name)
        databases = {
            "SQLite": lambda: f"sqlite:///{root}/{uuid.uuid4()}.db",
            "Postgres": partial(new_database, server),
        }
        small = write_network(root / "small", VERTICES)
        for name, new_url in databases.items():
            compare(name, small, new_url)
        large = in_new_process(write_network, root / "large", 10 * VERTICES)
        for name, new_url in databases.items():
            growth(name, small, large, new_url)


if __name__ == "__main__":
    main()
