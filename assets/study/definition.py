"""`study_assets`: an experiment as a group of assets."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import dagster as dg
from msgspec.structs import replace

from disco_assets import inputs, optimization, summary
from disco_assets.replication import RunOptions
from disco_assets.study import steps
from disco_assets.study.automation import conditions_after
from disco_assets.study.frames import DAY_COLUMN, Frames
from disco_assets.study.study import Study
from disco_core.errors import InputError, suggestion
from disco_core.experiment.backend_names import require_backend
from disco_core.study.plan.declared import Declared
from disco_core.study.plan.file import name_problems

Upstream = dg.AssetsDefinition | dg.AssetSpec | dg.SourceAsset | dg.AssetKey | Sequence[str] | str

_NO_VALUE: Any = dg.Nothing
"""The type of an asset that no IO manager is asked to store."""
_STEPS = ("scenario", "partitioning", "replication", "optimum")
_DESCRIPTIONS = {
    "summary": "The means with their 95% intervals, and the report. It runs any replication that is missing.",
    "by_vertex": "As the summary, with a row for each key of each metric.",
}


def study_assets(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    tables: Mapping[str, Upstream | dg.AssetIn] | None = None,
    *,
    name: str | None = None,
    key_prefix: str | Sequence[str] | None = None,
    group_name: str | None = None,
    deps: Iterable[Upstream | dg.AssetDep] = (),
    as_of: dg.TimeWindowPartitionsDefinition | None = None,
    automation_condition: dg.AutomationCondition[Any] | None = None,
    views: Sequence[str] = (),
    recorded: Sequence[str] = (),
    frames: Frames = "pandas",
    io_manager_key: str | None = None,
    backend: str | None = None,
    jobs: int | None = None,
    home: str | Path | None = None,
    pool: str | None = None,
    op_tags: Mapping[str, Any] | None = None,
    defined_in: Path | None = None,
) -> list[dg.AssetsDefinition]:
    """The assets of one study: `NAME/scenario`, `partitioning`, `replication`, `summary` and `by_vertex`,
    and `optimum` if the experiment has an `optimize` section. The last three have DataFrames as values.

    `experiment` is an experiment file, or a dict of its keys, where `model` may also be a function or node
    classes. Each of `tables` is an asset, its key or an `AssetIn`, whose value replaces or adds to the
    scenario's tables. `deps` are assets that write files which the study reads.

    NAME is `name`, or else the experiment's, and is also the default `group_name`. With `as_of`, each of
    its partitions is a study of its own, which starts on that day. `automation_condition` says when to read
    the scenario; the rest then follows if the data has changed.

    Each of `views`, such as "comparison" or "by_risk", and each `recorded` table is one more asset. `frames`
    is "pandas" or "polars", and `io_manager_key` says who stores them. `backend`, `jobs` and `home` are as
    for `run_experiment`. `pool` and `op_tags` go on the steps that simulate. Paths are relative to the
    working folder, or to that of the file `defined_in`.

    Raises InputError for a bad experiment or option. It reads no table, and runs none of the model's code.
    """
    place = defined_in or Path.cwd() / "study_assets()"
    declared = Declared(experiment, place, has_tables=bool(tables))
    prefix = _path_of(key_prefix or [])
    if name is None:
        name = declared.outline.name
    views, recorded = _listed(views), _listed(recorded)
    study = Study(
        declared,
        "-".join([*prefix, name]),
        tuple(tables or ()),
        as_of,
        home,
        RunOptions(backend=backend, jobs=jobs),
    )
    problems = list(_problems(study, views, recorded, frames))
    if problems:
        raise InputError(*(f"{place}: {problem}" for problem in problems))
    if backend:
        require_backend(backend)
    builder = _Builder(
        study,
        [*prefix, re.sub(r"[^A-Za-z0-9_-]", "_", name)],
        group_name,
        automation_condition,
        pool,
        op_tags,
    )
    assets = [
        builder.scenario(tables or {}, deps),
        builder.partitioning(),
        builder.replication(),
        builder.results(["summary", "by_vertex", *views, *recorded], frames, io_manager_key),
    ]
    if declared.outline.optimize:
        assets.append(builder.optimum(frames, io_manager_key))
    return assets


class _Builder:
    """Makes each asset of a study whose keys start with `path`."""

    def __init__(
        self,
        study: Study,
        path: list[str],
        group_name: str | None,
        condition: dg.AutomationCondition[Any] | None,
        pool: str | None,
        op_tags: Mapping[str, Any] | None,
    ) -> None:
        self._study, self._path, self._pool, self._op_tags = study, path, pool, op_tags
        self._group_name = group_name or _identifier("_".join(path))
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
            code_version=study.declared.stamp()[:16],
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

    def results(self, names: list[str], frames: Frames, io_manager_key: str | None) -> dg.AssetsDefinition:
        study = self._study
        outs = {
            _identifier(name): dg.AssetOut(
                key=self._key(name),
                description=_describe(name),
                group_name=self._group_name,
                kinds={"python", frames},
                metadata=self._storage_hints(),
                io_manager_key=io_manager_key,
                automation_condition=self._conditions.outcome,
                is_required=False,
            )
            for name in dict.fromkeys(names)
        }

        @dg.multi_asset(
            pool=self._pool,
            op_tags=self._op_tags,
            name="__".join(map(_identifier, [*self._path, "summary"])),
            outs=outs,
            # With `partitioning`, the order holds in a run that leaves `replication` out.
            deps=[self._key("partitioning"), self._key("replication")],
            partitions_def=study.as_of,
            check_specs=summary.check_specs(self._key("summary"), study.as_of),
            can_subset=True,
        )
        def results(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
            yield from steps.summarize(study, context, config, frames)

        return results

    def optimum(self, frames: Frames, io_manager_key: str | None) -> dg.AssetsDefinition:
        study = self._study

        @dg.asset(
            key=self._key("optimum"),
            group_name=self._group_name,
            kinds={"python", frames},
            pool=self._pool,
            op_tags=self._op_tags,
            deps=[self._key("partitioning")],
            partitions_def=study.as_of,
            metadata=self._storage_hints(),
            io_manager_key=io_manager_key,
            automation_condition=self._conditions.outcome,
            check_specs=[optimization.feasible_spec(self._key("optimum"), study.as_of)],
        )
        def optimum(context: dg.AssetExecutionContext, config: RunOptions) -> Iterator[Any]:
            """The best setting: the `path` of each param and cell that was varied, `old` and `new`."""
            yield from steps.search(study, context, config, frames)

        return optimum

    def _key(self, name: str) -> dg.AssetKey:
        return dg.AssetKey([*self._path, name])

    def _storage_hints(self) -> dict[str, Any]:
        if self._study.as_of:
            return {"partition_expr": DAY_COLUMN}
        return {}


def _problems(study: Study, views: list[str], recorded: list[str], frames: str) -> Iterator[str]:
    yield from name_problems(replace(study.declared.outline, name=study.name))
    if study.as_of is not None and not isinstance(study.as_of, dg.TimeWindowPartitionsDefinition):
        yield "as_of must be partitions in time, such as dg.DailyPartitionsDefinition(start_date=…)."
    if frames not in get_args(Frames):
        yield f'frames is "{frames}"; it must be pandas or polars.'
    for view in views:
        if view not in steps.VIEWS:
            hint = suggestion(view, steps.VIEWS) or " A table that the model records goes under recorded."
            yield f'there is no view "{view}"; there are {", ".join(steps.VIEWS)}.{hint}'
    for table in recorded:
        if table in (*_STEPS, *steps.VIEWS):
            yield f'the recorded table "{table}" would take the key of another asset. Give it another name.'


def _describe(name: str) -> str:
    if name in steps.VIEWS:
        return _DESCRIPTIONS.get(name, f"What `Results.{name}()` gives.")
    return f"The rows that the model recorded in `{name}`, each with its repid, variant and repno."


def _listed(names: Sequence[str]) -> list[str]:
    if isinstance(names, str):
        return [names]
    return list(names)


def _identifier(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", text)


def _path_of(key: str | Sequence[str]) -> list[str]:
    if isinstance(key, str):
        return key.split("/")
    return list(key)


def _key_of(upstream: Upstream) -> dg.AssetKey:
    if isinstance(upstream, dg.AssetKey):
        return upstream
    if isinstance(upstream, dg.AssetsDefinition | dg.AssetSpec | dg.SourceAsset):
        return upstream.key
    if isinstance(upstream, str | list | tuple):
        return dg.AssetKey(_path_of(upstream))
    raise InputError(f"A table must be an asset, its key or an AssetIn, not a {type(upstream).__name__}.")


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
