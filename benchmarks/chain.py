"""The supply-chain model on real chains, beside a hand-fused numba loop and beside stockpyl.

disco's times are of whole replications on a warm worker, from setting up the nodes to storing the result.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.fused_chain import METRICS, fused_chain
from benchmarks.harness import interleave, row
from disco_core import TestRun
from tests.support.chains import MODEL, by_stage, workload, write_tables
from tests.support.services import SHARED
from tests.support.warm import warm_workers

PERIODS = 3650
STOCKPYL_PERIODS = 40


def against_fused_loop(replicate):
    chain = workload(SHARED / "willems" / "38.csv")
    keys, simulate = fused_chain(TestRun(MODEL, chain.scenario, duration=PERIODS), chain.scenario)
    metrics = replicate(chain, PERIODS).metrics
    found = np.array(
        [[values.get(key, 0) for key in keys] for values in (by_stage(metrics[name]) for name in METRICS)]
    )
    found[-1] = np.nan_to_num(found[-1]) * found[-2]  # The loop keeps the demand that it filled.
    np.testing.assert_allclose(found.T, simulate(PERIODS) / PERIODS, rtol=1e-6, atol=1e-6)

    for periods in (PERIODS, 365):
        seconds = interleave(
            {"disco": lambda n=periods: replicate(chain, n), "loop": lambda n=periods: simulate(n)},
            rounds=7,
        )
        rate = len(keys) * periods / np.median(seconds["disco"]) / 1e6
        note = f"{rate:.1f} million stage-periods/s; the worker's peak memory is {peak_worker_mb():.0f} MB"
        row(
            f"Willems chain 38, {periods:,} days",
            "one fused numba loop",
            np.divide(seconds["loop"], seconds["disco"]),
            note,
        )


def peak_worker_mb():
    statuses = [Path(f"/proc/{child.pid}/status").read_text() for child in psutil.Process().children(True)]
    return max(int(kb) for status in statuses for kb in re.findall(r"VmHWM:\s*(\d+)", status)) / 1024


def against_stockpyl(replicate, folder):
    """On chain 21 as stockpyl can run it: fixed lead times, a list of demands, and priority."""
    tables = workload(SHARED / "willems" / "21.csv").scenario.tables
    stages, arcs, rng = tables["stages"].to_pandas(), tables["arcs"].to_pandas(), np.random.default_rng(0)
    lead_time, cost = stages.lead_time.round().astype(int), stages.value / 1000
    level = (stages.flow_mean * lead_time + 2 * np.sqrt(stages.flow_variance * lead_time)).round()
    demand = [
        rng.gamma((mean / sd) ** 2, sd**2 / mean, STOCKPYL_PERIODS).round().tolist() if mean else None
        for mean, sd in zip(stages.demand_mean, stages.demand_sd, strict=True)
    ]
    columns = {"shipment_lead_time": lead_time, "local_holding_cost": cost, "base_stock_level": level}
    network = {
        "periods": STOCKPYL_PERIODS,
        "arcs": arcs[["supplier", "customer"]].to_numpy().tolist(),
        "stages": {name: column.tolist() for name, column in columns.items()} | {"demand_list": demand},
    }
    command = [sys.executable, "-m", "uv", "run", "--no-project", "--isolated", "--with", "stockpyl==1.0.2"]
    script = Path(__file__).with_name("stockpyl_chain.py")
    peer = subprocess.run([*command, script], input=json.dumps(network), capture_output=True, text=True)
    if peer.returncode:
        print(f"Skipped stockpyl, which did not run: {peer.stderr.strip().splitlines()[-1]}", file=sys.stderr)
        return
    peer_seconds, peer_cost = json.loads(peer.stdout)

    write_tables(
        folder,
        stages=pd.DataFrame(
            {"stage": stages.key, "lead_time": lead_time, "holding_cost": cost, "base_stock_level": level}
        ),
        arcs=pd.DataFrame({"supplier": arcs.source_key, "customer": arcs.target_key}),
        demand=[
            {"period": period, "stage": key, "quantity": quantity}
            for key, history in zip(stages.key, demand, strict=True)
            for period, quantity in enumerate(history or ())
        ],
    )
    chain = workload(folder, allocation="priority")
    metrics = replicate(chain, STOCKPYL_PERIODS).metrics
    np.testing.assert_allclose(metrics["cost_per_period"].value * STOCKPYL_PERIODS, peer_cost, rtol=1e-9)
    start = time.perf_counter()
    replicate(chain, PERIODS)
    ratio = peer_seconds / STOCKPYL_PERIODS / ((time.perf_counter() - start) / PERIODS)
    row(
        "Willems chain 21",
        "stockpyl 1.0.2",
        [ratio],
        f"a period; stockpyl ran {STOCKPYL_PERIODS}, disco {PERIODS:,}",
    )


def main():
    if not (SHARED / "willems").exists():
        print("Skipped the Willems chains, which are not in ../shared/data.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder, warm_workers() as replicate:
        against_fused_loop(replicate)
        against_stockpyl(replicate, Path(folder, "21"))


if __name__ == "__main__":
    main()
