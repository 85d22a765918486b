"""Settings that are valid, but hardly what was meant. They are told before the run, which may not end."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.util import find_spec

from disco_core.replication.pool.limits import usable_cpus
from disco_core.study.plan.definition import Experiment

_WORKERS_PER_CORE = 4
_EXACT_UP_TO = 2.0**53


def cautions(experiment: Experiment) -> Iterator[str]:
    """A warning for each such setting."""
    yield from experiment.remarks
    cores = usable_cpus()
    if experiment.workers > _WORKERS_PER_CORE * cores:
        noun = "cores"
        if cores == 1:
            noun = "core"
        yield (
            f"workers is {experiment.workers:,}, and this machine has {cores} {noun}. "
            "Unless they run elsewhere, workers beyond the cores take memory and slow a replication down."
        )
    if experiment.workers > 1 and not find_spec("pymetis"):
        yield (
            "pymetis is not installed, so nodes are placed on workers by a cruder rule. Results are the "
            "same, but up to a few times as many links cross between workers, so a replication gains less "
            "from them. With a compiler, `pip install pymetis` adds it."
        )
    if experiment.duration > _EXACT_UP_TO:
        yield (
            f"duration is {experiment.duration:g}, so large that epochs one unit apart are the same float. "
            "The run may never end, and each level is averaged over all of it. Give the span to be measured."
        )
