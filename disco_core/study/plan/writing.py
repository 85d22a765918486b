"""From an experiment back to a file, as a search and a calibration leave one to run."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import yaml

from disco_core.model.documents import read_scalar
from disco_core.model.spec import NO_DURATION
from disco_core.replication.inputs import load_input_table
from disco_core.replication.varied import Input
from disco_core.scenario.distributions import UNIFORM
from disco_core.storage.blobs import BlobStore
from disco_core.storage.keys import NO_TABLES
from disco_core.study.plan.definition import Experiment, Variant
from disco_core.study.plan.file import MAX_NAME_BYTES
from disco_core.tables.formats.writing import guarded


def run_keys(experiment: Experiment, ending: str, replications: int) -> dict[str, Any]:
    """The keys that say how its first variant's scenario is run. Its name gets the `ending`."""
    stem = experiment.name.encode()[: MAX_NAME_BYTES - len(ending) - 5].decode(errors="ignore").strip()
    conventions = msgspec.structs.asdict(experiment.conventions)
    sampling = {}
    if experiment.sampling:
        sampling = experiment.sampling.as_keys()
    keys = {
        "name": stem + ending,
        "model": experiment.model,
        "scenario": experiment.variants[0].scenario,
        **{name.replace("_", "-"): value for name, value in conventions.items()},
        "duration": experiment.duration,
        "warmup": experiment.warmup or None,
        "replications": replications,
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
    }
    if keys["scenario"] == NO_TABLES:
        del keys["scenario"]
    if experiment.duration == NO_DURATION:
        del keys["duration"]
    if experiment.is_transient:
        keys["warmup"] = "none"
    if experiment.is_simpy_original:
        keys["simpy"] = "original"
    return keys


def as_yaml(comment: str, keys: Mapping[str, Any]) -> str:
    """The text of an experiment file. A key with no value is left out."""
    given = {name: value for name, value in keys.items() if value not in (None, {})}
    text = yaml.dump(msgspec.to_builtins(given), Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    return f"# {comment}\n{text}"


def shared_params(variant: Variant) -> dict[str, Any]:
    """Those that it has from the experiment's `params`."""
    return {name: value for name, value in variant.params.items() if name not in variant.own}


def uncertain_keys(inputs: Sequence[Input], store: BlobStore, folder: Path) -> dict[str, Any]:
    """The section `uncertain`. A table that came from Python is written into the folder."""
    files: dict[str, str] = {}
    section = {}
    for each in inputs:
        if each.table and each.table.digest not in files:
            files[each.table.digest] = each.table.file or str(folder / f"draws-{each.table.digest[:12]}.csv")
            if not each.table.file:
                write_columns(
                    Path(files[each.table.digest]), load_input_table(store, each.table.digest).to_pydict()
                )
        section[each.name] = input_entry(each, each.table and files[each.table.digest])
    return section


def input_entry(drawn: Input, file: str | None = None) -> Any:
    """As `uncertain` has it. With a `file`, it is drawn from that table."""
    source: Any = file or list(drawn.choices) or drawn.law.text
    options: dict[str, Any] = {}
    if not file and drawn.distribution and drawn.law.kind == UNIFORM:
        ends: Iterable[float] = drawn.law.numbers
        if drawn.has_whole_bounds:
            ends = map(int, ends)
        source = dict(zip(("min", "max"), ends, strict=True))
    if drawn.step and not file:
        options["step"] = drawn.step
    if drawn.varies:
        options["varies"] = True
    if drawn.operation != "set":
        return {drawn.operation: source, **options}
    if isinstance(source, dict):
        return source | options
    if options:
        return {"value": source, **options}
    return source


def write_columns(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    """A CSV file that reads back to the same values, and in which no text is a formula."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in (columns, *zip(*columns.values(), strict=True)):
            writer.writerow(map(_defused, row))


def _defused(cell: object) -> object:
    if isinstance(cell, str):
        return guarded(cell)
    return cell


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        """In quotes wherever disco's own reading would make a number of it."""
        style = None
        if read_scalar(text) != text:
            style = '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_text)
