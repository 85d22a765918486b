"""The `summary` asset."""

import base64
from collections.abc import Iterator, Sequence

import dagster as dg
import msgspec

from disco_assets.partitions import by_experiment
from disco_assets.replication import replication
from disco_assets.resource import RunHome
from disco_core.analysis.results import load_results
from disco_core.home.home import Home
from disco_core.report.comparison import comparison_svg
from disco_core.report.page import is_reported
from disco_core.report.publish import publish
from disco_core.storage.records import checksum

MAX_ROWS = 500
"""The event log is no place for a large sweep's tables. The report has them whole."""


@dg.asset(
    deps=[dg.AssetDep(replication, partition_mapping=dg.AllPartitionMapping())],
    partitions_def=by_experiment,
    kinds={"python", "html"},
    check_specs=[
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
            description="Each mean lies within the bounds under the experiment's `expect`.",
        ),
    ],
)
def summary(
    context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]
) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
    """An experiment's means with their 95% intervals, each variant against the first, and its report."""
    results = RunHome.of(home).results.get(context.partition_key) or load_results(context.partition_key, home)
    if not (finished := results.finished()):
        raise dg.Failure(f'No replication of "{context.partition_key}" has finished.')
    if not is_reported(results):  # Such as those that a cluster ran with no client waiting.
        publish(results)
    plot = base64.b64encode(comparison_svg(results).encode()).decode()
    yield dg.MaterializeResult(
        data_version=dg.DataVersion(checksum(" ".join(each.fingerprint for each in finished).encode())),
        metadata={
            "replications": len(finished),
            "plot": dg.MetadataValue.md(f"![Means with 95% intervals](data:image/svg+xml;base64,{plot})"),
            "estimates": _table(results.estimates),
            "comparison": _table(results.comparisons),
            "report": dg.MetadataValue.path(results.report),
            "results": dg.MetadataValue.path(results.folder),
            "warnings": "\n".join(results.warnings) or None,
        },
    )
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
        metadata={"expectations": _table(results.expectations)},
    )


def _table(rows: Sequence[msgspec.Struct]) -> dg.TableMetadataValue | None:
    records = [
        dg.TableRecord({name: _rounded(cell) for name, cell in row.items()})
        for row in msgspec.json.decode(msgspec.json.encode(rows[:MAX_ROWS]))
    ]
    return dg.MetadataValue.table(records) if records else None


def _rounded(cell: str | float | None) -> str | float | None:
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell
