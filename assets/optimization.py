"""The `optimization` asset."""

import re
from collections import defaultdict
from collections.abc import Iterator

import dagster as dg
import msgspec

from disco_assets import reports
from disco_assets.liveness import POOL, pool_slot
from disco_assets.metadata import rounded, table
from disco_assets.partitions import by_experiment, outdated_by_failure
from disco_assets.replication import WAITING, RunOptions
from disco_assets.resource import RunHome, Settings, is_forced
from disco_assets.search_log import SearchLog
from disco_core.errors import DiscoError
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.optimum import Constraint, Optimum, shown
from disco_core.experiment.optimization.page import tightest_first
from disco_core.experiment.optimization.running import run_search
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.study.analysis.verdicts import Verdict
from disco_core.study.home.home import Home

_VERDICTS = {
    Verdict.MET: "meets its limit",
    Verdict.MISSED: "misses its limit",
    Verdict.UNDECIDED: "its limit is undecided",
}


@dg.asset(
    partitions_def=by_experiment,
    kinds={"python", "html"},
    pool=POOL,
    check_specs=[
        dg.AssetCheckSpec(
            "feasible",
            asset="optimization",
            partitions_def=by_experiment,
            blocking=True,
            description="On fresh replications, the best setting surely meets every limit of `subject-to`.",
        )
    ],
)
def optimization(
    context: dg.AssetExecutionContext, config: RunOptions, home: dg.ResourceParam[Home]
) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckEvaluation | dg.AssetCheckResult]:
    """The best setting under an experiment's `optimize` section. An interrupted search goes on."""
    outdated = outdated_by_failure(context.run)
    if outdated:
        raise dg.Failure(outdated)
    name, settings = context.partition_key, Settings.load()
    try:
        with (
            locked(home.path / "searches" / name),
            pool_slot(context.instance, home.path / "pool", lambda: context.log.warning(WAITING.message)),
            open_backend(config.backend or settings.backend, home) as backend,
        ):
            optimum = run_search(
                RunHome(home.path).prepared(name).plan.experiment,
                home,
                backend,
                jobs=config.jobs or settings.jobs,
                force=is_forced(context.run),
                listener=SearchLog(context),
            )
            link = optimum.report and reports.keep(home, name, optimum.report, settings.reports_url)
    except DiscoError as error:
        raise dg.Failure(str(error)) from None
    for warning in optimum.warnings:
        context.log.warning(warning)
    yield _result(optimum, link or None)
    yield from _limit_checks(optimum, context)
    yield dg.AssetCheckResult(
        check_name="feasible",
        passed=optimum.feasible,
        description=optimum.headline,
        metadata={"verdict": optimum.verdict.value, "constraints": _table_of(optimum.constraints)},
    )


def _result(optimum: Optimum, link: str | None) -> dg.MaterializeResult[None]:
    figures = {
        "saving": optimum.improvement.mean,
        "saving_half_width": optimum.improvement.half_width,
        "objective": optimum.objective.mean,
        "baseline": optimum.baseline.mean,
    }
    changes = [
        {"cell": path, "baseline": shown(old), "best": shown(new)}
        for path, (old, new) in optimum.changed.items()
    ]
    files = {"changes": optimum.changes, "scenario": optimum.scenario, "experiment": optimum.experiment}
    return dg.MaterializeResult(
        data_version=dg.DataVersion(checksum(msgspec.json.encode(optimum.best, order="sorted"))),
        metadata={
            "open_report": link and dg.MetadataValue.url(link),
            "verdict": optimum.headline,
            "warnings": "\n".join(optimum.warnings) or None,
            **{name: rounded(figure) for name, figure in figures.items() if figure is not None},
            "changed_cells": table(changes),
            "constraints": _table_of(optimum.constraints),
            "candidates": optimum.candidates,
            "replications": optimum.replications,
            **{name: dg.MetadataValue.path(file) for name, file in files.items() if file},
        },
    )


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
            partition=context.partition_key,
        )


def _table_of(constraints: list[Constraint]) -> dg.TableMetadataValue | None:
    return table([each.to_json() for each in tightest_first(constraints)])
