"""What the supply chain's further rules cost: to a chain that uses none, to one that does, and to read.

The release is its model, taken from the git history and run on this engine. Times are the workers' CPU time.
"""

import io
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import row
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.chains import MODEL, workload, write_tables
from tests.support.random_chains import KINDS
from tests.support.services import ROOT, SHARED
from tests.support.warm import Workload, warm_workers

RELEASE = "b71e5a2"
PERIODS, ROUNDS = 3650, 5
LINES, ITEMS = 1_000_000, 5_000


def released_model(folder, name="supply_chain"):
    command = ["git", "-C", ROOT, "archive", RELEASE, f"models/{name}"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder, filter="data")
    return load_model(folder / "models" / name)


def with_every_rule(chain, folder):
    """Lost sales, lots, both capacities, and each kind of disruption at random, at every stage."""
    made, arcs = (chain.scenario.tables[name].to_pandas() for name in ("stages", "arcs"))
    sells, pack = made.demand_mean > 0, np.ceil(made.flow_mean / 2 + 0.01)
    stages = made[["key", "lead_time", "lead_time_sd", "service_level"]].rename(columns={"key": "stage"})
    stages = stages.assign(
        holding_cost=made.value / 1000,
        demand_mean=made.demand_mean.where(sells),
        demand_sd=made.demand_sd.where(sells),
        unmet_demand="lost",
        order_multiple=pack,
        order_minimum=2 * pack,
        order_capacity=20 * pack,
        production_capacity=16 * pack,
    )
    disruptions = stages[["stage"]].merge(pd.DataFrame({"kind": KINDS}), how="cross")
    write_tables(
        folder,
        stages=stages,
        arcs=pd.DataFrame({"supplier": arcs.source_key, "customer": arcs.target_key}),
        disruptions=disruptions.assign(mean_gap=500, mean_duration=3),
    )
    return workload(folder)


def cpu_seconds(replicate, scenario, duration=PERIODS):
    def used():
        return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))

    before = used()
    replicate(scenario, duration)
    return used() - before


def against_the_release(folder):
    path, released = SHARED / "willems" / "38.csv", released_model(folder)
    chains = {"release": Workload(released, read_scenario(released, path)), "plain": workload(path)}
    chains["every rule"] = with_every_rule(chains["plain"], folder / "rules")
    with warm_workers() as old, warm_workers() as new:
        sides = {name: old if name == "release" else new for name in chains}
        digests = {name: sides[name](chain, 50).digest for name, chain in chains.items()}
        assert digests["plain"] == digests["release"]
        rounds = [{name: cpu_seconds(sides[name], chains[name]) for name in chains} for _ in range(ROUNDS)]
    for name, title in (("plain", ""), ("every rule", ", lost sales, lots, capacities and disruptions")):
        ratios = [seconds[name] / seconds["release"] for seconds in rounds]
        note = f"{np.median([seconds[name] for seconds in rounds]):.2f} s"
        row(f"Chain 38, {PERIODS:,} days{title}", "time ÷ release 0.1.0's for the plain chain", ratios, note)


def invoice_lines(folder):
    """From the files to the report, with nothing compiled or stored beforehand."""
    rng, items = np.random.default_rng(0), np.array([f"{number:05d}" for number in range(ITEMS)])
    moments = pd.Timestamp("2023-01-02") + pd.to_timedelta(np.sort(rng.integers(0, 730 * 1440, LINES)), "min")
    codes = rng.permutation(np.r_[items, rng.choice(items, LINES - ITEMS, p=rng.dirichlet(np.ones(ITEMS)))])
    lines = {
        "InvoiceNo": 500_000 + np.arange(LINES) // 20,
        "StockCode": codes,
        "Description": np.char.add("A DESCRIPTION OF ITEM ", codes),
        "Quantity": rng.geometric(0.1, LINES) * np.where(rng.random(LINES) < 0.02, -1, 1),
        "InvoiceDate": moments.strftime("%m/%d/%Y %H:%M"),
        "UnitPrice": 2.75,
        "Country": "Northland",
    }
    stages = pd.DataFrame({"stage": items, "lead_time": 14, "holding_cost": 0.01, "service_level": 0.95})
    write_tables(folder / "scenario", stages=stages, demand=pd.DataFrame(lines))
    shutil.copytree(MODEL, folder / "model", ignore=shutil.ignore_patterns("__pycache__"))
    experiment = "model: model\nscenario: scenario\nduration: 1460\nwarmup: 730\nreplications: 1\n"
    (folder / "invoices.yaml").write_text(experiment)

    before, start, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    command = [Path(sys.executable).with_name("disco"), "run", "invoices.yaml", "--json"]
    run = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    while run.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (run, *run.children(recursive=True))))
        time.sleep(0.05)
    assert run.returncode == 0
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    note = f"{cpu:.0f} s of CPU, compiling included; all processes peak at {peak / 2**20:,.0f} MB"
    row(f"{LINES:,} invoice lines for {ITEMS:,} items, to a first result", "seconds", [seconds], note)


def main():
    with tempfile.TemporaryDirectory() as folder:
        if (SHARED / "willems").exists() and (ROOT / ".git").exists():
            against_the_release(Path(folder))
        else:
            print("Skipped chain 38, which needs ../shared/data and the git history.", file=sys.stderr)
        invoice_lines(Path(folder, "invoices"))


if __name__ == "__main__":
    main()
