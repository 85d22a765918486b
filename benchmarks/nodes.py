"""The time and the memory that a node costs, among 10,000 and among 100,000.

Each node has 8 links. An idle one shows the engine's own share. PHOLD's add 4 pending events, a stream and a
list of successors.
"""

import ctypes
import gc
import time
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.harness import row
from benchmarks.workloads import phold, phold_successors
from disco_core.replication.beacon import new_beacon
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.simulation import Simulation
from disco_core.scenario.partition.partitioning import partition
from disco_core.storage.memory import MemoryStore


def resident_bytes():
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Or the nodes would fill memory that reading the scenario has freed.
    return psutil.Process().memory_info().rss


def set_up(node_type, count):
    """The CPU seconds and the bytes that a worker needs for its nodes, up to their first calls."""
    model, scenario, _ = phold(node_type, phold_successors(count))
    inputs = Inputs(model, scenario, partition(model, scenario, 1))
    job = Job(model.ref, scenario.digest, "", 1, {}, 0, 0, 10, 0)
    before, began = resident_bytes(), time.process_time()
    simulation = Simulation(job, inputs, 0, MemoryStore(), new_beacon())
    simulation.initialize()
    assert simulation.scheduler.run(1) == count
    return time.process_time() - began, resident_bytes() - before


def main() -> None:
    for node_type in ("idle", "python", "compiled"):
        for count in (10_000, 100_000):
            with ProcessPoolExecutor(1) as process:
                process.submit(set_up, node_type, 16).result()  # Imports and compiles.
                seconds, size = process.submit(set_up, node_type, count).result()
            workload = f"{count:,} {node_type.replace('python', 'Python')} nodes"
            note = f"{seconds / count * 1e6:.0f} µs a node for the set-up and the first call"
            row(workload, "kB a node", [size / count / 1e3], note)


if __name__ == "__main__":
    main()
