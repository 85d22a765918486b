"""The `scenario` and `partitioning` assets, and what any such asset says and checks."""

from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg

from disco_assets.partitions import by_repid, grouped
from disco_assets.resource import RunHome
from disco_core.errors import DiscoError
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.plan import SourceFacts
from disco_core.study.plan.stages import ScenarioFacts

MAX_IMBALANCE = 1.25

_Metadata = dict[str, Any]
_Events = Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]


def valid_spec(key: dg.AssetKey, partitions: dg.PartitionsDefinition | None = None) -> dg.AssetCheckSpec:
    """The check of a scenario, which stops what depends on it."""
    return dg.AssetCheckSpec(
        "valid", asset=key, partitions_def=partitions, blocking=True, description="It fits the model."
    )


def balanced_spec(key: dg.AssetKey, partitions: dg.PartitionsDefinition | None = None) -> dg.AssetCheckSpec:
    """The check of a partitioning, which only warns."""
    description = f"No worker carries more than {MAX_IMBALANCE} times the mean load."
    return dg.AssetCheckSpec("balanced", asset=key, partitions_def=partitions, description=description)


def invalid(error: DiscoError) -> dg.AssetCheckResult:
    """The outcome of `valid` for a scenario that could not be read."""
    return dg.AssetCheckResult(
        check_name="valid", passed=False, description=str(error), metadata={"problems": str(error)}
    )


def balanced(sources: Iterable[SourceFacts]) -> dg.AssetCheckResult:
    """The outcome of `balanced`, which goes by the worst placement."""
    worst = max(facts.imbalance for facts in sources)
    return dg.AssetCheckResult(
        passed=worst <= MAX_IMBALANCE, severity=dg.AssetCheckSeverity.WARN, metadata={"imbalance": worst}
    )


def scenario_metadata(facts: ScenarioFacts | SourceFacts) -> _Metadata:
    """What the page of a scenario shows."""
    return {name: getattr(facts, name) for name in ScenarioFacts._fields}


def partitioning_metadata(facts: SourceFacts) -> _Metadata:
    """What the page of a partitioning shows."""
    shape = {"nodes": facts.nodes, "workers": facts.workers}
    return {"key": facts.partitioning, **shape, "imbalance": facts.imbalance, "cut_links": facts.cut_links}


@dg.asset(
    partitions_def=by_repid,
    backfill_policy=dg.BackfillPolicy.single_run(),
    kinds={"python", "sql"},
    check_specs=[valid_spec(dg.AssetKey("scenario"))],
)
def scenario(context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]) -> _Events:
    """The network that a replication runs on: read from its files, checked against the model, and stored."""
    metadata, digests, seen = {}, set[str](), set[str]()
    for name, repids in grouped(context.partition_keys).items():
        try:
            experiment, scenarios = RunHome.of(home).scenarios(name, context.run)
        except DiscoError as error:
            yield invalid(error)
            raise
        digests |= {facts.digest for facts in scenarios.values()}
        for repid in repids:
            facts = scenarios[experiment.parse(repid)[0].name]
            metadata[repid] = scenario_metadata(facts) | {"cached": facts.cached or facts.digest in seen}
            seen.add(facts.digest)
    yield _result(context, metadata, digests)
    yield dg.AssetCheckResult(passed=True)


@dg.asset(
    deps=[scenario],
    partitions_def=by_repid,
    backfill_policy=dg.BackfillPolicy.single_run(),
    kinds={"python", "metis"},
    check_specs=[balanced_spec(dg.AssetKey("partitioning"))],
)
def partitioning(context: dg.AssetExecutionContext, home: dg.ResourceParam[Home]) -> _Events:
    """The scenario's vertices grouped into nodes, and the nodes placed on workers."""
    metadata, placed = {}, list[SourceFacts]()
    for name, repids in grouped(context.partition_keys).items():
        plan, sources, _ = RunHome.of(home).prepared(name, context.run)
        placed += sources.values()
        for repid in repids:
            metadata[repid] = partitioning_metadata(sources[plan.experiment.parse(repid)[0].name])
    yield _result(context, metadata, {facts.partitioning for facts in placed})
    yield balanced(placed)


def _result(
    context: dg.AssetExecutionContext, metadata: dict[str, _Metadata], digests: set[str]
) -> dg.MaterializeResult[None]:
    """The materialization of each repid.

    Dagster gives all those of one step the same data version. So `digests` are those of all the variants,
    whichever were selected.
    """
    *_, usual = metadata.values()
    # Metadata for a single key costs a query for the whole range, so only the exceptions get it.
    for repid, entries in metadata.items():
        if entries != usual:
            context.add_asset_metadata(entries, partition_key=repid)
    version = " ".join(sorted(digests))
    if len(digests) > 1:
        version = checksum(version.encode())
    return dg.MaterializeResult(metadata=usual, data_version=dg.DataVersion(version))
