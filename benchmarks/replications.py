"""What the coordinator, the warm workers and the store add to each small replication."""

import tempfile
from pathlib import Path

from benchmarks.harness import interleave, row
from disco_core.experiment import load_results, run_experiment
from tests.support.projects import write_project

COUNT = 1000
DURATION = 10
JOBS = 2


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = write_project(folder, duration=DURATION, replications=COUNT)
        homes = []

        def experiment():
            homes.append(tempfile.mkdtemp(dir=folder))
            assert run_experiment(path, home=homes[-1], jobs=JOBS).status == "FINISHED"

        seconds = interleave({"disco": experiment}, rounds=3)["disco"]
        row(
            f"{COUNT:,} small replications, {JOBS} jobs",
            "ms each",
            [total / COUNT * 1e3 for total in seconds],
            "All of the wall time: the workers' start, the simulation and the report too",
        )
        summary = interleave({"summary": lambda: load_results("line", homes[-1]).to_json()}, rounds=3)
        row(f"Summary of {COUNT:,} stored replications", "seconds", summary["summary"])


if __name__ == "__main__":
    main()
