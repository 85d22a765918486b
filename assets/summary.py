"""The `summary` asset, and what any summary says and checks."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dagster as dg

from disco_assets import reports
from disco_assets.failures import failure
from disco_assets.metadata import paragraphs, table
from disco_assets.partitions import by_experiment, outdated_by_failure
from disco_assets.replication import replication
from disco_assets.resource import RunHome, Settings
from disco_core.storage.records import checksum
from disco_core.study.analysis.loading import read_back
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.report.page import is_reported
from disco_core.study.report.parts.comparison import comparison_svg
from disco_core.study.report.publish import publish

_CHECKS = {
    "current": "Its inputs were read without a fault, and nothing that the model used has changed since.",
    "complete": "Every replication that the experiment asks for has finished.",
    "precise": "Each interval is as tight as the experiment's `precision` asks.",
    "as_expected": "Each figure, and its change since the archive, lies within the bounds of `expect`.",
}


def check_specs(key: dg.AssetKey, partitions: dg.PartitionsDefinition | None) -> list[dg.AssetCheckSpec]:
    """The checks of a summary. All but `precise` stop what depends on it."""
    return [
        dg.AssetCheckSpec(
            name, asset=key, partitions_def=partitions, blocking=name != "precise", description=text
        )
        for name, text in _CHECKS.items()
    ]


@dg.asset(
    # No mapping can name one experiment's repids. With all of them, any experiment would outdate any other.
    deps=[dg.AssetDep(replication, partition_mapping=dg.SpecificPartitionsPartitionMapping([]))],
    partitions_def=by_experiment,
    kinds={"python", "html"},
    check_specs=check_specs(dg.AssetKey("summary"), by_experiment),
)
def summary(
    context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]
) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
    """An experiment's means with their 95% intervals, each variant against the first, and its report."""
    name, key = context.partition_key, context.asset_key
    results = RunHome.of(home).results.get(name) or read_back(Analysis, name, home)
    outdated = outdated_by_failure(context.instance, context.run) or staleness_of(results)
    if not outdated and not is_reported(results):  # Such as those that a cluster ran with no client waiting.
        publish(results)
    yield from refuse_unless_whole(context, key, results, outdated, results.latest_report)
    yield dg.MaterializeResult(
        data_version=version_of(results), metadata=metadata_of(results, results.latest_report)
    )
    yield from verdicts(context, key, results)


def staleness_of(results: Analysis) -> str | None:
    """A sentence, unless these are the results that a run would give now."""
    return next(iter(results._stale()), None)


def refuse_unless_whole(
    context: dg.AssetExecutionContext, key: dg.AssetKey, results: Analysis, outdated: str | None, report: Path
) -> Iterator[dg.AssetCheckResult]:
    """Fails the step unless the results are current and complete. With no materialization it turns red."""
    missing = _missing(results)
    cause = outdated or missing
    if not cause:
        return
    yield from selected(context, _soundness(key, outdated, missing))
    more = set_at_launch(results.experiment)
    if results.finished_count and not outdated:
        more["report_of_the_rest"] = _link(results, report)
    raise failure(context, cause, **more)


def version_of(results: Analysis) -> dg.DataVersion:
    """It changes with any replication's inputs or figures, and with the variants' names."""
    contents = " ".join(f"{each.repid} {each.fingerprint} {each.digest}" for each in results.finished())
    return dg.DataVersion(checksum(contents.encode()))


def metadata_of(results: Analysis, report: Path) -> dict[str, Any]:
    """What the page of a summary shows."""
    plot = base64.b64encode(comparison_svg(results).encode()).decode()
    cells = [
        {"variant": variant, "cell": path, "value": value}
        for variant, changes in results.plan.changes.items()
        for path, value in changes.items()
    ]
    return {
        "open_report": _link(results, report),
        **set_at_launch(results.experiment),
        "warnings": paragraphs(results.warnings),
        "replications": results.finished_count,
        "plot": dg.MetadataValue.md(f"![Means with 95% intervals](data:image/svg+xml;base64,{plot})"),
        "estimates": table(results.estimates),
        "comparison": table(results.comparisons),
        "changed_cells": table(cells),
        "report": dg.MetadataValue.path(report),
        "results": dg.MetadataValue.path(results.latest_folder),
    }


def set_at_launch(experiment: Experiment) -> dict[str, Any]:
    """The metadata that says in what the experiment departs from its file; empty if in nothing."""
    given = dict(experiment.set_at_launch)
    settings = [*given.pop("params", {}).items(), *given.items()]
    if not settings:
        return {}
    return {"set_at_launch": ", ".join(f"{name}: {value}" for name, value in settings)}


def verdicts(
    context: dg.AssetExecutionContext, key: dg.AssetKey, results: Analysis
) -> list[dg.AssetCheckResult]:
    """The checks of results that are current and complete."""
    precise = dg.AssetCheckResult(
        asset_key=key,
        check_name="precise",
        passed=results.precise,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"replications_per_variant": results.rounds},
    )
    missed = [str(expectation) for expectation in results.expectations if not expectation.met]
    undecided = [expectation.doubt for expectation in results.expectations if expectation.undecided]
    as_expected = dg.AssetCheckResult(
        asset_key=key,
        check_name="as_expected",
        passed=not missed,
        description="\n".join(missed + undecided) or None,
        metadata={"expectations": table(results.expectations)},
    )
    return selected(context, [*_soundness(key, None, None), precise, as_expected])


def current(key: dg.AssetKey, outdated: str | None) -> dg.AssetCheckResult:
    """The outcome of that check, given why the results are outdated."""
    return dg.AssetCheckResult(asset_key=key, check_name="current", passed=not outdated, description=outdated)


def selected(
    context: dg.AssetExecutionContext, checks: list[dg.AssetCheckResult]
) -> list[dg.AssetCheckResult]:
    """Those that the run has asked for."""
    names = {key.name for key in context.selected_asset_check_keys}
    return [check for check in checks if check.check_name in names]


def _soundness(key: dg.AssetKey, outdated: str | None, missing: str | None) -> list[dg.AssetCheckResult]:
    return [
        current(key, outdated),
        dg.AssetCheckResult(asset_key=key, check_name="complete", passed=not missing, description=missing),
    ]


def _link(results: Analysis, report: Path) -> dg.UrlMetadataValue:
    url = reports.keep(results.home, results.experiment.name, report, Settings.load().reports_url)
    return dg.MetadataValue.url(url)


def _missing(results: Analysis) -> str | None:
    unfinished = results.replications.unfinished()
    if unfinished:
        first = next((each for each in unfinished if each.error), unfinished[0])
        return (
            f"{len(unfinished):,} of the {len(results.replications):,} replications did not finish. "
            f"{first.repid}: {first.error or 'It has not run to its end.'}"
        )
    if not results.complete:
        return f"precision asks for more than the {results.rounds:,} replications of each variant so far."
    return None
