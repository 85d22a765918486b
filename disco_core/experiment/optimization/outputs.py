"""What a search leaves to act on: the changes, the tables with them in, an experiment and a report."""

from __future__ import annotations

import csv
import itertools
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import yaml

from disco_core.errors import DiscoError
from disco_core.experiment.optimization.keeping import contents_of
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.optimization.page import page_of
from disco_core.experiment.optimization.problem import Problem
from disco_core.experiment.optimization.workbook import write_optimum
from disco_core.model.documents import read_scalar
from disco_core.model.spec import NO_DURATION
from disco_core.storage.keys import NO_TABLES
from disco_core.tables.formats.writing import guarded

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
    if scenario is not None and len(cells) > _MOST_LISTED_CELLS:
        best = {"scenario": f"./{scenario.name}", "params": params}
    experiment.write_text(_experiment_text(problem, optimum, best), encoding="utf-8")
    _write_changes(optimum, changes)
    optimum.workbook = changes.with_suffix(".xlsx")
    write_optimum(optimum, optimum.workbook)
    optimum = replace(optimum, experiment=experiment, scenario=scenario, changes=changes, report=report)
    report.write_text(page_of(optimum, problem.experiment), encoding="utf-8")
    return optimum


def _write_changes(optimum: Optimum, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["path", "old", "new"])
        for name, (old, new) in optimum.changed.items():
            writer.writerow(guarded(cell) if isinstance(cell, str) else cell for cell in (name, old, new))


def _experiment_text(problem: Problem, optimum: Optimum, best: dict[str, Any]) -> str:
    """The text of best.yaml. Its replications are those of the check, so it gives the same figures."""
    experiment, baseline = problem.experiment, problem.experiment.variants[0]
    conventions = msgspec.structs.asdict(experiment.conventions)
    sampling = {}
    if experiment.sampling:
        sampling = experiment.sampling.as_keys()
    keys = {
        "name": f"{experiment.name.encode()[:90].decode(errors='ignore').strip()}-best",
        "model": experiment.model,
        "scenario": baseline.scenario,
        **{name.replace("_", "-"): value for name, value in conventions.items()},
        "duration": experiment.duration,
        "warmup": experiment.warmup or None,
        "replications": optimum.checks or experiment.replications,
        "seed": experiment.seed,
        "workers": experiment.workers,
        "inputs": experiment.inputs,
        "fixed-seeds": experiment.fixed_seeds or None,
        "monitor": {"nothing": False, "visits": "visits"}.get(experiment.monitor),
        "percentiles": {
            name: [f"{rank:.12g}%" for rank in ranks] for name, ranks in experiment.percentiles.items()
        },
        **sampling,
        "metrics": {
            name: {key.replace("_", "-"): value for key, value in said.items()}
            for name, said in experiment.metrics.items()
        },
        "variants": {"baseline": {"params": baseline.params}, "best": best},
    }
    if baseline.scenario == NO_TABLES:
        del keys["scenario"]
    if experiment.duration == NO_DURATION:
        del keys["duration"]
    if experiment.is_transient:
        keys["warmup"] = "none"
    given = {name: value for name, value in keys.items() if value not in (None, {})}
    text = yaml.dump(msgspec.to_builtins(given), Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    return f"# The best setting that disco optimize found, beside the baseline.\n{text}"


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        """In quotes wherever disco's own reading would make a number of it."""
        style = None if read_scalar(text) == text else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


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
