"""What Dagster adds to short replications, each command starting from a home with no results."""

import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.harness import interleave, row
from tests.support.dagster import BIN, ENV
from tests.support.projects import write_project


def call(home, program, *arguments):
    env = ENV | {"DISCO_HOME": home, "DAGSTER_HOME": f"{home}/dagster"}
    return subprocess.run([BIN / program, *arguments], env=env, check=True, capture_output=True, text=True)


def measure(folder, replications, commands, rounds):
    file = write_project(folder, replications=replications)
    registered = [tempfile.mkdtemp(dir=folder) for _ in range(rounds)]
    (repids,) = {call(home, "disco", "register", file).stdout.strip() for home in registered}
    selection = "-m", "disco_pipeline.definitions", "--select", "*replication", "--partition-range", repids
    sides = {
        "disco run": lambda: call(tempfile.mkdtemp(dir=folder), "disco", "run", file),
        "disco materialize": lambda: call(tempfile.mkdtemp(dir=folder), "disco", "materialize", file),
        "dagster asset materialize": lambda: call(
            registered.pop(), "dagster", "asset", "materialize", *selection
        ),
    }
    times = interleave({name: sides[name] for name in ("disco run", *commands)}, rounds)
    allowance_s = 5 + 0.02 * replications
    direct = times.pop("disco run")
    for command, seconds in times.items():
        added = [slow - fast for slow, fast in zip(seconds, direct, strict=True)]
        row(
            f"Time that `{command}` adds to {replications:,} replications",
            f"an allowance of {allowance_s:g} s",
            [each / allowance_s for each in added],
            f"lower is better: {statistics.median(added):.1f} s over {statistics.median(direct):.1f} s",
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 200, ["disco materialize", "dagster asset materialize"], rounds=3)
        measure(Path(folder), 2000, ["dagster asset materialize"], rounds=1)


if __name__ == "__main__":
    main()
