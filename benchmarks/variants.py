"""The way from a call to a job: variants that set a cell, a search, and a function with much data."""

import itertools
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml

from benchmarks.harness import cpu_so_far, row
from disco_core import optimize, simulate
from tests.support.services import ROOT

CENTRE = ROOT / "examples/call-centre"
DAY = {"scenario": CENTRE / "scenario", "time_unit": "minutes", "duration": 750, "jobs": 1}
VARIANTS, ROUNDS, CLOSED_MB = 200, 3, 500

seeds = itertools.count()


def cpu_of(call, **options):
    """What a call with a new seed returns, its CPU seconds in all processes, and those in this one."""
    before = cpu_so_far()
    returned = call(seed=next(seeds), **options)
    own, workers = cpu_so_far() - before
    return returned, own + workers, own


def variants(home):
    """So many variants of one day each, less as many days of one variant."""
    run = partial(simulate, "queueing", home=home, **DAY)
    cpu_of(run, replications=20)
    extra_ms, own_ms = [], []
    for number in range(ROUNDS):
        patience = [f"exponential(mean={1 + number + each / 1000})" for each in range(VARIANTS)]
        _, plain, plain_own = cpu_of(run, replications=VARIANTS)
        _, swept, swept_own = cpu_of(run, replications=1, sweep={"classes.sales.patience": patience})
        extra_ms.append(1000 * (swept - plain) / VARIANTS)
        own_ms.append(1000 * (swept_own - plain_own) / VARIANTS)
    note = f"{VARIANTS} variants; {np.median(own_ms):.0f} ms of it in the caller, with the report"
    row("A variant of the call centre that sets a cell", "ms beyond its replication", extra_ms, note)


def search(home):
    """Its replications, at what a worker takes for each in a plain run, over all its CPU time."""
    goal = yaml.safe_load((CENTRE / "experiment.yaml").read_text())["optimize"]
    run = partial(simulate, "queueing", home=home, **DAY)
    find = partial(optimize, "queueing", home=home, optimize=goal, replications=50, **DAY)
    shares = []
    for _ in range(ROUNDS):
        _, plain, plain_own = cpu_of(run, replications=500)
        optimum, searched, _ = cpu_of(find)
        shares.append(100 * optimum.replications * (plain - plain_own) / 500 / searched)
    note = f"{optimum.replications:,} replications in {searched:.1f} s"
    row("The call centre's search", "% of the time in simulating", shares, note)


def closure(home):
    """Memory that processes share counts once. The caller counts with the most that it ever held."""
    table = pd.DataFrame(np.random.default_rng(0).random((CLOSED_MB * 12_500, 10)), copy=False)

    def total(rng):
        return {"total": table[int(rng.integers(10))].sum()}

    def cell(rng):
        return {"cell": table.iat[int(rng.integers(len(table))), 0]}

    simulate(total, replications=20, jobs=2, home=home)
    status = Path("/proc/self/status").read_text()
    caller = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    workers = sum(each.memory_full_info().pss for each in psutil.Process().children(recursive=True))
    workload = f"A function that closes over {CLOSED_MB} MB"
    row(
        f"{workload}, two workers",
        "GB in all",
        [(caller + workers) / 1e9],
        f"{caller / 1e9:.2f} in the caller",
    )
    run = partial(simulate, cell, jobs=1, home=home)
    _, few, many = (cpu_of(run, replications=count)[1] for count in (10, 10, 5010))
    row(f"{workload} and reads a cell of it", "ms a call", [1000 * (many - few) / 5000], f"{few:.1f} s a run")


def main():
    warnings.simplefilter("ignore", UserWarning)
    for measure in (closure, variants, search):
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder))


if __name__ == "__main__":
    main()
