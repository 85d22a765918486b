"""`fit`: from a log to a project whose model has been checked against it."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from disco_core.errors import InputError, ModelError
from disco_core.experiment.fitting.checking import check, replications_for
from disco_core.experiment.fitting.page import page_of
from disco_core.experiment.fitting.project import Project
from disco_core.experiment.fitting.result import Fit
from disco_core.model.loading import load_model
from disco_core.scenario.fitted import Fitted
from disco_core.tables.conventions import Conventions
from disco_core.tables.logs.log import Log, LogOptions
from disco_core.tables.logs.reading import read_log


def fit(
    log: Any,
    folder: str | Path,
    *,
    columns: Mapping[str, str | None] | None = None,
    abandoned: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    time_unit: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    model: str | Path = "queueing",
    jobs: int | None = None,
    backend: str | None = None,
) -> Fit:
    """Fits a model to a log, writes a project in `folder`, and checks the model against the log.

    `log` is a DataFrame or another table, a path, a pattern, or a list of paths. `columns` gives the title
    for each role that is not found by itself, and None for one that no column has. The other options are the
    flags of `disco fit`. The folder must be new or empty, or hold an earlier fit that nobody has edited.

    Raises InputError if the log is ambiguous, with the flag that settles it.
    """
    project = Project(folder)
    loaded = load_model(model)
    if not loaded.spec.scenario_fitter:
        raise InputError(f'The model "{model}" cannot be fitted: its model.yml names no scenario-fitter.')
    titles = {role: title or "" for role, title in (columns or {}).items()}
    unit = Conventions.checked(time_unit).time_unit
    read = read_log(log, LogOptions(titles, _listed(abandoned), _listed(where), unit, date_order, encoding))
    visits = read.visits.copy()
    fitted = loaded.call(loaded.spec.scenario_fitter, read)
    if not isinstance(fitted, Fitted):
        raise ModelError(
            f"{loaded.spec.scenario_fitter} must return a Fitted, and not {type(fitted).__name__}."
        )

    project.clear()
    reference = project.model_reference(model)
    project.write_tables("scenario", fitted.tables)
    keys = _keys(reference, "scenario", read, replications_for(fitted)) | dict(fitted.experiment)
    keys = dict(sorted(keys.items(), key=lambda item: item[0] in ("replications", "uncertain", "observed")))
    remark = f"The model that disco fit made of a log. {fitted.replication}"
    experiment = project.write_experiment("experiment.yaml", remark, keys)
    replay = _write_replay(project, reference, read, fitted)
    found = check(experiment, fitted, jobs, backend)
    if not found.agrees:
        keys["uncertain"] = {**keys.get("uncertain", {}), **fitted.doubts}
        remark += (
            "\nIt disagreed with the log, so some inputs have wide ranges. Narrow them with disco calibrate."
        )
        project.write_experiment("experiment.yaml", remark, keys)
    result = Fit(experiment, replay, project.folder / "report.html", visits, fitted, read.account, found)
    project.write_text("report.html", page_of(result))
    return result


def _listed(given: Any) -> list[str]:
    if isinstance(given, list | tuple | set):
        return list(map(str, given))
    return [str(given)]


def _keys(model: str, scenario: str, log: Log, replications: int) -> dict[str, Any]:
    unit = log.time_unit and f"{log.time_unit}s"
    return {"model": model, "scenario": scenario, "time-unit": unit, "replications": replications}


def _write_replay(project: Project, model: str, log: Log, fitted: Fitted) -> Path | None:
    if not fitted.replay_tables:
        return None
    project.write_tables("replay", fitted.replay_tables)
    remark = "The log itself: each job with its own times, and the servers that it had."
    if fitted.what_if:
        setting = shlex.quote(fitted.what_if)
        remark += f"\nTry a change with --set, as in: disco run replay.yaml --set {setting}"
    keys = _keys(model, "replay", log, 1) | dict(fitted.replay)
    return project.write_experiment("replay.yaml", remark, {"name": f"{project.name}-replay", **keys})
