"""What default checkpoints cost on Willems chain 38.

The cost of saving is far below the noise between two runs, so the worker's own account of its time gives it.
"""

import sys
import time

import numpy as np

from benchmarks.harness import interleave, row
from tests.support.chains import workload
from tests.support.services import SHARED
from tests.support.warm import warm_workers

DEFAULT_EVERY_S = 30


def main():
    if not (SHARED / "willems").exists():
        print("Skipped the Willems chains, which are not in ../shared/data.", file=sys.stderr)
        return
    chain = workload(SHARED / "willems" / "38.csv")
    with warm_workers() as replicate:
        replicate(chain, 10)
        sides = {
            "on": lambda: replicate(chain, 365),
            "off": lambda: replicate(chain, 365, checkpoint_every_s=None),
        }
        seconds = interleave(sides, rounds=21)
        note = "No checkpoint falls due; the run only checks that its nodes can be saved"
        row("Chain 38, 365 days, checkpoints on", "time ÷ with them off", np.divide(*seconds.values()), note)

        days = round(365 * 2.5 * DEFAULT_EVERY_S / np.median(seconds["off"]))
        start = time.perf_counter()
        [timing] = replicate(chain, days).timings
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
