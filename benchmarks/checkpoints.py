"""What default checkpoints cost on Willems chain 38.

The cost of saving is far below the noise between two runs, so the worker's own account of its time gives it.
"""

import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import interleave, row
from disco_core.model.loading import load_model
from disco_core.scenario import read_scenario
from tests.support.chains import MODEL, warm_workers
from tests.support.services import SHARED

DEFAULT_EVERY_S = 30


def main():
    if not (SHARED / "willems").exists():
        print("Skipped the Willems chains, which are not in ../shared/data.", file=sys.stderr)
        return
    scenario = read_scenario(load_model(MODEL), SHARED / "willems" / "38.csv")
    with tempfile.TemporaryDirectory() as folder, warm_workers(folder) as replicate:
        replicate(scenario, 1, 10)
        sides = {"on": lambda: replicate(scenario, 1, 365), "off": lambda: replicate(scenario, 1, 365, None)}
        seconds = interleave(sides, rounds=21)
        note = "No checkpoint falls due; the run only checks that its nodes can be saved"
        row("Chain 38, 365 days, checkpoints on", "time ÷ with them off", np.divide(*seconds.values()), note)

        days = round(365 * 2.5 * DEFAULT_EVERY_S / np.median(seconds["off"]))
        start = time.perf_counter()
        [timing] = replicate(scenario, 1, days).timings
        total_s = time.perf_counter() - start
        assert timing.checkpoints_s > 0, "the run was too short to take a checkpoint"
        note = f"{1e3 * timing.checkpoints_s:.0f} ms of {total_s:.0f} s"
        row(
            f"Chain 38, {days:,} days",
            "% of the time in checkpoints",
            [100 * timing.checkpoints_s / total_s],
            note,
        )


if __name__ == "__main__":
    main()
