"""The rate of small replications on Ray, as a share of the process backend's on as many processes."""

import os
import tempfile
from pathlib import Path

from benchmarks.dask_rate import COUNT, DURATION, PROCESSES
from benchmarks.harness import interleave, row
from disco_core.backends.ray.joining import joined
from disco_core.experiment import run_experiment
from tests.support.projects import NODES, write_project
from tests.support.ray_cluster import RayCluster


def run(backend, count=COUNT):
    # A new version of the model each time, so that every side has to start its processes.
    with tempfile.TemporaryDirectory() as name:
        path = write_project(Path(name), nodes=f"{NODES}# {name}", duration=DURATION, replications=count)
        assert run_experiment(path, home=Path(name, "home"), backend=backend).status == "FINISHED"


def race(note):
    seconds = interleave({"process": lambda: run("process"), "ray": lambda: run("ray")}, rounds=3)
    ratios = [peer / ours for peer, ours in zip(seconds["process"], seconds["ray"], strict=True)]
    row(f"{COUNT:,} small replications on Ray", "the process backend", ratios, note)


def on_a_running_ray():
    with RayCluster() as cluster:
        for _ in range(PROCESSES):
            cluster.add_node()
        with joined(cluster.address):
            run("ray", count=20)
            race("a Ray that the process has joined and used, a node for each core, and no shared store")


def on_its_own_ray():
    with RayCluster() as empty:  # For its token, which keeps Ray from writing one to the user's home.
        os.environ["XDG_CACHE_HOME"] = empty.folder
        race("with the start of its own Ray")


if __name__ == "__main__":
    on_a_running_ray()
    on_its_own_ray()
