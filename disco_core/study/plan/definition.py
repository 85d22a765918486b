"""An experiment as the rest of disco sees it: validated, with its sweep expanded and its paths absolute."""

from __future__ import annotations

import re
from typing import Any

from msgspec import Struct

from disco_core.errors import InputError
from disco_core.replication.job import Monitor
from disco_core.replication.output.sampling import Sampling
from disco_core.replication.varied import Input, InputTable
from disco_core.storage.records import pack, unpack
from disco_core.study.plan.goal import DEFAULT_BUDGET_S, Goal
from disco_core.tables.conventions import Conventions

CALL = "simulate()"
"""Stands for the file of an experiment that has none."""
BASE = "base"
"""The variant of an experiment that names none."""
FUNCTION_IN_FILE = re.compile(r"(.+\.py):(\w+)")
"""A model such as `bank.py:bank`."""


class Variant(Struct, frozen=True):
    """One setting of the params. `scenario` is an absolute path, or else the id of a stored scenario."""

    name: str
    params: dict[str, Any]
    scenario: str
    max_jobs: int | None = None
    place: dict[str, str] = {}
    """In a sweep: its value on each axis of the grid, as text."""
    own: tuple[str, ...] = ()
    """Those of its params that it or the sweep sets, and that so go before a drawn value."""


class Observation(Struct, frozen=True):
    """What the real system showed of a metric, pooled `over` some runs: one value, or one at each of `times`.

    `sds` are the errors of measurement. A metric such as `wait@desk` is that of one key.
    """

    metric: str
    values: tuple[float, ...]
    sds: tuple[float, ...]
    over: int = 1
    times: tuple[float, ...] = ()


class Target(Struct, frozen=True):
    """The widest half-width that will do: in the metric's own unit, or as a share of its mean."""

    half_width: float
    relative: bool

    def around(self, mean: float) -> float:
        if self.relative:
            return self.half_width * abs(mean)
        return self.half_width


class Change(Struct, frozen=True):
    """A difference from an earlier mean: in the metric's own unit, or as a share of that mean."""

    amount: float
    relative: bool

    def since(self, mean: float) -> float:
        if self.relative:
            return self.amount * abs(mean)
        return self.amount


class Bounds(Struct, frozen=True):
    """Where a metric's mean is expected to lie, and how far from the archive's. No `variants` means all."""

    min: float | None = None
    max: float | None = None
    min_change: Change | None = None
    max_change: Change | None = None
    variants: tuple[str, ...] = ()
    every: float | None = None
    """If given, `min` and `max` hold in each period of this length."""

    @property
    def limits_change(self) -> bool:
        return bool(self.min_change or self.max_change)

    def covers(self, variant: str) -> bool:
        """A name also stands for each point of a sweep that has it: `safe` for `safe+rate=2`."""
        return not self.variants or any(f"+{name}+" in f"+{variant}+" for name in self.variants)


class Experiment(Struct, frozen=True, kw_only=True):
    """What to run. The first variant is the baseline; `replications` is the least for each variant."""

    name: str
    file: str
    model: str
    variants: tuple[Variant, ...]
    duration: float
    warmup: float
    seed: int
    workers: int
    replications: int
    max_replications: int
    precision: dict[str, Target]
    expect: dict[str, Bounds]
    schedule: str | None
    checkpoint_every_s: float | None
    checkpoint_every_epochs: float | None
    retries: int
    time_limit_s: float | None
    prune_after: int
    conventions: Conventions = Conventions()
    percentiles: dict[str, tuple[float, ...]] = {}
    metrics: dict[str, dict[str, Any]] = {}
    """What the experiment says of metrics, such as their labels and units. It overrides the model."""
    is_transient: bool = False
    """With `warmup: none`: it is meant to start as it does, so no steady state is looked for."""
    has_default_warmup: bool = False
    """It gives no warm-up, so the model may say which it needs."""
    optimize: Goal | None = None
    resources: dict[str, float] = {}
    on_demand: bool = False
    sampling: Sampling | None = None
    against: str | None = None
    """The path of the archive that `expect` measures changes from."""
    remarks: tuple[str, ...] = ()
    """Warnings about how the file is written."""
    is_first_run: bool = False
    """Whether the command says that `against` need not hold the figures yet."""
    has_default_replications: bool = False
    """Whether `replications` is disco's choice, not the user's."""
    inputs: tuple[str, ...] | None = None
    """All the files and folders that the model reads in ways that cannot be followed, if the user says."""
    fixed_seeds: bool = False
    """Whether the model may seed its generators with constants."""
    monitor: Monitor = "metrics"
    is_simpy_original: bool = False
    carried: str = ""
    """The digest of what the caller had changed in the modules that a folder's model uses, if anything."""
    horizon: float = 0
    """If not 0, where 100 time buckets are to end, so that whole ones make up the periods of `every`."""
    set_at_launch: dict[str, Any] = {}
    """What the command that registered it put over its file, as `load_experiment` takes that."""
    uncertain: tuple[Input, ...] = ()
    observed: tuple[Observation, ...] = ()
    is_what_if: bool = False
    """Whether a command has changed its inputs. A miss of the observed is then shown, and is no fault."""
    design: InputTable | None = None
    """Its rows take turns among a variant's replications, so `replications` counts those of all rows."""
    budget: tuple[float | None, int | None] = (DEFAULT_BUDGET_S, None)
    """For `sensitivity` and `calibrate`: seconds, or else replications."""

    def identity(self, variant: str, repno: int) -> tuple[str, int]:
        """A replication's variant and number as users see them. Each row of a design is a variant."""
        if self.design is None:
            return variant, repno
        number, row = divmod(repno, self.design.rows)
        return self.row_name(variant, row), number

    def row_name(self, variant: str, row: int) -> str:
        """Of a row of the design, which counts from 0 here and from 1 in the name."""
        if variant == BASE:
            return f"row-{row + 1}"
        return f"{variant}+row-{row + 1}"

    def repid(self, variant: str, repno: int) -> str:
        """The name of a replication."""
        if self.design:
            variant, repno = self.identity(variant, repno)
        return f"{self.name}.{variant}.{repno:04d}"

    def repids(self, count: int | None = None) -> list[str]:
        """The repids of `count` rounds over all variants, so that a higher count only appends."""
        rounds = range(self.replications if count is None else count)
        return [self.repid(variant.name, repno) for repno in rounds for variant in self.variants]

    def parse(self, repid: str) -> tuple[Variant, int]:
        """The variant and the number of one of this experiment's repids."""
        number = repid.rpartition(".")[2]
        repno = -1
        if number.isdecimal():
            repno = int(number)
        row = re.search(r"row-(\d{1,9})\.\d+$", repid)
        if self.design and row:
            repno = repno * self.design.rows + int(row[1]) - 1
        if 0 <= repno < self.max_replications:
            for variant in self.variants:
                if self.repid(variant.name, repno) == repid:
                    return variant, repno
        first, last = self.repids(1)[0], self.repid(self.variants[-1].name, self.max_replications - 1)
        raise InputError(
            f'{self.file}: "{repid}" is not one of the replications of "{self.name}", {first} to {last}.'
        )

    def to_bytes(self) -> bytes:
        return pack("experiment", 1, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> Experiment:
        return unpack("experiment", 1, data, cls)


def experiment_of(repid: str) -> str:
    """The name of the experiment that a repid belongs to."""
    return repid.partition(".")[0]
