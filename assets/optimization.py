"""The `optimization` asset, and what any optimum says and checks."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import dagster as dg
import msgspec

from disco_assets import reports
from disco_assets.failures import explained, failure, partition_of
from disco_assets.liveness import POOL, pool_slot
from disco_assets.metadata import paragraphs, rounded, table
from disco_assets.partitions import by_experiment, outdated_by_failure
from disco_assets.replication import WAITING, RunOptions
from disco_assets.resource import RunHome, Settings, is_forced
from disco_assets.search_log import SearchLog
from disco_assets.summary import set_at_launch
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.optimum import Constraint, Optimum, shown
from disco_core.experiment.optimization.page import tightest_first
from disco_core.experiment.optimization.running import run_search
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.analysis.verdicts import Verdict
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment

_VERDICTS = {
    Verdict.MET: "meets its limit",
    Verdict.MISSED: "misses its limit",
    Verdict.UNDECIDED: "its limit is undecided",
}


def feasible_spec(key: dg.AssetKey, partitions: dg.PartitionsDefinition | None) -> dg.AssetCheckSpec:
    """The check of an optimum, which stops what depends on it."""
    description = "On fresh replications, the best setting surely meets every limit of `subject-to`."
    return dg.AssetCheckSpec(
        "feasible", asset=key, partitions_def=partitions, blocking=True, description=description
    )


@dg.asset(
    partitions_def=by_experiment,
    kinds={"python", "html"},
    pool=POOL,
    check_specs=[feasible_spec(dg.AssetKey("optimization"), by_experiment)],
)
def optimization(
    context: dg.AssetExecutionContext, config: RunOptions, home: dg.ResourceParam[Home]
) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckEvaluation | dg.AssetCheckResult]:
    """The best setting under an experiment's `optimize` section. An interrupted search goes on."""
    outdated = outdated_by_failure(context.instance, context.run)
    if outdated:
        raise failure(context, outdated)
    name = context.partition_key
    with (
        explained(context),
        locked(home.path / "searches" / name),
        pool_slot(context.instance, home.path / "pool", lambda: context.log.warning(WAITING.message)),
    ):
        experiment = RunHome(home.path).prepared(name).plan.experiment
        optimum, metadata = search(context, experiment, home, config, force=is_forced(context.run))
    yield dg.MaterializeResult(data_version=version_of(optimum), metadata=metadata)
    yield from verdicts(context, optimum)


def search(
    context: dg.AssetExecutionContext, experiment: Experiment, home: Home, options: RunOptions, *, force: bool
) -> tuple[Optimum, dict[str, Any]]:
    """The optimum, and what its page shows. Hold the search's lock, since the next one replaces its files."""
    settings = Settings.load(backend=options.backend, jobs=options.jobs)
    with open_backend(settings.backend, home) as backend:
        optimum = run_search(
            experiment, home, backend, jobs=settings.jobs, force=force, listener=SearchLog(context)
        )
    for warning in optimum.warnings:
        context.log.warning(warning)
    link = None
    if optimum.report:
        link = dg.MetadataValue.url(reports.keep(home, experiment.name, optimum.report, settings.reports_url))
    return optimum, {"open_report": link, **set_at_launch(experiment), **_metadata_of(optimum)}


def version_of(optimum: Optimum) -> dg.DataVersion:
    """It changes with any value of the best setting or of the baseline, and with the verdict."""
    contents = msgspec.json.encode([optimum.best, optimum.old, optimum.verdict], order="sorted")
    return dg.DataVersion(checksum(contents))


def verdicts(
    context: dg.AssetExecutionContext, optimum: Optimum
) -> Iterator[dg.AssetCheckEvaluation | dg.AssetCheckResult]:
    """A check for each limit, and `feasible`."""
    yield from _limit_checks(optimum, context)
    yield dg.AssetCheckResult(
        check_name="feasible",
        passed=optimum.feasible,
        description=optimum.headline,
        metadata={"verdict": optimum.verdict.value, "constraints": _table_of(optimum.constraints)},
    )


def _metadata_of(optimum: Optimum) -> dict[str, Any]:
    figures = {"objective": optimum.objective.mean, "baseline": optimum.baseline.mean}
    if optimum.feasible:  # A setting that may miss a limit saves nothing.
        saving = {"saving": optimum.improvement.mean, "saving_half_width": optimum.improvement.half_width}
        figures = saving | figures
    changes = [
        {"cell": path, "baseline": shown(old), "best": shown(new)}
        for path, (old, new) in optimum.changed.items()
    ]
    files = {
        "changes": optimum.changes,
        "workbook": optimum.workbook,
        "scenario": optimum.scenario,
        "experiment": optimum.experiment,
    }
    return {
        "verdict": optimum.headline,
        "warnings": paragraphs(optimum.warnings),
        **{name: rounded(figure) for name, figure in figures.items() if figure is not None},
        "changed_cells": table(changes),
        "constraints": _table_of(optimum.constraints),
        "candidates": optimum.candidates,
        "replications": optimum.replications,
        **{name: dg.MetadataValue.path(file) for name, file in files.items() if file},
    }


def _limit_checks(optimum: Optimum, context: dg.AssetExecutionContext) -> Iterator[dg.AssetCheckEvaluation]:
    """One for each entry of `subject-to`. They differ by experiment, so no spec can declare them."""
    by_metric = defaultdict(list)
    for constraint in tightest_first(optimum.constraints):
        by_metric[constraint.metric].append(constraint)
    for metric, constraints in by_metric.items():
        tightest, text = constraints[0], optimum.measures[metric].text
        verdict = _VERDICTS[tightest.verdict]
        yield dg.AssetCheckEvaluation(
            context.asset_key,
            "limit_" + re.sub(r"\W", "_", metric),
            passed=all(each.met for each in constraints),
            description=f"{tightest.title} is {text(tightest.mean, tightest.half_width)}, and {verdict}.",
            metadata={"constraints": _table_of(constraints)},
            partition=partition_of(context),
        )


def _table_of(constraints: list[Constraint]) -> dg.TableMetadataValue | None:
    return table([each.to_json() for each in tightest_first(constraints)])
