"""What the coordinator, the warm workers and the store add to each small replication."""

import tempfile
from pathlib import Path

from benchmarks.harness import interleave, row
from disco_core.experiment import load_results, run_experiment
from disco_core.model.loading import load_model
from disco_core.replication import TestRun
from disco_core.scenario.reading import read_scenario
from tests.support.projects import write_project

COUNT = 1000
DURATION = 10
JOBS = 2


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = write_project(folder, duration=DURATION, replications=COUNT)
        model = load_model(folder / "model")
        scenario = read_scenario(model, folder / "scenario")
        homes = []

        def experiment():
            homes.append(tempfile.mkdtemp(dir=folder))
            assert run_experiment(path, home=homes[-1], jobs=JOBS).status == "FINISHED"

        def loop():
            for repno in range(COUNT):
                TestRun(model, scenario, duration=DURATION, repno=repno).finish()

        seconds = interleave({"disco": experiment, "loop": loop}, rounds=3)
        overhead_ms = [
            (ours - bare / JOBS) / COUNT * 1e3 for ours, bare in zip(*seconds.values(), strict=True)
        ]
        row(
            f"{COUNT:,} small replications, {JOBS} jobs",
            "a bare loop, split evenly",
            overhead_ms,
            "ms added to each, with the workers' start",
        )
        summary = interleave({"summary": lambda: load_results("line", homes[-1]).to_json()}, rounds=3)
        row(f"Summary of {COUNT:,} stored replications", "none", summary["summary"], "seconds")


if __name__ == "__main__":
    main()
