"""What a search leaves to act on: the changes, the tables with them in, an experiment and a report."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from disco_core.errors import DiscoError
from disco_core.experiment.optimization.keeping import contents_of
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.optimization.page import page_of
from disco_core.experiment.optimization.problem import Problem
from disco_core.experiment.optimization.workbook import write_optimum
from disco_core.storage.keys import NO_TABLES
from disco_core.study.plan.writing import as_yaml, run_keys, shared_params, uncertain_keys, write_columns

_MOST_LISTED_CELLS = 100  # With more, the experiment names the tables that hold them.
_FILES = ("best.yaml", "changes.csv", "report.html")


def write_outputs(problem: Problem, optimum: Optimum, folder: Path) -> Optimum:
    """Replaces what an earlier search left in the folder. Returns the optimum with its files."""
    experiment, changes, report = (folder / name for name in _FILES)
    params, cells = problem.settings({name: new for name, (_, new) in optimum.changed.items()})
    scenario = None
    if problem.experiment.variants[0].scenario != NO_TABLES:
        try:
            scenario = _write_tables(problem, cells, folder)
        except DiscoError as error:
            optimum.warnings.append(f"The tables with the best in them were not written. {error}")
    best: dict[str, Any] = {"params": params | cells}
    if scenario is not None and len(cells) > _MOST_LISTED_CELLS and not problem.experiment.uncertain:
        best = {"scenario": f"./{scenario.name}", "params": params}
    experiment.write_text(_experiment_text(problem, optimum, best, folder), encoding="utf-8")
    _write_changes(optimum, changes)
    optimum.workbook = changes.with_suffix(".xlsx")
    write_optimum(optimum, optimum.workbook)
    optimum = replace(optimum, experiment=experiment, scenario=scenario, changes=changes, report=report)
    report.write_text(page_of(optimum, problem.experiment), encoding="utf-8")
    return optimum


def _write_changes(optimum: Optimum, path: Path) -> None:
    old, new = ([pair[side] for pair in optimum.changed.values()] for side in (0, 1))
    write_columns(path, {"path": list(optimum.changed), "old": old, "new": new})


def _experiment_text(problem: Problem, optimum: Optimum, best: dict[str, Any], folder: Path) -> str:
    """The text of best.yaml. Its replications are those of the check, so it gives the same figures."""
    experiment, baseline = problem.experiment, problem.experiment.variants[0]
    keys = run_keys(experiment, "-best", optimum.checks or experiment.replications)
    settings = baseline.params
    if experiment.uncertain:  # What a variant sets goes before a drawn value, so it must hold only its own.
        keys["params"] = shared_params(baseline)
        keys["uncertain"] = uncertain_keys(experiment.uncertain, problem.home.blobs, folder, folder)
        settings = {name: settings[name] for name in baseline.own}
        own = {*baseline.own, *optimum.changed}
        best = {"params": {name: value for name, value in best["params"].items() if name in own}}
    keys["variants"] = {"baseline": {"params": settings}, "best": best}
    return as_yaml("The best setting that disco optimize found, beside the baseline.", keys)


def _write_tables(problem: Problem, cells: Mapping[str, Any], folder: Path) -> Path:
    """Writes the tables with these cells as `scenario` in the folder, and returns that. Raises DiscoError.

    If the search started from there, or the user has changed what is there, it is `scenario-2`, and so on.
    """
    draft = folder / ".draft"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        problem.source.write(cells, draft)
        target = _free_place(folder, Path(problem.experiment.variants[0].scenario))
        shutil.rmtree(target, ignore_errors=True)
        _record_of(target).write_bytes(contents_of(draft))
        return draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _free_place(folder: Path, source: Path) -> Path:
    names = itertools.chain(["scenario"], (f"scenario-{number}" for number in itertools.count(2)))
    return next(folder / name for name in names if _is_free(folder / name, source))


def _is_free(place: Path, source: Path) -> bool:
    if place.is_symlink():
        return False
    if not place.exists():
        return True
    if source.resolve().is_relative_to(place.resolve()):
        return False
    record = _record_of(place)
    return record.exists() and record.read_bytes() == contents_of(place)


def _record_of(place: Path) -> Path:
    return place.with_name(f".{place.name}.written")
