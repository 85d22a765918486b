"""Times rivals in turns, so that a noisy machine slows them alike, and prints their ratios."""

import gc
import statistics
import time
from contextlib import suppress

import psutil


def interleave(sides, rounds=5, clock=time.perf_counter):
    """Seconds for each side in each round. The order alternates, so no side always goes first."""
    seconds = {name: [] for name in sides}
    for number in range(rounds):
        for name in reversed(sides) if number % 2 else sides:
            gc.collect()
            start = clock()
            sides[name]()
            seconds[name].append(clock() - start)
    return seconds


def cpu_seconds():
    """A clock of the CPU time of this process and all below it, such as a database server."""
    own = psutil.Process()
    seconds = time.process_time() + sum(own.cpu_times()[2:4])
    for child in own.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            seconds += sum(child.cpu_times()[:4])
    return seconds


def row(workload, peer, ratios, note=""):
    """One row of the table: the median of the rounds, and their range."""
    spread = f" ({rounded(min(ratios))}–{rounded(max(ratios))})" if len(ratios) > 1 else ""
    print(f"| {workload} | {peer} | {rounded(statistics.median(ratios))}{spread} | {note} |", flush=True)


def rounded(number):
    return f"{float(f'{number:.3g}'):,g}"
