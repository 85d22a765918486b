"""The definition of each of a study's assets. What they do is in `steps` and `inference`."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from disco_assets import inputs, optimization, summary
from disco_assets.replication import RunOptions
from disco_assets.study import inference, steps
from disco_assets.study.automation import conditions_after
from disco_assets.study.frames import DAY_COLUMN
from disco_assets.study.study import Study
from disco_core.errors import InputError

Upstream = dg.AssetsDefinition | dg.AssetSpec | dg.SourceAsset | dg.AssetKey | Sequence[str] | str

_NO_VALUE: Any = dg.Nothing
"""The type of an asset that no IO manager is asked to store."""
_DESCRIPTIONS = {
    "summary": "The means with their 95% intervals, and the report. It runs any replication that is missing.",
    "by_vertex": "As the summary, with a row for each key of each metric.",
    "sensitivity": "For each metric, the share of its variance that is due to each uncertain input.",
    "calibration": "The median and the 95% range of each uncertain input, given what was observed.",
    "draws": "Equally likely values of the uncertain inputs, given what was observed.",
}


class Builder:
    """Makes each asset of a study whose keys start with `path`."""

    def __init__(
        self,
        study: Study,
        path: list[str],
        group_name: str | None,
        condition: dg.AutomationCondition[Any] | None,
        pool: str | None,
        op_tags: Mapping[str, Any] | None,
        io_manager_key: str | None,
    ) -> None:
        self._study, self._path, self._pool, self._op_tags = study, path, pool, op_tags
        self._group_name = group_name or _identifier("_".join(path))
        self._io_manager_key = io_manager_key
        self._conditions = conditions_after(condition)

    def scenario(
        self, tables: Mapping[str, Upstream | dg.AssetIn], deps: Iterable[Upstream | dg.AssetDep]
    ) -> dg.AssetsDefinition:
        study = self._study
        ins: dict[str, dg.AssetIn] = {}
        input_names: dict[str, str] = {}
        for number, (table, upstream) in enumerate(tables.items()):
            asset_in = _asset_in(table, upstream)
            same = (name for name, other in ins.items() if other.key == asset_in.key)
            input_names[table] = next(same, f"{_identifier(table)}_{number}")
            ins.setdefault(input_names[table], asset_in)

        @dg.asset(
            key=self._key("scenario"),
            group_name=self._group_name,
            ins=ins,
            deps=list(map(_dependency, deps)),
            partitions_def=study.as_of,
            code_version=study.stamp(),
            automation_condition=self._conditions.scenario,
            check_specs=[inputs.valid_spec(self._key("scenario"), study.as_of)],
            dagster_type=_NO_VALUE,
        )
        def scenario(context: dg.AssetExecutionContext, **given: Any) -> Iterator[Any]:
            """The study's tables: read, checked against the model, and stored."""
            values = {
                table: (context.asset_key_for_input(name), given[name]) for table, name in input_names.items()
            }
            yield from steps.read_scenario(study, context, values)

        return scenario

    def partitioning(self) -> dg.AssetsDefinition:
        study = self._study

        @dg.asset(
            key=self._key("partitioning"),
            group_name=self._group_name,
            deps=[self._key("scenario")],
            partitions_def=study.as_of,
            automation_condition=self._conditions.partitioning,
            check_specs=[inputs.balanced_spec(self._key("partitioning"), study.as_of)],
            dagster_type=_NO_VALUE,
        )
        def partitioning(context: dg.AssetExecutionContext) -> Iterator[Any]:
            """The scenario's vertices grouped into nodes, and the nodes placed on workers."""
            yield from steps.place_nodes(study, context)

        return partitioning

    def replication(self) -> dg.AssetsDefinition:
        study = self._study
        partitions: dg.PartitionsDefinition = dg.DynamicPartitionsDefinition(name=study.repids)
        policy: dg.BackfillPolicy | None = dg.BackfillPolicy.single_run()
        if study.as_of:
            partitions, policy = study.as_of, None

        @dg.asset(
            key=self._key("replication"),
            group_name=self._group_name,
            partitions_def=partitions,
            backfill_policy=policy,
            # An output would mark a whole range of repids at once. The event log marks each as it finishes.
            output_required=bool(study.as_of),
            pool=self._pool,
            op_tags=self._op_tags,
            deps=[self._key("partitioning")],
            automation_condition=self._conditions.replication,
            dagster_type=_NO_VALUE,
        )
        def replication(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
            """The runs of the simulation. A stored result is reused, and an interrupted one resumes."""
            if study.as_of:
                yield from steps.replicate_day(study, context, config)
            else:
                yield from steps.replicate(study, context, config)

        return replication

    def results(self, names: list[str]) -> dg.AssetsDefinition:
        """The summary and the other views of the same results."""
        # With `partitioning`, the order holds in a run that leaves `replication` out.
        deps = ["partitioning", "replication"]
        checks = summary.check_specs(self._key("summary"), self._study.as_of)
        return self._frames(steps.summarize, names, deps, checks)

    def sensitivity(self) -> dg.AssetsDefinition:
        """Which uncertain inputs matter."""
        return self._frames(inference.rank_inputs, ["sensitivity"], ["partitioning"], [])

    def calibration(self) -> dg.AssetsDefinition:
        """The inputs that could have given what was observed."""
        names, checks = (
            ["calibration", "draws"],
            [inference.fits_spec(self._key("calibration"), self._study.as_of)],
        )
        return self._frames(inference.calibrate, names, ["partitioning"], checks)

    def optimum(self) -> dg.AssetsDefinition:
        study = self._study

        @dg.asset(
            key=self._key("optimum"),
            group_name=self._group_name,
            kinds={"python", study.frames},
            pool=self._pool,
            op_tags=self._op_tags,
            deps=[self._key("partitioning")],
            partitions_def=study.as_of,
            metadata=self._storage_hints(),
            io_manager_key=self._io_manager_key,
            automation_condition=self._conditions.outcome,
            check_specs=[optimization.feasible_spec(self._key("optimum"), study.as_of)],
        )
        def optimum(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
            """The best setting: the `path` of each param and cell that was varied, `old` and `new`."""
            yield from steps.search(study, context, config)

        return optimum

    def _frames(
        self,
        step: Callable[[Study, dg.AssetExecutionContext, RunOptions], Iterator[Any]],
        names: list[str],
        deps: list[str],
        checks: list[dg.AssetCheckSpec],
    ) -> dg.AssetsDefinition:
        """Assets whose DataFrames come from one step, which is named after the first."""
        study = self._study
        outs = {
            _identifier(name): dg.AssetOut(
                key=self._key(name),
                description=_describe(name),
                group_name=self._group_name,
                kinds={"python", study.frames},
                metadata=self._storage_hints(),
                io_manager_key=self._io_manager_key,
                automation_condition=self._conditions.outcome,
                is_required=False,
            )
            for name in names
        }

        @dg.multi_asset(
            name="__".join(map(_identifier, [*self._path, names[0]])),
            outs=outs,
            deps=list(map(self._key, deps)),
            partitions_def=study.as_of,
            check_specs=checks,
            pool=self._pool,
            op_tags=self._op_tags,
            can_subset=True,
        )
        def assets(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
            yield from step(study, context, config)

        return assets

    def _key(self, name: str) -> dg.AssetKey:
        return dg.AssetKey([*self._path, name])

    def _storage_hints(self) -> dict[str, Any]:
        if self._study.as_of:
            return {"partition_expr": DAY_COLUMN}
        return {}


def _describe(name: str) -> str:
    if name in _DESCRIPTIONS:
        return _DESCRIPTIONS[name]
    if name in steps.VIEWS:
        return f"What `Results.{name}()` gives."
    return f"The rows that the model recorded in `{name}`, each with its repid, variant and repno."


def _identifier(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", text)


def path_of(key: str | Sequence[str]) -> list[str]:
    """The parts of a key or of a prefix, which may be written with slashes."""
    if isinstance(key, str):
        return key.split("/")
    return list(key)


def _key_of(upstream: Upstream) -> dg.AssetKey:
    if isinstance(upstream, dg.AssetKey):
        return upstream
    if isinstance(upstream, dg.AssetsDefinition | dg.AssetSpec | dg.SourceAsset):
        return upstream.key
    if isinstance(upstream, str | list | tuple):
        return dg.AssetKey(path_of(upstream))
    raise InputError(f"A table must be an asset, its key or an AssetIn, not a {type(upstream).__name__}.")


def origins_of(tables: Mapping[str, Upstream | dg.AssetIn]) -> dict[str, str]:
    """By table, the key of its asset."""
    origins = {}
    for table, upstream in tables.items():
        key = _asset_in(table, upstream).key
        assert key
        origins[table] = key.to_user_string()
    return origins


def _asset_in(table: str, upstream: Upstream | dg.AssetIn) -> dg.AssetIn:
    if not isinstance(upstream, dg.AssetIn):
        return dg.AssetIn(_key_of(upstream))
    if upstream.key:
        return upstream
    key = dg.AssetKey([*(upstream.key_prefix or ()), table])
    return upstream._replace(key=key, key_prefix=None)


def _dependency(upstream: Upstream | dg.AssetDep) -> Any:
    if isinstance(upstream, str):
        return _key_of(upstream)
    return upstream
