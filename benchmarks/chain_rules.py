"""What the supply chain's further rules cost, to run and to read. Times are CPU time."""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import cpu_of, row
from tests.support.chains import MODEL, workload, write_tables
from tests.support.random_chains import KINDS
from tests.support.services import SHARED
from tests.support.warm import warm_workers

PERIODS, ROUNDS = 3650, 5
LINES, ITEMS = 1_000_000, 5_000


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


def against_the_plain_chain(folder):
    plain = workload(SHARED / "willems" / "38.csv")
    chains = plain, with_every_rule(plain, folder / "rules")
    with warm_workers() as replicate:
        for chain in chains:
            replicate(chain, 50)
        seconds = np.array(
            [[cpu_of(partial(replicate, chain, PERIODS)) for chain in chains] for _ in range(ROUNDS)]
        )
    title = f"Chain 38, {PERIODS:,} days, lost sales, lots, capacities and disruptions"
    note = "{1:.2f} s against {0:.2f} s".format(*np.median(seconds, axis=0))
    row(title, "time ÷ the plain chain's", list(seconds[:, 1] / seconds[:, 0]), note)


def looking_ahead(folder):
    """From a year of daily sales, a stock list and an open order for each item, to the list of risks."""
    rng, items = np.random.default_rng(0), [f"item{number:04d}" for number in range(ITEMS)]
    mean, days = rng.lognormal(1, 1, ITEMS), pd.date_range(end="2027-01-03", periods=364)
    sold = pd.DataFrame(
        rng.poisson(mean, (len(days), ITEMS)), days.rename("date"), pd.Index(items, name="stage")
    )
    sold = sold.stack().rename("quantity").reset_index().query("quantity > 0")
    stock = np.round(mean * rng.uniform(3, 20, ITEMS))
    stages = {"stage": items, "lead_time": 14, "holding_cost": 0.01, "initial_inventory": stock}
    orders = {"stage": items, "quantity": np.ceil(10 * mean), "due": rng.integers(0, 14, ITEMS)}
    write_tables(
        folder / "scenario", stages=pd.DataFrame(stages), demand=sold, open_orders=pd.DataFrame(orders)
    )
    experiment = f"model: {MODEL}\nscenario: scenario\nstart: 2027-01-04\nduration: 56\nreplications: 200\n"
    (folder / "ahead.yaml").write_text(experiment)
    figures = np.array(
        [measured(folder, command) for command in ("run ahead.yaml", "results ahead --view risk")]
    )
    seconds, cpu, _ = figures.sum(axis=0)
    note = f"{cpu:.0f} s of CPU; all processes peak at {figures[:, 2].max():,.0f} MB"
    row(f"{ITEMS:,} items, 8 weeks ahead, 200 replications, to the list of risks", "seconds", [seconds], note)


def measured(folder, arguments):
    """A command's seconds, its seconds of CPU, and the MB at which all its processes peak."""
    before, start, peak = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter(), 0
    command = [Path(sys.executable).with_name("disco"), *arguments.split()]
    run = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    while run.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (run, *run.children(recursive=True))))
        time.sleep(0.05)
    assert run.returncode == 0
    seconds, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak / 2**20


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

    seconds, cpu, peak = measured(folder, "run invoices.yaml --json")
    note = f"{cpu:.0f} s of CPU, compiling included; all processes peak at {peak:,.0f} MB"
    row(f"{LINES:,} invoice lines for {ITEMS:,} items, to a first result", "seconds", [seconds], note)


def main():
    with tempfile.TemporaryDirectory() as folder:
        if (SHARED / "willems").exists():
            against_the_plain_chain(Path(folder))
        else:
            print("Skipped chain 38, which needs ../shared/data.", file=sys.stderr)
        invoice_lines(Path(folder, "invoices"))
        looking_ahead(Path(folder, "ahead"))


if __name__ == "__main__":
    main()
