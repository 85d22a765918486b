"""From an experiment back to a file, as a search and a calibration leave one to run."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import yaml

from disco_core.model.documents import copied_sections, read_scalar
from disco_core.model.spec import NO_DURATION
from disco_core.replication.inputs import load_input_table
from disco_core.replication.varied import Input, InputTable
from disco_core.scenario.distributions import UNIFORM
from disco_core.storage.blobs import BlobStore
from disco_core.storage.keys import NO_TABLES
from disco_core.study.plan.definition import BASE, CALL, Experiment, Observation, Variant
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


def study_keys(experiment: Experiment, ending: str, folder: Path) -> dict[str, Any]:
    """As `run_keys`, with its variants and what was observed. Curves are written into the folder."""
    keys = run_keys(experiment, ending, experiment.replications)
    keys["params"] = shared_params(experiment.variants[0])
    variants: dict[str, Any] = {}
    sweep: dict[str, dict[str, Any]] = {}
    for variant in experiment.variants:
        keys["params"] |= shared_params(variant)
        name, axes = variant.name, dict(variant.place)
        if axes:
            name = axes.pop("variant", BASE)
        for axis, spelling in axes.items():
            sweep.setdefault(axis, {})[spelling] = variant.params.get(axis, variant.scenario)
        own = {key: variant.params[key] for key in variant.own if key not in axes}
        variants[name] = {}
        if own:
            variants[name]["params"] = own
        if variant.scenario != experiment.variants[0].scenario and "scenario" not in axes:
            variants[name]["scenario"] = variant.scenario
    if variants != {BASE: {}}:
        keys["variants"] = variants
    keys["sweep"] = {axis: list(values.values()) for axis, values in sweep.items()}
    numbered = enumerate(experiment.observed, 1)
    keys["observed"] = {each.metric: _observed(each, folder / f"observed-{at}.csv") for at, each in numbered}
    keys["against"] = experiment.against
    if experiment.has_default_replications:
        del keys["replications"]
    return keys


def questions_of(experiment: Experiment) -> str:
    """What its file asks of the results, as YAML."""
    if experiment.file == CALL:
        return ""
    return copied_sections(Path(experiment.file), ("precision", "max-replications", "expect", "optimize"))


def as_yaml(comment: str, keys: Mapping[str, Any]) -> str:
    """The text of an experiment file. A key with no value is left out."""
    given = {name: value for name, value in keys.items() if value not in (None, {})}
    text = yaml.dump(msgspec.to_builtins(given), Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    return f"# {comment}\n{text}"


def shared_params(variant: Variant) -> dict[str, Any]:
    """Those that it has from the experiment's `params`."""
    return {name: value for name, value in variant.params.items() if name not in variant.own}


def uncertain_keys(inputs: Sequence[Input], store: BlobStore, folder: Path, place: Path) -> dict[str, Any]:
    """The section `uncertain`. A table from Python is written into the folder, which it calls `place`."""
    files: dict[InputTable | None, str] = {}
    for table in dict.fromkeys(each.table for each in inputs if each.table):
        name = f"draws-{table.digest[:12]}.csv"
        files[table] = table.file or str(place / name)
        if not table.file:
            write_columns(folder / name, load_input_table(store, table.digest).to_pydict())
    return {each.name: input_entry(each, files.get(each.table)) for each in inputs}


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


def _observed(seen: Observation, file: Path) -> dict[str, Any]:
    entry: dict[str, Any] = {"value": seen.values[0]}
    if seen.times:
        write_columns(file, {"time": seen.times, "value": seen.values, "sd": seen.sds})
        entry["value"] = file.name
    elif seen.sds[0]:
        entry["sd"] = seen.sds[0]
    if seen.over > 1:
        entry["over"] = seen.over
    return entry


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
