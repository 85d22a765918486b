"""What an experiment found: its statistics, as records, as JSON and as DataFrames."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from warnings import warn

import msgspec
import numpy as np
import pyarrow as pa

from disco_core.analysis.by_key import ADDITIVE, VertexEstimates, estimate_vertices
from disco_core.analysis.caveats import caveats, doubts
from disco_core.analysis.curves import Curve
from disco_core.analysis.rounds import Replication, Rounds
from disco_core.analysis.statistics import Floats
from disco_core.analysis.summary import (
    OF_REPLICATIONS,
    Comparison,
    Estimate,
    Expectation,
    PairedChange,
    compare,
    estimate,
    judge,
    paired_change,
)
from disco_core.analysis.targets import Attainment, off_target
from disco_core.errors import InputError, suggestion
from disco_core.home.claims import Standing, standing_of
from disco_core.home.home import Home
from disco_core.home.status import ExperimentStatus, propagate
from disco_core.plan.plan import Plan, load_plan
from disco_core.replication.inputs import present_of
from disco_core.replication.job import Job
from disco_core.replication.result import Result, load_result, read_rows
from disco_core.storage.records import Damaged
from disco_core.tables.arrays import text_array, to_arrow

if TYPE_CHECKING:
    import pandas as pd


class Band(NamedTuple):
    """A metric's mean over the replications in each of its time buckets, and the 95% half-width."""

    mean: Floats
    half_width: Floats


class Results(Rounds):
    """What an experiment found, as `run_experiment` and `load_results` return it.

    `replications` holds each one's outcome. The statistics cover those that finished, and are cached:
    read them only after the last `add`.
    """

    def __init__(self, plan: Plan, home: Home) -> None:
        super().__init__(plan)
        self.home = home

    @property
    def status(self) -> ExperimentStatus:
        """FINISHED if every replication is. Otherwise FAILED, CANCELED, ACTIVE or PAUSED if any is.

        The first of these that applies wins, and with none it is CREATED.
        """
        statuses = {replication.status for replication in self.replications}
        paused = ExperimentStatus.PAUSED in statuses
        return propagate(statuses, ExperimentStatus.PAUSED if paused else ExperimentStatus.CREATED)

    @property
    def folder(self) -> Path:
        """The folder with one Parquet data set for each recorded table."""
        return self.home.folder(self.experiment.name) / "results"

    @property
    def report(self) -> Path:
        """The HTML report, which is written when a run ends."""
        return self.folder.with_name("report.html")

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """By variant: a row for each repno and a column for each metric, both sorted."""
        metrics = sorted(self.kinds)
        absent = [0.0 if self.kinds[metric] in ADDITIVE else math.nan for metric in metrics]
        repnos = sorted({replication.repno for replication in self.replications})
        rows = {repno: row for row, repno in enumerate(repnos)}
        samples = {variant: np.full((len(rows), len(metrics)), np.nan) for variant in self.plan.jobs}
        for replication in self.finished():
            values = list(map(replication.metrics.get, metrics, absent))
            samples[replication.variant][rows[replication.repno]] = values
        return samples

    @cached_property
    def estimates(self) -> list[Estimate]:
        """The rows of `summary`, as records."""
        return list(estimate(self.samples, sorted(self.kinds), self.pooled))

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The rows of `comparison`, as records. With one variant there are none."""
        return list(compare(self.samples, sorted(self.kinds)))

    @cached_property
    def expectations(self) -> list[Expectation]:
        """For each variant and each metric under `expect`, whether the mean and its change lie in bounds."""
        return list(judge(self.estimates, list(self.plan.jobs), self.experiment.expect, self._change))

    def _change(self, variant: str, metric: str) -> PairedChange | None:
        absent = 0.0 if self.kinds.get(metric) in ADDITIVE else math.nan
        values = {
            each.repno: each.metrics.get(metric, absent)
            for each in self.finished()
            if each.variant == variant
        }
        now = {repno: value for repno, value in values.items() if math.isfinite(value)}
        return paired_change(self.plan.baseline.get(variant, {}).get(metric, {}), now)

    def _unpaired(self) -> Iterator[str]:
        for each in self.expectations:
            is_archived = each.metric in self.plan.baseline.get(each.variant, {})
            if is_archived and each.mean is not None and each.change is None:
                yield f'{each.metric} of "{each.variant}" is unchecked: no replication is in the archive too.'

    @cached_property
    def targets(self) -> list[Attainment]:
        """For each variant and each key that the model gives a target: that, and what was delivered."""
        return [each for delivery in self.deliveries for each in delivery.attainments()]

    def finished(self) -> list[Replication]:
        """The replications that have a result, in the schedule's order."""
        return [each for each in self.replications if each.status == ExperimentStatus.FINISHED]

    def series(self, variant: str, metric: str) -> Band:
        """The metric over up to 100 spans of a round length from epoch 0, or else at each sample.

        `over_time` has their epochs. Raises KeyError for a metric that no finished replication has.
        """
        moments = self.moments(variant, metric)
        return Band(moments.mean[1:], moments.half_width()[1:])

    def vertex_estimates(self, variant: str) -> dict[str, VertexEstimates]:
        """By metric, the estimates for each key. This reads the variant's results from the store again."""
        stored = (self._stored(each) for each in self.replications if each.variant == variant)
        return estimate_vertices(filter(None, stored))

    def rows(self, replication: Replication, table: str) -> Iterator[pa.Table]:
        """A replication's rows of a recorded table, in pieces, with its repid, variant and repno."""
        labels = {
            "repid": text_array([replication.repid]),
            "variant": text_array([replication.variant]),
            "repno": to_arrow(np.array([replication.repno], np.int64)),
        }
        result = self._stored(replication)
        try:
            for rows in read_rows(self.home.blobs, result, table) if result else ():
                for position, (name, label) in enumerate(labels.items()):
                    rows = rows.add_column(position, name, pa.repeat(label[0], len(rows)))
                yield rows
        except Damaged as error:
            raise self._lost(replication, str(error)) from None

    def _stored(self, replication: Replication) -> Result | None:
        """None if it had not finished. Raises Damaged rather than leave out a result that was there."""
        try:
            result = load_result(self.home.blobs, replication.fingerprint)
        except Damaged as error:
            raise self._lost(replication, str(error)) from None
        if replication.digest and not result:
            raise self._lost(replication, "Its result is no longer in the store.")
        return result if replication.digest else None

    def _lost(self, replication: Replication, cause: str) -> Damaged:
        return Damaged(f"{replication.repid}: {cause} To compute it again: disco run {self.experiment.file}")

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader should know before trusting the summary."""
        missed = [str(expectation) for expectation in self.expectations if not expectation.met]
        missed += [expectation.doubt for expectation in self.expectations if expectation.undecided]
        return [
            *self._stale(),
            *self.plan.warnings,
            *self.hazards,
            *caveats(self),
            *doubts(self, self.estimates),
            *missed,
            *self._unpaired(),
            *off_target(self.deliveries, self.plan.metrics),
        ]

    def _stale(self) -> list[str]:
        changes = map(present_of(self.home.blobs, self.plan.model).difference, self.dependencies)
        change = next(filter(None, changes), None)
        return (
            [f"Some of these results are stale, since {change}. Run the experiment again."] if change else []
        )

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. A number that is not finite becomes None."""
        document = {
            "experiment": self.experiment.name,
            "status": self.status,
            "results": str(self.folder),
            "report": str(self.report) if self.report.exists() else None,
            "replications": self.replications,
            "summary": self.estimates,
            "comparisons": self.comparisons,
            "expectations": self.expectations,
            "targets": self.targets,
            "precise": self.precise,
            "warnings": self.warnings,
        }
        return msgspec.json.decode(msgspec.json.encode(document), type=dict[str, Any])

    def summary(self) -> pd.DataFrame:
        """A row for each variant and metric: the mean, its 95% half-width and three quantiles.

        The quantiles are those of the replications' values, not of single observations. A ratio or a tally
        also has `pooled`, its parts summed over all replications and then divided, with its half-width.
        """
        return _frame(self.estimates, Estimate)

    def comparison(self) -> pd.DataFrame:
        """A row for each metric of each variant but the first: its paired difference from the first."""
        return _frame(self.comparisons, Comparison)

    def by_replication(self) -> pd.DataFrame:
        """A row for each replication, finished or not, with a column for each metric."""
        import pandas as pd

        frame = _frame(self.replications, Replication)[["repid", "variant", "repno", "status", "error"]]
        absent = {metric: 0.0 for metric, kind in self.kinds.items() if kind in ADDITIVE}
        values = [absent | each.metrics if each.digest else {} for each in self.replications]
        metrics = pd.DataFrame(values, columns=sorted(self.kinds))
        return frame.join(metrics.rename(columns=lambda name: f"{name}_metric" if name in frame else name))

    def by_vertex(self) -> pd.DataFrame:
        """As `summary`, with a row for each key of each metric."""
        import pandas as pd

        rows = [
            (variant, metric, *row)
            for variant in self.plan.jobs
            for metric, estimates in self.vertex_estimates(variant).items()
            for row in zip(*estimates, strict=True)
        ]
        columns = ["variant", "metric", "key", *VertexEstimates._fields[1:]]
        return pd.DataFrame(rows, columns=columns).astype({"n": int}).assign(quantiles=OF_REPLICATIONS)

    def by_target(self) -> pd.DataFrame:
        """A row for each variant and each key that the model gives a target, with the misses first."""
        return _frame(self.targets, Attainment)

    def over_time(self) -> pd.DataFrame:
        """A row for each variant, metric and `time`: the mean over `n` replications, and its 95% band.

        With `sample-every` the rows are the samples: a level's value at that time, and a count's gain since
        the sample before. Otherwise each covers a span from `start` to `time`, and a count is per unit of
        time. A replication that has ended keeps its last levels, and gains nothing.
        """
        import pandas as pd

        variants = dict.fromkeys(each.variant for each in self.finished())
        timed = () if self.plan.model.is_function else sorted(self.kinds)
        rows = [
            (variant, metric, *row)
            for variant in variants
            for metric in timed
            for row in zip(*self.curve(variant, metric), strict=True)
        ]
        frame = pd.DataFrame(rows, columns=["variant", "metric", *Curve._fields]).astype({"n": int})
        return frame.assign(low=frame["mean"] - frame["half_width"], high=frame["mean"] + frame["half_width"])

    def table(self, name: str) -> pd.DataFrame:
        """The rows that the model recorded in a table, each with its repid, variant and repno.

        All of them are read into memory. Raises InputError if no replication recorded the table, and
        StorageError if a result or its rows are damaged. Replications that did not finish draw a warning.
        """
        unfinished = [each for each in self.replications if not each.digest]
        for replication in unfinished:
            self._stored(replication)
        known = sorted({table for replication in self.replications for table in replication.tables})
        if name not in known:
            raise InputError(f'"{self.experiment.name}" recorded no table "{name}".{suggestion(name, known)}')
        if unfinished:
            lacking = f"{len(unfinished):,} of {len(self.replications):,} replications"
            warn(f'The table "{name}" lacks the rows of {lacking}, which did not finish.', stacklevel=2)
        parts = [rows for each in self.replications if name in each.tables for rows in self.rows(each, name)]
        return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def _frame(rows: list[Any], kind: type[msgspec.Struct]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(msgspec.to_builtins(rows), columns=list(kind.__struct_fields__))
    numbers = [field.name for field in msgspec.structs.fields(kind) if field.type == float | None]
    return frame.astype(dict.fromkeys(numbers, float))


def stored_result(home: Home, fingerprint: str) -> Result | None:
    """The result, if it is stored and whole."""
    try:
        return load_result(home.blobs, fingerprint)
    except Damaged:
        return None


def load_results(name: str, home: Home | str | Path | None = None) -> Results:
    """The results of an experiment as they stand now, by the plan that it was last started with.

    It runs nothing. `home` defaults to DISCO_HOME, or else `.disco`. Raises InputError if no experiment
    of that name was run there.
    """
    return _load(name, Home.of(home), with_stale=True)


def current_results(name: str, home: Home) -> Results:
    """As `load_results`, but a stale replication counts as not run. For those who decide what to run."""
    return _load(name, home, with_stale=False)


def _load(name: str, home: Home, with_stale: bool) -> Results:
    plan = load_plan(home, name)
    results, present = Results(plan, home), present_of(home.blobs, plan.model)

    def outcome_of(job: Job) -> Result | Standing:
        result = stored_result(home, job.fingerprint)
        if result and (with_stale or not present.difference(result.dependencies)):
            return result
        return standing_of(home, job.fingerprint)

    while not results.complete:
        jobs = {variant: plan.job(variant, results.rounds) for variant in plan.jobs}
        outcomes = list(map(outcome_of, jobs.values()))
        if results.rounds >= plan.experiment.replications and _awaits_a_run(results, outcomes):
            break
        for (variant, job), outcome in zip(jobs.items(), outcomes, strict=True):
            results.add(variant, job, outcome, cached=True)
    return results


def _awaits_a_run(results: Results, outcomes: list[Result | Standing]) -> bool:
    """Whether nobody has asked for this round yet. Some of it may be cached all the same."""
    statuses = {
        outcome.status
        for variant, outcome in zip(results.plan.jobs, outcomes, strict=True)
        if isinstance(outcome, Standing) and variant not in results.pruned
    }
    return statuses == {ExperimentStatus.CREATED}
