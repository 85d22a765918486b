"""Runs the benchmarks, or those named, each in a process of its own, and prints one table."""

import subprocess
import sys

TOPICS = [
    "short_runs",
    "phold",
    "line",
    "service",
    "service_costs",
    "skills",
    "variants",
    "inference",
    "from_python",
    "simpy_kernel",
    "chain",
    "chain_rules",
    "parallel",
    "nodes",
    "replications",
    "tiny_calls",
    "start_up",
    "checkpoints",
    "scenario_load",
    "dagster_overhead",
    "dask_rate",
    "ray_rate",
    "grpc_workers",
]

print("| Workload | Against | Result | Notes |\n|---|---|---|---|", flush=True)
for topic in sys.argv[1:] or TOPICS:
    subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"], check=True)
