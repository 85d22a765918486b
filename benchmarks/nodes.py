"""The time and the memory that a node costs, among 10,000 and among 100,000.

The nodes are PHOLD's, so the memory includes the model's own: a stream, 8 links, 4 tokens and a metric each.
"""

import re
import time
from pathlib import Path

import psutil

from benchmarks.harness import row
from benchmarks.workloads import phold, phold_successors, warm_pool


def worker_bytes(field):
    [worker] = psutil.Process().children()
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())[1])


def measure(node_type, count):
    """The seconds for a replication that only sets up and closes, and the worker's peak growth in bytes."""
    small, large = (phold(node_type, phold_successors(sites)) for sites in (16, count))
    with warm_pool() as replicate:
        replicate(small, 1)
        before = worker_bytes("VmRSS")
        replicate(large, 1)
        growth = worker_bytes("VmHWM") - before
        began = time.perf_counter()
        replicate(large, 1, repno=1)
        return time.perf_counter() - began, growth


def main() -> None:
    for node_type in ("python", "compiled"):
        for count in (10_000, 100_000):
            seconds, growth = measure(node_type, count)
            workload = f"{count:,} {node_type.replace('python', 'Python')} nodes"
            row(workload, "µs a node", [seconds / count * 1e6], "set-up, the first calls and the result")
            row(
                workload,
                "kB a node",
                [growth / count / 1e3],
                "the worker's peak, with the model and the scenario",
            )


if __name__ == "__main__":
    main()
