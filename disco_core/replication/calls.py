"""Calls a function with no node around it, and makes the result at once if it returns only numbers."""

from __future__ import annotations

import math
import struct
import time
from typing import Any, cast

from disco_core.errors import ModelError
from disco_core.model.code.function_node import Called, FunctionNode, measured_beside
from disco_core.model.code.returned import FunctionFailed, plain_numbers
from disco_core.model.isolation.visit import Visit
from disco_core.replication.environment import environment
from disco_core.replication.failures import explain
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.output.courses import metrics_of, with_courses
from disco_core.replication.output.totals import Metric
from disco_core.replication.result import FOR_REPORT, Result, Timing, digest_of
from disco_core.replication.sharing import seeds_of

_VALUE, _PARTS = struct.Struct("<d"), struct.Struct("<4d")


class Calls:
    """For one batch. A result has the digest that the function's node would give it."""

    def __init__(self, job: Job, inputs: Inputs) -> None:
        self._job, self._inputs = job, inputs
        self._node = cast(type[FunctionNode], inputs.model.node_classes["function"])
        self._params = inputs.params_of(job)
        self._has_containers = any(isinstance(value, list | dict) for value in self._params.values())
        self._keys = [inputs.partitioning.topology.nodes[0]]
        self._caller = self._node.caller(job.seed, self._keys[0], job.duration, job.warmup, inputs.views)
        self._fingerprint_of = job.fingerprinter()
        self._environment, self._horizon = environment(), job.bucket_horizon
        self._needs_logger = bool(job.percentiles) or job.monitor == "visits"
        self._forms: dict[str, str] = {}
        self.place = self._keys[0], job.duration
        """The node and the epoch that a call stands for."""

    def call(self, repno: int, visit: Visit, varied: dict[str, Any]) -> Result | Called:
        """Anything but plain numbers is left for a node to log. Raises ModelError if the function fails."""
        params = self._params
        if varied:
            params = params | varied
        if self._has_containers:
            params = self._inputs.model.params_for_node(params)
        began = time.perf_counter()
        try:
            called = self._caller.call(self._job.number_of(repno), params)
        except FunctionFailed as error:
            raise ModelError(explain(error)) from None
        called.seconds = time.perf_counter() - began
        numbers = plain_numbers(called.returned)
        if numbers is None or self._needs_logger or not self._learn_keys(numbers):
            return called
        metrics = {name: self._metric(numbers[name]) for name in sorted(numbers)}
        if called.measured:
            metrics = with_courses(metrics, metrics_of(measured_beside(numbers, called.measured)))
        is_random, seeds = seeds_of(visit, called.has_drawn, called.has_taken_seed)
        return Result(
            self._fingerprint_of(repno),
            digest_of(metrics, {}),
            0,
            None,
            metrics,
            {},
            [Timing(called.seconds)],
            self._environment,
            last_epoch=self._job.duration,
            ran_dry=True,
            forms=self._forms,
            horizon=self._horizon,
            is_random=is_random,
            seeds=seeds,
        )

    def _learn_keys(self, numbers: dict[Any, float]) -> bool:
        """Returns False unless each is plainly a metric's name, and no number is missing."""
        if numbers.keys() != self._forms.keys():
            if not all(type(key) is str and key and not key.startswith(FOR_REPORT) for key in numbers):
                return False
            self._forms = dict.fromkeys(numbers, "a number")
        return all(map(math.isfinite, numbers.values()))

    def _metric(self, number: float) -> Metric:
        value = number + 0.0  # A sum is never -0.0.
        parts = _PARTS.pack(value, value, 1.0, 1.0)
        return Metric("tally", value, self._keys, _VALUE.pack(value), b"", raw_parts=parts)
