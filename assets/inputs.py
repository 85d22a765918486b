"""The `scenario` and `partitioning` assets. Both are cached by content, so one repid does the work."""

from collections.abc import Iterator
from typing import NamedTuple

import dagster as dg

from disco_assets.partitions import by_repid, grouped
from disco_core.errors import InputError
from disco_core.home.home import Home
from disco_core.model.loading import Model
from disco_core.plan.isolated_model import open_model
from disco_core.plan.plan import PreparedScenario, load_plan, prepare_partitioning, prepare_scenario
from disco_core.storage.records import checksum

MAX_IMBALANCE = 1.25

_Metadata = dict[str, str | float]
_Events = Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]


class _Source(NamedTuple):
    """One of an experiment's scenarios, and those of the run's repids that use it."""

    model: Model
    prepared: PreparedScenario
    workers: int
    repids: list[str]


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
        sources = list(_sources(context, home))
    except InputError as error:
        yield dg.AssetCheckResult(passed=False, metadata={"problems": str(error)})
        raise
    metadata: dict[str, _Metadata] = {}
    for _, prepared, _, repids in sources:
        sizes = {name: len(prepared.scenario.tables[name]) for name in ("vertices", "edges")}
        for repid in repids:
            cached = prepared.cached or repid != repids[0]
            metadata[repid] = {"id": prepared.id, "digest": prepared.digest, "cached": cached, **sizes}
    yield _result(context, metadata, {source.prepared.digest for source in sources})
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
    for model, prepared, workers, repids in _sources(context, home):
        key, placed = prepare_partitioning(home, model, prepared, workers)
        imbalances[key] = placed.imbalance
        shape = {"nodes": len(placed.placement), "workers": placed.num_partitions}
        quality = {"imbalance": placed.imbalance, "cut_links": placed.cut_links}
        metadata |= {repid: {"key": key, **shape, **quality} for repid in repids}
    yield _result(context, metadata, set(imbalances))
    worst = max(imbalances.values())
    yield dg.AssetCheckResult(
        passed=worst <= MAX_IMBALANCE, severity=dg.AssetCheckSeverity.WARN, metadata={"imbalance": worst}
    )


def _sources(context: dg.AssetExecutionContext, home: Home) -> Iterator[_Source]:
    """Also those that none of the run's repids uses, so that a data version ignores the selection."""
    for name, repids in grouped(context.partition_keys).items():
        experiment = load_plan(home, name).experiment
        model = open_model(home, experiment.model)
        users: dict[str, list[str]] = {variant.scenario: [] for variant in experiment.variants}
        for repid in repids:
            users[experiment.parse(repid)[0].scenario].append(repid)
        for source, using in users.items():
            yield _Source(model, prepare_scenario(home, model, source), experiment.workers, using)


def _result(
    context: dg.AssetExecutionContext, metadata: dict[str, _Metadata], digests: set[str]
) -> dg.MaterializeResult[None]:
    """The materialization of each repid. Dagster gives all those of one step the same data version."""
    *_, usual = metadata.values()
    # Metadata for a single key costs a query for the whole range, so only the exceptions get it.
    for repid, entries in metadata.items():
        if entries != usual:
            context.add_asset_metadata(entries, partition_key=repid)
    joined = " ".join(sorted(digests))
    version = joined if len(digests) == 1 else checksum(joined.encode())
    return dg.MaterializeResult(metadata=usual, data_version=dg.DataVersion(version))
