"""What Dagster adds to 200 short replications, each command starting from a new home."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import interleave, row
from tests.support.projects import write_project

REPLICATIONS = 200
ALLOWANCE_S = 10 + 0.15 * REPLICATIONS


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = write_project(Path(folder), replications=REPLICATIONS)

        def side(command):
            disco = [sys.executable, "-m", "disco_pipeline.cli", command, file, "--home"]
            return lambda: subprocess.run(
                [*disco, tempfile.mkdtemp(dir=folder)], check=True, capture_output=True
            )

        times = interleave({command: side(command) for command in ("run", "materialize")}, rounds=3)
    added = [slow - fast for slow, fast in zip(times["materialize"], times["run"], strict=True)]
    row(
        f"Time that Dagster adds to {REPLICATIONS} replications",
        f"an allowance of {ALLOWANCE_S:g} s",
        [seconds / ALLOWANCE_S for seconds in added],
        f"lower is better: {statistics.median(added):.1f} s over {statistics.median(times['run']):.1f} s",
    )


if __name__ == "__main__":
    main()
