"""What the coordinator, the warm workers and the store add to each small replication."""

import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import interleave, row
from disco_core.experiment import load_results, run_experiment
from disco_core.experiment.reasons import Reasons
from tests.support.probes import Probe
from tests.support.projects import write_project

COUNT = 1000
DURATION = 10
JOBS = 2


def checking(folder: Path) -> None:
    """A model that imports two packages and reads a file of 10 MB beside it."""
    probe, staleness, spent, shares = Probe(folder), Reasons.staleness, [], []
    probe.model("SIZE", "import numpy, yaml\nSIZE = len((Path(__file__).parents[1] / 'side').read_bytes())")
    probe.write("side", "x" * 10**7)
    probe.experiment(replications=COUNT)
    probe.run(jobs=JOBS)

    def timed(*arguments):
        began = time.thread_time()
        verdict = staleness(*arguments)
        spent.append(time.thread_time() - began)
        return verdict

    with patch.object(Reasons, "staleness", timed):
        for _ in range(3):
            spent.clear()
            began = time.process_time()
            assert probe.seen(jobs=JOBS)[1] and len(spent) == COUNT
            shares.append(100 * sum(spent) / (whole := time.process_time() - began))
    note = f"of {whole:.2f} s of CPU, for two packages and a side file of 10 MB"
    row(f"{COUNT:,} cached replications", "% of the time in checking dependencies", shares, note)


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
        checking(folder / "cached")


if __name__ == "__main__":
    main()
