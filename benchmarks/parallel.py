"""One replication on two workers, beside the speed-up that two independent replications get."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.generated_chain import write_chain
from benchmarks.harness import interleave, row
from benchmarks.workloads import phold, phold_successors, queueing_line
from tests.support import chains
from tests.support.warm import warm_workers

STAGES = 200_000
CROWD = 8


def compare(name, workload, duration, is_crowded=False):
    with warm_workers() as replicate, ThreadPoolExecutor(2) as threads:
        run, digests = partial(replicate, workload), set()
        sides = {
            "one": lambda span=duration: digests.add(run(span).digest),
            "two": lambda span=duration: digests.add(run(span, 2).digest),
            "apart": lambda span=duration: list(threads.map(partial(run, span, 1), (1, 2))),
        }
        if is_crowded:
            sides["crowd"] = lambda span=duration: digests.add(run(span, CROWD).digest)
        for warm_up in reversed(sides.values()):
            warm_up(duration / 20)
        digests.clear()
        seconds = {side: np.array(times) for side, times in interleave(sides, rounds=3).items()}
    assert len(digests) == 1
    speed_up, ceiling = seconds["one"] / seconds["two"], 2 * seconds["one"] / seconds["apart"]
    note = f"a speed-up of {np.median(speed_up):.2f} against {np.median(ceiling):.2f}"
    row(f"{name}, 2 workers", "two independent processes", speed_up / ceiling, note)
    if is_crowded:
        row(
            f"{name}, {CROWD} workers",
            "2 workers",
            seconds["two"] / seconds["crowd"],
            "more workers than cores",
        )


def main() -> None:
    compare("Line of 50 M/M/1, the queueing model", queueing_line(), 300_000, is_crowded=True)
    halves = phold_successors(remote_share=0.1)
    compare("PHOLD, 10% remote, Python nodes", phold("python", halves), 1000, is_crowded=True)
    compare("PHOLD, 10% remote, compiled nodes", phold("compiled", halves), 5000)
    with tempfile.TemporaryDirectory() as folder:
        chain = chains.workload(write_chain(Path(folder), STAGES))
        for days in (100, 365):
            compare(f"Generated chain of {STAGES:,} stages, {days} days", chain, days)


if __name__ == "__main__":
    main()
