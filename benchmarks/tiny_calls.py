"""Many short replications: beside joblib, cached, a million of them, and through the commands.

Each figure is the CPU time of all processes, with storing, statistics and the report.
"""

import itertools
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np
import psutil

from benchmarks.harness import cpu_of, row
from disco_core import simulate
from disco_core.backends.local import ProcessBackend
from disco_core.experiment import run_experiment
from disco_core.study.home.home import Home
from tests.support.dagster import BIN, ENV
from tests.support.services import ROOT

JOBS = 2
ROUNDS = 3
DAYS = 1000
SEEDS = itertools.count()


def mean_of_draws(rng, draws):
    return {"mean": rng.normal(size=draws).mean()}


def seeded(seed, draws):
    return mean_of_draws(np.random.default_rng(seed), draws)


def processes():
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def draws_for(seconds):
    """So many draws take that long on this machine."""
    rng, began = np.random.default_rng(0), time.process_time()
    for _ in range(200):
        mean_of_draws(rng, 10_000)
    return round(seconds / (time.process_time() - began) * 200 * 10_000)


def calls(home, count, draws, seed):
    return simulate(
        mean_of_draws, params={"draws": draws}, replications=count, seed=seed, jobs=JOBS, home=home
    ).summary()


def against_joblib(home, count, call_s, title):
    draws, ratios = draws_for(call_s), []
    with joblib.Parallel(JOBS) as parallel:

        def peer(count):
            parallel(joblib.delayed(seeded)(seed, draws) for seed in range(count))

        peer(10)
        calls(home, 10, draws, next(SEEDS))
        for _ in range(ROUNDS):
            ours = cpu_of(lambda: calls(home, count, draws, next(SEEDS)))
            theirs = cpu_of(lambda: peer(count))
            ratios.append(theirs / ours)
    row(f"{count:,} calls of a {title} function", "joblib", ratios, f"{ours:.1f} s against {theirs:.1f} s")


def cached(home, count):
    draws, seed = draws_for(30e-6), next(SEEDS)
    calls(home, count, draws, seed)
    seconds = [cpu_of(lambda: calls(home, count, draws, seed)) for _ in range(ROUNDS)]
    row(f"{count:,} cached calls, with their summary", "seconds", seconds)


def a_million():
    """The memory is that of this process and its workers, with what they share counted once."""
    draws, peak, is_over = draws_for(30e-6), 0, threading.Event()

    def watch():
        nonlocal peak
        while not is_over.wait(1):
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(process.memory_full_info().pss for process in processes()))

    with tempfile.TemporaryDirectory() as home:
        calls(home, 10, draws, next(SEEDS))
        threading.Thread(target=watch, daemon=True).start()
        tenth = cpu_of(lambda: calls(home, 100_000, draws, next(SEEDS)))
        whole = cpu_of(lambda: calls(home, 1_000_000, draws, next(SEEDS)))
        is_over.set()
    note = f"{whole:.0f} s, in at most {peak / 1e6:.0f} MB"
    row("1,000,000 calls of a 30 µs function", "times the time of 100,000", [whole / tenth], note)


def commands(folder):
    def experiment():
        file = folder / "days.yaml"
        file.write_text(
            f"model: {ROOT / 'models/queueing'}\nscenario: {ROOT / 'examples/call-centre/scenario'}\n"
            f"time-unit: minutes\nduration: 750\nreplications: {DAYS}\nseed: {next(SEEDS)}\n"
        )
        return file

    def command(name):
        line = [BIN / "disco", name, experiment(), "--home", home, "--jobs", str(JOBS)]
        subprocess.run(line, env=ENV, check=True, capture_output=True)

    def warm():
        run_experiment(experiment(), home=home, backend=backend, jobs=JOBS)

    home, added = folder / "home", {"run": [], "materialize": []}
    with ProcessBackend(Home(home)) as backend:
        warm()
        command("materialize")
        for _ in range(ROUNDS):
            warm_s = cpu_of(warm)
            for name, seconds in added.items():
                seconds.append(cpu_of(lambda name=name: command(name)) - warm_s)
    for name, seconds in added.items():
        title = f"`disco {name}` of {DAYS:,} days of the call centre"
        row(title, "seconds more than a warm call", seconds, f"which takes {warm_s:.1f} s")


def main(parts) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # First, so that joblib's workers do not count towards its memory.
        if "million" in parts:
            a_million()
        if "cached" in parts:
            cached(Path(folder, "cached"), 100_000)
        if "joblib" in parts:
            against_joblib(Path(folder, "calls"), 100_000, 30e-6, "30 µs")
            against_joblib(Path(folder, "calls"), 10_000, 1e-3, "1 ms")
            against_joblib(Path(folder, "calls"), 200, 50e-3, "50 ms")
        if "commands" in parts:
            commands(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or ["million", "cached", "joblib", "commands"])
