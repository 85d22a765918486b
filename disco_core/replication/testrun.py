"""A replication in this process, for tests and debuggers."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.model.dependencies.threads import limited_threads
from disco_core.model.isolation.paused import PausedChance
from disco_core.model.loading import Model, load_model
from disco_core.model.node import Node
from disco_core.replication.beacon import new_beacon
from disco_core.replication.inputs import Inputs
from disco_core.replication.job import Job
from disco_core.replication.output.recorded import merge_parts
from disco_core.replication.result import Result, Timing, assemble
from disco_core.replication.simulation import Simulation
from disco_core.scenario.partition.partitioning import partition
from disco_core.scenario.reading import read_scenario
from disco_core.scenario.scenario import Scenario
from disco_core.storage.memory import MemoryStore

if TYPE_CHECKING:
    import pandas as pd


class TestRun:
    """Runs a model with no workers, checkpoints or files, and lets its exceptions through.

    `model` is as for `load_model`, and `scenario` is a path, or tables by name. Making one initializes
    its `nodes`. The result is that of `disco run`, bit for bit. Raises InputError for a bad model,
    scenario or param, and unless 0 <= warmup < duration < infinity. `percentiles` has a list of ranks for
    each tally, such as `{"wait": [50, 95]}`.
    """

    __test__ = False  # Tells pytest that this is no test, despite its name.

    def __init__(
        self,
        model: Model | str | Path,
        scenario: Scenario | Mapping[str, Any] | str | Path,
        params: Mapping[str, Any] | None = None,
        *,
        duration: float,
        warmup: float = 0,
        seed: int = 0,
        repno: int = 0,
        percentiles: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        if not 0 <= warmup < duration < math.inf:
            raise InputError(f"The warm-up, {warmup}, must lie between 0 and a finite duration, {duration}.")
        if not isinstance(model, Model | str | os.PathLike):
            raise InputError(
                f"TestRun takes a model's folder or name, and not {model!r:.80}. Run a class or a function "
                'with simulate(..., backend="inline").'
            )
        if not isinstance(model, Model):
            model = load_model(model)
        model.activate()
        params = dict(params or {})
        model.check_params(params)
        if isinstance(scenario, Mapping):
            scenario = Scenario.from_tables(model, scenario)
        elif not isinstance(scenario, Scenario):
            scenario = read_scenario(model, Path(scenario))
        ranks = model.spec.percentiles(percentiles or {})
        self._job = Job(
            model.ref, scenario.digest, "", 1, params, seed, repno, duration, warmup, percentiles=ranks
        )
        self._store = MemoryStore()
        inputs = Inputs(model, scenario, partition(model, scenario, 1))
        self._simulation = Simulation(self._job, inputs, 0, self._store, new_beacon())
        self._chance = PausedChance(inputs.isolation, (seed, repno), self._simulation.busy_node)
        with limited_threads(), self._chance.resumed():
            self._simulation.initialize()
        self._result: Result | None = None
        self.nodes: Mapping[str, Node] = {node.name: node for node in self._simulation.nodes.values()}
        """The model's nodes, by name."""

    def run(self, until: float | None = None) -> None:
        """Makes every call before the epoch `until`, by default the duration. A later run goes on.

        Raises ValueError for an epoch past the duration, and ModelError if the model breaks a rule.
        """
        if until is None:
            until = self._job.duration
        if not until <= self._job.duration:
            raise ValueError(f"Cannot run until {until}: the duration is {self._job.duration}.")
        with limited_threads(), self._chance.resumed():
            self._simulation.run(until)

    def finish(self) -> Result:
        """Runs to the duration and finalizes the nodes, once however often it is called.

        The result has `digest`, `events`, and `metrics` by name, each with its `value` over the network.
        """
        if self._result is None:
            self.run()
            with limited_threads(), self._chance.resumed():
                output = self._simulation.finish(Timing())
            self._result = assemble(self._job, [output])
        return self._result

    def table(self, name: str) -> pd.DataFrame:
        """The rows recorded so far, with `node` and `epoch`. Raises KeyError if the table has none."""
        self._simulation.write_rows()
        parts = [part for part in self._simulation.parts if part.table == name]
        if not parts:
            known = {part.table for part in self._simulation.parts}
            raise KeyError(f'No rows are recorded in table "{name}".{suggestion(name, known)}')
        return pa.concat_tables(merge_parts(self._store, parts)).to_pandas()
