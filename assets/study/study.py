"""A study, and how each of its steps finds the experiment that its `scenario` has read.

Steps may run on different machines. So the tables go through the store, the event log names them, and each
step plans the experiment again in its own home, from which the store has all that is already done.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple, TypeVar

import dagster as dg
import pyarrow as pa

from disco_assets.failures import cause_of
from disco_assets.partitions import runnable
from disco_assets.replication import RunOptions
from disco_assets.study.frames import Frames
from disco_assets.study.history import latest_record, run_planned_after, sibling, value_in, version_in
from disco_core.errors import InputError
from disco_core.scenario.given import load_tables
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.declared import Declared
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.plan import Preparation
from disco_core.study.plan.preflight import prepare

_SHORTEST_DAY = timedelta(hours=23)
_MOST_TRIES = 3
_T = TypeVar("_T")


class Handover(NamedTuple):
    """What a materialization of `scenario` leaves for the other steps."""

    source: str
    """Where the store has the tables from upstream."""
    launch: str
    version: str


@dataclass(frozen=True)
class Study:
    """`name` starts its repids, and `tables` has the asset that was named for each table from upstream."""

    declared: Declared
    name: str
    tables: dict[str, str]
    as_of: dg.TimeWindowPartitionsDefinition | None
    home_path: str | Path | None
    options: RunOptions
    frames: Frames

    @property
    def repids(self) -> str:
        """The name of the partitions that are this study's repids."""
        return f"{self.name}_repids"

    def stamp(self) -> str:
        """A hash of the experiment, of its files as they are now, and of where its tables come from."""
        return checksum(f"{self.declared.stamp()} {sorted(self.tables.items())}".encode())[:16]

    def home(self) -> Home:
        """The home on this machine."""
        return Home(self.home_path)

    def day(self, context: dg.AssetExecutionContext) -> str | None:
        """With `as_of`, the step's partition."""
        if self.as_of:
            return str(context.partition_key)
        return None

    def start(self, context: dg.AssetExecutionContext) -> str | None:
        """With `as_of`, the date on which the step's partition starts, and the time too if it is shorter."""
        if not self.as_of:
            return None
        window = self.as_of.time_window_for_partition_key(context.partition_key)
        if window.end - window.start >= _SHORTEST_DAY:
            return f"{window.start:%Y-%m-%d}"
        return f"{window.start:%Y-%m-%d %H:%M}"

    def bind(
        self, context: dg.AssetExecutionContext, home: Home, tables: Mapping[str, pa.Table]
    ) -> Experiment:
        """The experiment with these tables. With `as_of`, each day's has a name of its own."""
        name, start = self.name, self.start(context)
        if start:
            name += "-" + start.replace(" ", "-").replace(":", "")
        return runnable(self.declared.bind(home, tables, name, start), home)

    def experiment(self, context: dg.AssetExecutionContext, home: Home, handover: Handover) -> Experiment:
        """The experiment with the tables that were handed over."""
        if not self.tables:
            return self.bind(context, home, {})
        try:
            stored = load_tables(home.blobs, handover.source)
            tables = {name: stored[name] for name in self.tables}
        except (InputError, KeyError):
            raise InputError(
                f"The store {home.blobs.url} lacks the tables of this study. Materialize "
                f"{sibling(context, 'scenario').to_user_string()} again. If steps run on several machines, "
                "give them one store with DISCO_STORAGE__URL."
            ) from None
        return self.bind(context, home, tables)

    def prepare(self, context: dg.AssetExecutionContext, home: Home, handover: Handover) -> Preparation:
        """Plans that experiment in this home."""
        return prepare(self.experiment(context, home, handover), home)

    def handover(self, context: dg.AssetExecutionContext) -> Handover:
        """That of the latest `scenario`.

        Raises InputError if there is none, if a later try failed, or if it read other assets.
        """
        instance, key, day = context.instance, sibling(context, "scenario"), self.day(context)
        scenario = key.to_user_string()
        record = latest_record(instance, key, day)
        run = run_planned_after(instance, key, day, record)
        if run and run.run_id == context.run.run_id:
            raise InputError(f"This step came before {scenario}. Select partitioning too.")
        if run and run.is_failure:
            cause = cause_of(instance, run.run_id)
            raise InputError(f"{scenario} failed in run {run.run_id}. {cause}".rstrip())
        if record is None or not value_in(record, "launch"):
            raise InputError(f"Materialize {scenario} first: it reads the study's tables.")
        if value_in(record, "named") != self.tables:
            raise InputError(f"Materialize {scenario} again: the study's tables now come from other assets.")
        return Handover(value_in(record, "source"), value_in(record, "launch"), version_in(record) or "")

    def on_latest(self, context: dg.AssetExecutionContext, work: Callable[[Handover], _T]) -> _T:
        """Does the work, and again if new tables came meanwhile: Dagster would take it for up to date.

        Raises InputError if they keep coming.
        """
        handover = self.handover(context)
        for _ in range(_MOST_TRIES):
            outcome = work(handover)
            used, handover = handover, self.handover(context)
            if handover.version == used.version:
                return outcome
            context.log.info("The scenario has changed meanwhile.")
        scenario = sibling(context, "scenario").to_user_string()
        raise InputError(f"{scenario} changed {_MOST_TRIES} times during this step. Read it less often.")

    def options_for(self, context: dg.AssetExecutionContext, config: RunOptions) -> RunOptions:
        """The run's config over the study's options. A retry is never forced: it resumes."""
        is_retry = bool(context.run.parent_run_id or context.retry_number)
        return RunOptions(
            backend=config.backend or self.options.backend,
            jobs=config.jobs or self.options.jobs,
            force=config.force and not is_retry,
        )
