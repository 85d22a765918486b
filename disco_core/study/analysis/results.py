"""What an experiment found: its statistics, as records, as JSON and as DataFrames."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np

from disco_core.errors import InputError
from disco_core.replication.output.totals import ADDITIVE
from disco_core.simpy.monitors.observer import is_monitored
from disco_core.study.analysis.by_key import VertexEstimates, estimate_vertices
from disco_core.study.analysis.caveats import caveats, overflows
from disco_core.study.analysis.curves import Curve
from disco_core.study.analysis.expectations import Expectation, expectations
from disco_core.study.analysis.inputs.design import Rows
from disco_core.study.analysis.inputs.uncertainty import Uncertainty, uncertainties
from disco_core.study.analysis.inputs.validation import Match, Validation, matches, mismatches
from disco_core.study.analysis.inputs.values import input_columns
from disco_core.study.analysis.intervals import Floats
from disco_core.study.analysis.replications import Replications
from disco_core.study.analysis.risk import Risk, outlook_of, risks_of
from disco_core.study.analysis.stored import StoredRounds
from disco_core.study.analysis.summary import OF_REPLICATIONS, Comparison, Estimate, compared, estimates
from disco_core.study.analysis.targets import Attainment, off_target
from disco_core.study.home.claims import Standing
from disco_core.study.home.status import ExperimentStatus, propagate
from disco_core.study.plan.labels import clock_of

if TYPE_CHECKING:
    import pandas as pd

_FINISHED = Standing(ExperimentStatus.FINISHED)


class Band(NamedTuple):
    """A metric's estimate in each of its time buckets, and the 95% half-width."""

    mean: Floats
    half_width: Floats


class Analysis(StoredRounds):
    """The statistics of an experiment. `Results` adds its report and its plots.

    `replications` holds each one's outcome. The statistics cover those that finished, and are cached:
    read them only after the last `add`.
    """

    @property
    def status(self) -> ExperimentStatus:
        """FINISHED if every replication is. Otherwise FAILED, CANCELED, ACTIVE or PAUSED if any is.

        The first of these that applies wins, and with none it is CREATED.
        """
        statuses = {
            each.status for outcomes in self.outcomes.values() for each in outcomes.standings.values()
        }
        if self.finished_count:
            statuses.add(ExperimentStatus.FINISHED)
        if ExperimentStatus.PAUSED in statuses:
            return propagate(statuses, ExperimentStatus.PAUSED)
        return propagate(statuses, ExperimentStatus.CREATED)

    @property
    def exact(self) -> bool:
        """Whether the model drew no random number in any variant, so that its figures need no confidence."""
        if self.design:
            return bool(self.finished_count) and not any(map(self.is_random, self.plan.jobs))
        variants = {each.variant for each in self.estimates}
        return bool(variants) and not any(map(self.is_random, variants))

    @cached_property
    def estimates(self) -> list[Estimate]:
        """The rows of `summary`, as records."""
        if self.design:
            return _records(self.design.summary(), Estimate)
        metrics = self._metric_names
        figures = [(variant, metric) for variant in self.plan.jobs for metric in metrics]
        exact = {variant for variant in self.plan.jobs if not self.is_random(variant)}
        return estimates({figure: self.observed(*figure) for figure in figures}, exact)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The rows of `comparison`, as records. With one variant there are none."""
        if self.design:
            return _records(self.design.comparison(), Comparison)
        baseline, *others = self.plan.jobs
        return self.compare_all(baseline, others, self._metric_names)

    def compare(self, baseline: str, variant: str, metrics: list[str]) -> list[Comparison]:
        """Another variant minus the baseline, as one of as many comparisons as there are other variants.

        A metric is left out if either has no value of it in the replications that both have finished.
        """
        return self.compare_all(baseline, [variant], metrics)

    def compare_all(self, baseline: str, variants: list[str], metrics: list[str]) -> list[Comparison]:
        """As `compare`, variant after variant. It costs little more for all of them than for one."""
        known = self._compared.setdefault(baseline, {})
        lacking = [metric for metric in metrics if metric not in known]
        if lacking and variants:
            known |= self._compare_with(baseline, lacking)
        found = (known[metric].get(variant) for variant in variants for metric in metrics)
        return list(filter(None, found))

    @cached_property
    def _compared(self) -> dict[str, dict[str, dict[str, Comparison]]]:
        """By baseline, metric and variant."""
        return {}

    def _compare_with(self, baseline: str, metrics: list[str]) -> dict[str, dict[str, Comparison]]:
        """By metric, each other variant's comparison."""
        jobs, alike = self.plan.jobs, defaultdict(list)
        series = jobs[baseline].fingerprint
        for variant, outcomes in self.outcomes.items():
            if variant != baseline:
                is_exact = not (self.is_random(baseline) or self.is_random(variant))
                alike[is_exact, outcomes.fingerprint_of(0) == series].append(variant)
        old = {metric: self.observed(baseline, metric) for metric in metrics}
        found: dict[str, dict[str, Comparison]] = {metric: {} for metric in metrics}
        for (is_exact, is_twin), variants in alike.items():
            new = {
                (variant, metric): self.observed(variant, metric)
                for metric in metrics
                for variant in variants
            }
            is_random = not (is_exact or is_twin)
            for each in compared(baseline, old, new, len(jobs) - 1, is_exact=is_exact, is_random=is_random):
                found[each.metric][each.variant] = each
        return found

    @property
    def _metric_names(self) -> list[str]:
        """In order of name, but what a function returns comes before what the monitors have measured."""
        names = sorted(self.kinds)
        if self.plan.model.is_function:
            names.sort(key=is_monitored)
        return names

    @cached_property
    def design(self) -> Rows | None:
        """The rows of the experiment's design, if it has one."""
        if self.experiment.design is None:
            return None
        return Rows(self, self._metric_names)

    @cached_property
    def matches(self) -> list[Match]:
        """For each entry of `observed`, the model's range and whether it could have produced that."""
        return matches(self)

    @cached_property
    def validations(self) -> list[Validation]:
        """The rows of `validation`, as records."""
        return [row for match in self.matches for row in match.rows()]

    @cached_property
    def uncertainties(self) -> list[Uncertainty]:
        """The rows of `uncertainty`, as records. There are none unless inputs are `uncertain`."""
        if self.design or not self.experiment.uncertain:
            return []
        return list(uncertainties(self, self.estimates))

    @cached_property
    def expectations(self) -> list[Expectation]:
        """For each variant and each metric under `expect`, whether it and its change lie in bounds."""
        return list(expectations(self))

    @cached_property
    def targets(self) -> list[Attainment]:
        """For each variant and each key that the model gives a target: that, and what was delivered."""
        return [each for delivery in self.deliveries for each in delivery.attainments()]

    @cached_property
    def risks(self) -> list[Risk]:
        """For each variant that looks ahead, its keys by their chance of running out."""
        return [each for variant in self.plan.jobs for each in risks_of(self, variant)]

    def finished(self) -> Replications:
        """The replications that have a result, in the schedule's order."""
        return self.replications.finished()

    def series(self, variant: str, metric: str) -> Band:
        """The metric over up to 100 spans of a round length from epoch 0, or else at each sample.

        `over_time` has their epochs. Raises KeyError for a metric that no finished replication has.
        """
        band = self.band(variant, metric)
        return Band(band.mean, band.half_width)

    def vertex_estimates(
        self, variant: str, metrics: Collection[str] | None = None, most: int | None = None
    ) -> dict[str, VertexEstimates]:
        """By metric, the estimates for each key: of these `metrics` or all, over the first `most` or all.

        This reads the variant's results from the store again. Raises StorageError if one is damaged.
        """
        stored = islice(self.stored_results(variant), most)
        return estimate_vertices(stored, self.is_random(variant), metrics)

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader should know before trusting the summary."""
        missed = [str(expectation) for expectation in self.expectations if not expectation.met]
        missed += [expectation.doubt for expectation in self.expectations if expectation.undecided]
        overflowed = []
        if not self.design:
            overflowed = list(overflows(self.estimates))
        return [
            *self._stale(),
            *self.plan.warnings,
            *sorted(self.hazards),
            *map(clock_of(self.experiment).in_words, caveats(self)),
            *overflowed,
            *mismatches(self, self.matches),
            *missed,
            *off_target(self.deliveries, self.plan.metrics),
        ]

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. A number that is not finite becomes None."""
        report = None
        if self.latest_report.exists():
            report = str(self.latest_report)
        document: dict[str, Any] = {
            "experiment": self.experiment.name,
            "status": self.status,
            "results": str(self.latest_folder),
            "report": report,
            "replications": list(self.replications),
            "summary": self.estimates,
            "comparisons": self.comparisons,
            "expectations": self.expectations,
            "targets": self.targets,
            "precise": self.precise,
            "exact": self.exact,
            "warnings": self.warnings,
        }
        if self.experiment.observed:
            document["validation"] = self.validations
        if self.uncertainties:
            document["uncertainty"] = self.uncertainties
        return msgspec.json.decode(msgspec.json.encode(document), type=dict[str, Any])

    def summary(self) -> pd.DataFrame:
        """A row for each variant and metric: the estimate as `mean`, its 95% interval, and three quantiles.

        A ratio, a tally or a percentile is pooled over the replications. The quantiles are those of the
        replications' own values, not of single observations.
        """
        if self.design:
            return self.design.summary()
        return _frame(self.estimates, Estimate)

    def comparison(self) -> pd.DataFrame:
        """A row for each metric of each variant but the first: its paired difference from the first."""
        if self.design:
            return self.design.comparison()
        return _frame(self.comparisons, Comparison)

    def validation(self) -> pd.DataFrame:
        """A row for each observed figure, and each `time` of a curve, with the first variant's 95% range.

        That is the range of single replications, or of as many pooled as the figure is `over`, with its error
        of measurement. Raises InputError if nothing is `observed`.
        """
        if not self.experiment.observed:
            raise InputError(f'"{self.experiment.name}" has nothing under observed to set beside the model.')
        return _frame(self.validations, Validation)

    def uncertainty(self) -> pd.DataFrame:
        """A row for each variant and metric: how well its mean is known, and how much one run may differ.

        The long-run mean lies from `mean_low` to `mean_high`, one run from `run_low` to `run_high`, and the
        long-run difference from the first variant from `difference_low` to `difference_high`, each at 95%.
        Raises InputError unless inputs are `uncertain`, or if there is a design.
        """
        if self.design or not self.experiment.uncertain:
            raise InputError(
                f'"{self.experiment.name}" needs inputs under uncertain for this, and no design.'
            )
        return _frame(self.uncertainties, Uncertainty)

    def by_replication(self) -> pd.DataFrame:
        """A row for each replication, finished or not, with a column for each varied input and metric."""
        import pandas as pd

        rows = []
        for outcomes, row in self.replications.places():
            standing = outcomes.standings.get(row, _FINISHED)
            identity = outcomes.repid(row), *self.experiment.identity(outcomes.variant, outcomes.repnos[row])
            rows.append((*identity, str(standing.status), standing.error))
        frame = pd.DataFrame(rows, columns=["repid", "variant", "repno", "status", "error"])
        columns = {}
        for name, values in input_columns(self).items():
            if name in frame:
                name = f"{name}_input"
            columns[name] = values
        for metric in self._metric_names:
            title = metric
            if metric in frame or metric in columns:
                title = f"{metric}_metric"
            columns[title] = self._own_values(metric)
        return frame.join(pd.DataFrame(columns, frame.index))

    def _own_values(self, metric: str) -> Floats:
        values = self.replications.column([each.values(metric) for each in self.outcomes.values()])
        if self.kinds[metric] in ADDITIVE:
            values[np.isnan(values)] = 0.0
        is_finished = self.replications.column([each.is_finished() for each in self.outcomes.values()])
        return np.where(is_finished, values, np.nan)

    def by_vertex(self) -> pd.DataFrame:
        """As `summary`, with a row for each key of each metric."""
        import pandas as pd

        by_variant = ((variant, self.vertex_estimates(variant)) for variant in self.plan.jobs)
        if self.design:
            by_variant = (
                (row, estimate_vertices(own, is_random)) for row, is_random, own in self.design.stored()
            )
        rows = [
            (variant, metric, *row)
            for variant, by_metric in by_variant
            for metric, estimates in by_metric.items()
            for row in zip(*estimates, strict=True)
        ]
        columns = ["variant", "metric", "key", *VertexEstimates._fields[1:]]
        return pd.DataFrame(rows, columns=columns).astype({"n": int}).assign(quantiles=OF_REPLICATIONS)

    def by_target(self) -> pd.DataFrame:
        """A row for each variant and each key that the model gives a target, with the misses first."""
        return _frame(self.targets, Attainment)

    def by_risk(self) -> pd.DataFrame:
        """A row for each variant and key: its chance of running out, when, by how much, and what to order.

        The likeliest come first. Raises InputError unless the model says that the run looks ahead.
        """
        if not any(outlook_of(self, variant) for variant in self.plan.jobs):
            raise InputError(
                f'"{self.experiment.name}" does not look ahead from a given state, so it has no list of '
                "risks. For a supply chain, give initial_inventory or open_orders, and no warm-up."
            )
        return _frame(self.risks, Risk).astype({"period": "Int64"})

    def over_time(self) -> pd.DataFrame:
        """A row for each variant, metric and `time`: the estimate over `n` replications, in its 95% band.

        With `sample-every` the rows are the samples: a level's value at that time, and a count's gain since
        the sample before. Otherwise each covers a span from `start` to `time`, and a count is per unit of
        time. A replication that has ended keeps its last levels, and gains nothing.
        """
        import pandas as pd

        variants = [variant for variant, outcomes in self.outcomes.items() if outcomes.finished]
        timed = [metric for metric in sorted(self.kinds) if self.has_curve(metric)]
        curves: Iterable[tuple[str, str, Curve]]
        curves = ((variant, metric, self.curve(variant, metric)) for variant in variants for metric in timed)
        if self.design and timed:
            curves = self.design.curves(timed)
        rows = [
            (variant, metric, *row) for variant, metric, curve in curves for row in zip(*curve, strict=True)
        ]
        return pd.DataFrame(rows, columns=["variant", "metric", *Curve._fields]).astype({"n": int})


def _records(frame: pd.DataFrame, kind: Any) -> list[Any]:
    cells = frame.astype(object).where(frame.notna(), None)
    return [kind(**row) for row in cells.to_dict("records")]


def _frame(rows: list[Any], kind: type[msgspec.Struct]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(msgspec.to_builtins(rows), columns=list(kind.__struct_fields__))
    numbers = [field.name for field in msgspec.structs.fields(kind) if field.type == float | None]
    return frame.astype(dict.fromkeys(numbers, float))
