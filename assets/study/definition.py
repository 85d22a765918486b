"""`study_assets`: an experiment as a group of assets."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import dagster as dg
from msgspec.structs import replace

from disco_assets.replication import RunOptions
from disco_assets.study import steps
from disco_assets.study.builder import Builder, Upstream, origins_of, path_of
from disco_assets.study.frames import Frames
from disco_assets.study.study import Study
from disco_core.errors import InputError, suggestion
from disco_core.experiment.backend_names import require_backend
from disco_core.study.plan.declared import Declared
from disco_core.study.plan.file import name_problems

_STEPS = ("scenario", "partitioning", "replication", "optimum")
_ANALYSES = ("sensitivity", "calibration")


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
    analyses: Sequence[str] = (),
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

    Each of `views`, such as "comparison" or "by_risk", is one more asset, and so is each `recorded` table.
    `analyses` may add "sensitivity", and "calibration" with its `draws`. `frames` is "pandas" or "polars",
    and `io_manager_key` says who stores them. `backend`, `jobs` and `home` are as for `run_experiment`.
    `pool` and `op_tags` go on the steps that simulate. Paths are relative to the working folder, or to that
    of the file `defined_in`.

    Raises InputError for a bad experiment or option. It reads no table, and runs none of the model's code.
    """
    place = defined_in or Path.cwd() / "study_assets()"
    declared = Declared(experiment, place, has_tables=bool(tables))
    prefix = path_of(key_prefix or [])
    if name is None:
        name = declared.outline.name
    views, recorded, analyses = _listed(views), _listed(recorded), _listed(analyses)
    options = RunOptions(backend=backend, jobs=jobs)
    origins = origins_of(tables or {})
    study = Study(declared, "-".join([*prefix, name]), origins, as_of, home, options, frames)
    problems = [*_problems(study, views, recorded), *_analysis_problems(study, analyses)]
    if problems:
        raise InputError(*(f"{place}: {problem}" for problem in problems))
    if backend:
        require_backend(backend)
    path = [*prefix, re.sub(r"[^A-Za-z0-9_-]", "_", name)]
    builder = Builder(study, path, group_name, automation_condition, pool, op_tags, io_manager_key)
    assets = [
        builder.scenario(tables or {}, deps),
        builder.partitioning(),
        builder.replication(),
        builder.results(["summary", "by_vertex", *views, *recorded]),
    ]
    if declared.outline.optimize:
        assets.append(builder.optimum())
    if "sensitivity" in analyses:
        assets.append(builder.sensitivity())
    if "calibration" in analyses:
        assets.append(builder.calibration())
    return assets


def _problems(study: Study, views: list[str], recorded: list[str]) -> Iterator[str]:
    yield from name_problems(replace(study.declared.outline, name=study.name))
    if study.as_of is not None and not isinstance(study.as_of, dg.TimeWindowPartitionsDefinition):
        yield "as_of must be partitions in time, such as dg.DailyPartitionsDefinition(start_date=…)."
    if study.frames not in get_args(Frames):
        yield f'frames is "{study.frames}"; it must be pandas or polars.'
    for view in views:
        if view not in steps.VIEWS:
            hint = suggestion(view, steps.VIEWS) or " A table that the model records goes under recorded."
            yield f'there is no view "{view}"; there are {", ".join(steps.VIEWS)}.{hint}'
    for table in recorded:
        if table in (*_STEPS, *_ANALYSES, "draws", *steps.VIEWS):
            yield f'the recorded table "{table}" would take the key of another asset. Give it another name.'


def _analysis_problems(study: Study, analyses: list[str]) -> Iterator[str]:
    for analysis in analyses:
        if analysis not in _ANALYSES:
            yield f'there is no analysis "{analysis}"; there are {" and ".join(_ANALYSES)}.'
        elif not study.declared.outline.uncertain:
            yield f"{analysis} needs uncertain in the experiment."
        elif analysis == "calibration" and not study.declared.outline.observed:
            yield "calibration needs observed in the experiment."


def _listed(names: Sequence[str]) -> list[str]:
    if isinstance(names, str):
        return [names]
    return list(names)
