"""The rate of small replications on Dask, as a share of the process backend's on as many processes."""

import os
import tempfile
from pathlib import Path

from distributed import Client

from benchmarks.harness import interleave, row
from disco_core.backends.dask import DaskBackend
from disco_core.experiment import run_experiment
from disco_core.study.home.home import Home
from tests.support.projects import NODES, write_project
from tests.support.servers import DaskCluster

COUNT = 1000
DURATION = 100
PROCESSES = len(os.sched_getaffinity(0))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, DaskCluster(folder := Path(name)) as cluster:
        os.environ["XDG_CACHE_HOME"] = name
        cluster.start(workers=PROCESSES)
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(PROCESSES)

            def run(backend):
                # A new version of the model each time, so that every side has to start its processes.
                project = Path(tempfile.mkdtemp(dir=folder))
                path = write_project(
                    project, nodes=f"{NODES}# {project}", duration=DURATION, replications=COUNT
                )
                home = Home(project / "home")
                with DaskBackend(home, client) as remote:
                    assert run_experiment(path, home=home, backend=backend or remote).status == "FINISHED"

            sides = {
                "process": lambda: run("process"),
                "remote": lambda: run(None),
                "local": lambda: run("dask"),
            }
            seconds = interleave(sides, rounds=3)
    for side, note in (
        ("remote", "a running scheduler, and workers with no shared store"),
        ("local", "with the start of a local cluster"),
    ):
        ratios = [peer / ours for peer, ours in zip(seconds["process"], seconds[side], strict=True)]
        row(f"{COUNT:,} small replications on Dask", "the process backend", ratios, note)


if __name__ == "__main__":
    main()
