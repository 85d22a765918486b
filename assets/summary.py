"""The `summary` asset."""

import base64
from collections.abc import Iterator

import dagster as dg

from disco_assets import reports
from disco_assets.metadata import table
from disco_assets.partitions import by_experiment, outdated_by_failure
from disco_assets.replication import replication
from disco_assets.resource import RunHome, Settings
from disco_core.storage.records import checksum
from disco_core.study.analysis.loading import read_back
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.report.page import is_reported
from disco_core.study.report.parts.comparison import comparison_svg
from disco_core.study.report.publish import publish


@dg.asset(
    deps=[dg.AssetDep(replication, partition_mapping=dg.AllPartitionMapping())],
    partitions_def=by_experiment,
    kinds={"python", "html"},
    check_specs=[
        dg.AssetCheckSpec(
            "current",
            asset="summary",
            partitions_def=by_experiment,
            blocking=True,
            description="The last launch went through, and nothing that the model used has changed since.",
        ),
        dg.AssetCheckSpec(
            "complete",
            asset="summary",
            partitions_def=by_experiment,
            blocking=True,
            description="Every replication that the experiment asks for has finished.",
        ),
        dg.AssetCheckSpec(
            "precise",
            asset="summary",
            partitions_def=by_experiment,
            description="Each interval is as tight as the experiment's `precision` asks.",
        ),
        dg.AssetCheckSpec(
            "as_expected",
            asset="summary",
            partitions_def=by_experiment,
            blocking=True,
            description="Each figure, and its change since the archive, lies within the bounds of `expect`.",
        ),
    ],
)
def summary(
    context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]
) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
    """An experiment's means with their 95% intervals, each variant against the first, and its report."""
    results = RunHome.of(home).results.get(context.partition_key) or read_back(
        Analysis, context.partition_key, home
    )
    outdated = outdated_by_failure(context.run) or next(iter(results._stale()), None)
    missing = _missing(results)
    checks = [
        dg.AssetCheckResult(check_name="current", passed=not outdated, description=outdated),
        dg.AssetCheckResult(check_name="complete", passed=not missing, description=missing),
    ]
    finished = results.finished()
    if outdated or not finished:
        # With no materialization the partition turns red, and its old numbers are not shown as new.
        yield from checks
        raise dg.Failure(outdated or f'No replication of "{context.partition_key}" has finished. {missing}')
    if not is_reported(results):  # Such as those that a cluster ran with no client waiting.
        publish(results)
    plot = base64.b64encode(comparison_svg(results).encode()).decode()
    link = reports.keep(home, context.partition_key, results.latest_report, Settings.load().reports_url)
    cells = [
        {"variant": variant, "cell": path, "value": value}
        for variant, changes in results.plan.changes.items()
        for path, value in changes.items()
    ]
    contents = " ".join(f"{each.fingerprint} {each.digest}" for each in finished)
    yield dg.MaterializeResult(
        data_version=dg.DataVersion(checksum(contents.encode())),
        metadata={
            "open_report": dg.MetadataValue.url(link),
            "warnings": "\n".join(results.warnings) or None,
            "replications": len(finished),
            "plot": dg.MetadataValue.md(f"![Means with 95% intervals](data:image/svg+xml;base64,{plot})"),
            "estimates": table(results.estimates),
            "comparison": table(results.comparisons),
            "changed_cells": table(cells),
            "report": dg.MetadataValue.path(results.latest_report),
            "results": dg.MetadataValue.path(results.latest_folder),
        },
    )
    yield from checks
    yield dg.AssetCheckResult(
        check_name="precise",
        passed=results.precise,
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"replications_per_variant": results.rounds},
    )
    missed = [str(expectation) for expectation in results.expectations if not expectation.met]
    undecided = [expectation.doubt for expectation in results.expectations if expectation.undecided]
    yield dg.AssetCheckResult(
        check_name="as_expected",
        passed=not missed,
        description="\n".join(missed + undecided) or None,
        metadata={"expectations": table(results.expectations)},
    )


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
