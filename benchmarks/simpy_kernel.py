"""Unchanged SimPy models through `simulate` on one core, monitors and report included, beside a plain loop.

The times are CPU time, of this process and its workers. Name models to run only those.
"""

import gc
import math
import statistics
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np

from benchmarks import simpy_models, simpy_published
from benchmarks.harness import cpu_of, row
from disco_core import simulate
from disco_core.experiment import Listener

ROUNDS, TEXTBOOK_REPLICATIONS = 3, 20
LONG_S = 5
"""A study that takes SimPy longer than this is timed once."""


def in_turns(sides, rounds=ROUNDS):
    seconds = {name: [] for name in sides}
    for _ in range(rounds):
        for name, side in sides.items():
            gc.collect()
            seconds[name].append(cpu_of(side))
        sides = dict(reversed(sides.items()))
    return seconds


def speed_up(title, model, count, run):
    """Checks that both give the same figures, and that the kernel is what ran."""
    began = time.process_time()
    expected = model(0)
    rounds = ROUNDS
    if count * (time.process_time() - began) > LONG_S:
        rounds = 1
    said = Notices()
    first = run(model, replications=1, listener=said).replications[0].metrics
    np.testing.assert_equal({name: first.get(name, math.nan) for name in expected}, expected)
    assert not said.kinds & {"simpy"}
    seconds = in_turns(
        {
            "SimPy": lambda: [model(repno) for repno in range(count)],
            "disco": lambda: run(model, replications=count),
        },
        rounds,
    )
    ratios = np.divide(seconds["SimPy"], seconds["disco"])
    row(title, "SimPy", ratios, f"{count} × {1e3 * min(seconds['SimPy']) / count:,.0f} ms")
    return statistics.median(ratios)


class Notices(Listener):
    def __init__(self):
        self.kinds = set()

    def notice(self, repid, notice):
        self.kinds.add(notice.kind)


def monitors_cost(title, model, run):
    """With long replications, so that the share is of the kernel's time, and of nothing else."""
    options = {"replications": TEXTBOOK_REPLICATIONS}
    sides = {"on": lambda: run(model, **options), "off": lambda: run(model, **options, monitor=False)}
    seconds = in_turns(sides)
    row(f"{title}, time with monitors", "without", np.divide(seconds["on"], seconds["off"]))


def textbook(model, duration):
    return lambda repno: model(repno, duration)


def main(wanted):
    warnings.simplefilter("ignore")
    simpy_published.install()
    textbooks = {
        f"Textbook {model.__name__.replace('_', ' ')}": (textbook(model, duration), TEXTBOOK_REPLICATIONS)
        for model, duration in simpy_models.DURATIONS.items()
    }
    with tempfile.TemporaryDirectory() as home:
        run = partial(simulate, home=home, jobs=1, force=True, fixed_seeds=True)
        for group, models in (("textbook", textbooks), ("published", simpy_published.MODELS)):
            chosen = [title for title in models if not wanted or any(word in title for word in wanted)]
            ratios = [speed_up(title, *models[title], run) for title in chosen]
            if len(ratios) > 1:
                row(
                    f"Geometric mean of {len(ratios)} {group} models",
                    "SimPy",
                    [statistics.geometric_mean(ratios)],
                )
        if not wanted or "monitors" in wanted:
            for title, (model, _) in textbooks.items():
                monitors_cost(title, model, run)


if __name__ == "__main__":
    main(sys.argv[1:])
