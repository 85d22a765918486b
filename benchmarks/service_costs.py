"""How the queueing model's time and memory grow with a scenario. Times are CPU time."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import row
from disco_core import TestRun
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.chains import write_tables
from tests.support.queues import MODEL


def log_of_arrivals(folder, jobs):
    """In no order, each with its own service. This and the next two return the duration."""
    rng = np.random.default_rng(0)
    times, services = rng.uniform(0, jobs, jobs).round(3), rng.exponential(4, jobs).round(3)
    arrivals = pd.DataFrame({"station": "desk", "time": times, "service": services})
    write_tables(folder, stations="station,servers\ndesk,5", arrivals=arrivals)
    return jobs


def waiting_jobs(folder, jobs):
    """All are there at epoch 0, and most abandon from the middle of the queue."""
    columns = "station,servers,service,patience,initial_jobs"
    write_tables(folder, stations=f"{columns}\ndesk,1,1,exponential({jobs / 10}),{jobs}")
    return jobs


def roster(folder, quarters):
    """A row of staff and one of arrivals for each quarter of an hour."""
    rng, begin = np.random.default_rng(0), 15 * np.arange(quarters)
    periods = pd.DataFrame({"from": begin, "until": begin + 15})
    write_tables(
        folder,
        stations="station,pool,service,shift_end\ndesk,clerks,exponential(4),interrupt",
        pools=periods.assign(pool="clerks", servers=rng.integers(3, 9, quarters)),
        arrivals=periods.assign(station="desk", rate=rng.uniform(0.5, 1.5, quarters).round(2)),
    )
    return 15 * quarters


def from_files_to_result(folder, duration):
    model = load_model(MODEL)
    scenario = read_scenario(model, folder)
    model.check(scenario, {}, duration, 0)
    return TestRun(model, scenario, duration=duration).finish()


def cost(small, large):
    """The seconds and the peak of new memory for the second scenario. The first loads all the code."""
    from_files_to_result(*small)
    held, began = psutil.Process().memory_info().rss, time.process_time()
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    metrics = from_files_to_result(*large).metrics
    seconds, status = time.process_time() - began, Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return seconds, peak - held, metrics["entered"].value


def growth(folder, title, write, size):
    cases = [(folder / str(each), write(folder / str(each), each)) for each in (100, size // 10, size)]
    costs = []
    for case in cases[1:]:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            costs.append(process.submit(cost, cases[0], case).result())
    (seconds, memory, jobs), ratios = costs[1], np.divide(costs[1], costs[0])
    note = f"{seconds:.2g} s for {jobs:,.0f} jobs; {memory / 2**20:,.0f} MB, {ratios[1]:.2g} times as much"
    row(title, "time ÷ a tenth of the size", [ratios[0]], note)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        growth(folder / "log", "A log of 1,000,000 arrivals", log_of_arrivals, 1_000_000)
        growth(folder / "waiting", "100,000 jobs that wait with a patience", waiting_jobs, 100_000)
        growth(folder / "roster", "A year's roster by the quarter hour", roster, 365 * 96)


if __name__ == "__main__":
    main()
