"""The `scenario` and `partitioning` assets. The first step of a run prepares both, and the rest use that."""

from collections.abc import Iterator

import dagster as dg

from disco_assets.partitions import by_repid, grouped
from disco_assets.resource import RunHome
from disco_core.errors import InputError
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import SourceFacts

MAX_IMBALANCE = 1.25

_Metadata = dict[str, str | float]
_Events = Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]


@dg.asset(
    partitions_def=by_repid,
    backfill_policy=dg.BackfillPolicy.single_run(),
    kinds={"python", "sql"},
    check_specs=[
        dg.AssetCheckSpec("valid", asset="scenario", blocking=True, description="It fits the model.")
    ],
)
def scenario(context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]) -> _Events:
    """The network that a replication runs on: read from its files, checked against the model, and stored."""
    try:
        sources = _sources(context, home)
    except InputError as error:
        yield dg.AssetCheckResult(passed=False, metadata={"problems": str(error)})
        raise
    metadata: dict[str, _Metadata] = {}
    for facts, repids in sources:
        sizes = {"vertices": facts.vertices, "edges": facts.edges}
        for repid in repids:
            cached = facts.cached or repid != repids[0]
            metadata[repid] = {"id": facts.id, "digest": facts.digest, "cached": cached, **sizes}
    yield _result(context, metadata, {facts.digest for facts, _ in sources})
    yield dg.AssetCheckResult(passed=True)


@dg.asset(
    deps=[scenario],
    partitions_def=by_repid,
    backfill_policy=dg.BackfillPolicy.single_run(),
    kinds={"python", "metis"},
    check_specs=[
        dg.AssetCheckSpec(
            "balanced",
            asset="partitioning",
            description=f"No worker carries more than {MAX_IMBALANCE} times the mean load.",
        )
    ],
)
def partitioning(context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]) -> _Events:
    """The scenario's vertices grouped into nodes, and the nodes placed on workers."""
    imbalances, metadata = {}, dict[str, _Metadata]()
    for facts, repids in _sources(context, home):
        imbalances[facts.partitioning] = facts.imbalance
        shape = {"nodes": facts.nodes, "workers": facts.workers}
        quality = {"imbalance": facts.imbalance, "cut_links": facts.cut_links}
        metadata |= {repid: {"key": facts.partitioning, **shape, **quality} for repid in repids}
    yield _result(context, metadata, set(imbalances))
    worst = max(imbalances.values())
    yield dg.AssetCheckResult(
        passed=worst <= MAX_IMBALANCE, severity=dg.AssetCheckSeverity.WARN, metadata={"imbalance": worst}
    )


def _sources(context: dg.AssetExecutionContext, home: Home) -> list[tuple[SourceFacts, list[str]]]:
    """Each scenario with the repids that use it, even none, so that a data version ignores the selection."""
    users: dict[SourceFacts, list[str]] = {}
    for name, repids in grouped(context.partition_keys).items():
        plan, sources, _ = RunHome.of(home).prepared(name, context.run)
        users |= {facts: [] for facts in sources.values() if facts not in users}
        for repid in repids:
            users[sources[plan.experiment.parse(repid)[0].name]].append(repid)
    return list(users.items())


def _result(
    context: dg.AssetExecutionContext, metadata: dict[str, _Metadata], digests: set[str]
) -> dg.MaterializeResult[None]:
    """The materialization of each repid. Dagster gives all those of one step the same data version."""
    *_, usual = metadata.values()
    # Metadata for a single key costs a query for the whole range, so only the exceptions get it.
    for repid, entries in metadata.items():
        if entries != usual:
            context.add_asset_metadata(entries, partition_key=repid)
    version = " ".join(sorted(digests))
    if len(digests) > 1:
        version = checksum(version.encode())
    return dg.MaterializeResult(metadata=usual, data_version=dg.DataVersion(version))
