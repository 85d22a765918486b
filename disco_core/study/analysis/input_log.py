"""What an experiment keeps of its replications for `observed`, as they come in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from disco_core.replication.result import Result
from disco_core.study.analysis.gauges import Gauge
from disco_core.study.analysis.intervals import Floats
from disco_core.study.plan.plan import Plan

MOST_RUNS = 10_000
"""Ranges are taken from the first so many replications. More would hardly move them."""


class InputLog:
    """The real system is the first variant, so `repnos` and `parts` are that one's."""

    def __init__(self, plan: Plan) -> None:
        self.variant, job = next(iter(plan.jobs.items()))
        self.gauges = [Gauge(each, job) for each in plan.experiment.observed]
        self.repnos: list[int] = []
        self.noisy: set[str] = set()
        """The variants in which the model itself has drawn a random number."""
        self._parts: list[list[Floats]] = [[] for _ in self.gauges]

    def add(self, variant: str, repnos: range, results: Sequence[Result]) -> None:
        """Takes finished replications."""
        if variant not in self.noisy and any(result.is_random for result in results):
            self.noisy.add(variant)
        room = MOST_RUNS - len(self.repnos)
        if self.gauges and variant == self.variant and room > 0:
            self.repnos += repnos[:room]
            for gauge, parts in zip(self.gauges, self._parts, strict=True):
                parts.append(gauge.parts(results[:room]))

    def parts(self) -> list[Floats]:
        """For each gauge, a numerator and a denominator by replication and value. One must have finished."""
        pairs = zip(self.gauges, self._parts, strict=True)
        return [gauge.completed(np.concatenate(parts)) for gauge, parts in pairs]

    def problems(self) -> list[str]:
        """What makes `observed` bad input, though only the replications could show it."""
        if not self.repnos:
            return []
        return [gauge.problem for gauge in self.gauges if gauge.problem]
