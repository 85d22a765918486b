"""Times rivals in turns, so that a noisy machine slows them alike, and prints their ratios."""

import gc
import statistics
import time
from contextlib import suppress

import numpy as np
import psutil


def interleave(sides, rounds=5):
    """Seconds for each side in each round. The order alternates, so no side always goes first."""
    seconds = {name: [] for name in sides}
    for number in range(rounds):
        for name in reversed(sides) if number % 2 else sides:
            gc.collect()
            start = time.perf_counter()
            sides[name]()
            seconds[name].append(time.perf_counter() - start)
    return seconds


def cpu_so_far():
    """The CPU seconds of this process, and those of all its descendants, ended ones too."""
    this = psutil.Process()
    descendants = sum(this.cpu_times()[2:4])
    for child in this.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            descendants += sum(child.cpu_times()[:4])
    return np.array([time.process_time(), descendants])


def cpu_of(work):
    """The CPU seconds that `work()` takes, in all processes."""
    before = cpu_so_far()
    work()
    return (cpu_so_far() - before).sum()


def row(workload, peer, ratios, note=""):
    """One row of the table: the median of the rounds, and their range."""
    spread = f" ({rounded(min(ratios))}–{rounded(max(ratios))})" if len(ratios) > 1 else ""
    print(f"| {workload} | {peer} | {rounded(statistics.median(ratios))}{spread} | {note} |", flush=True)


def rounded(number):
    return f"{float(f'{number:.3g}'):,g}"
