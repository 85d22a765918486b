"""Whether an experiment's files have been edited since it was planned. None of the model's code runs."""

from __future__ import annotations

import os
from contextlib import suppress
from itertools import islice
from pathlib import Path

import msgspec

from disco_core.errors import DiscoError
from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.contents import folder_digest
from disco_core.model.dependencies.stamps import Dependencies
from disco_core.model.loading import locate_model
from disco_core.replication.inputs import present_of
from disco_core.replication.reuse import staleness
from disco_core.storage import keys
from disco_core.storage.hashes import file_stamp
from disco_core.storage.records import Damaged, checksum, pack, unpack
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import FUNCTION_IN_FILE, Experiment
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.inputs.model_files import with_imported
from disco_core.study.plan.inputs.sources import MAX_HASHED_FILES, files_of
from disco_core.study.plan.plan import Plan, Preparation
from disco_core.tables.source import split_part

_FORMAT, _VERSION = "stamps", 1
_NOT_TABLES = (".yaml", ".yml", ".py", ".pyc", ".ipynb", ".md", ".html", ".log", ".out", ".disco")
_DECISIVE = (
    "model",
    "duration",
    "warmup",
    "seed",
    "replications",
    "max_replications",
    "precision",
    "expect",
    "conventions",
    "percentiles",
    "sampling",
    "inputs",
    "uncertain",
    "observed",
    "design",
)
"""With the variants, what in an experiment file decides its summary."""


class _Record(msgspec.Struct):
    plan: str
    stamps: dict[str, str]
    """By what a message calls the input."""
    dependencies: Dependencies


def stamp_inputs(home: Home, experiment: Experiment, is_registered: bool) -> dict[str, str]:
    """How the inputs stand now. A registered experiment still goes by its file as that was then."""
    stamps = _stamps(home, experiment)
    if is_registered:
        stamps.pop(experiment.file, None)
        record = _load(home, experiment.name)
        if record and experiment.file in record.stamps:
            stamps[experiment.file] = record.stamps[experiment.file]
    return stamps


def keep_stamps(home: Home, preparation: Preparation, stamps: dict[str, str]) -> None:
    """Records the stamps that were taken before the plan was made."""
    record = _Record(preparation.plan.digest, stamps, preparation.dependencies)
    home.files.put(keys.input_stamps(preparation.plan.experiment.name), pack(_FORMAT, _VERSION, record))


def edit_since_planning(home: Home, plan: Plan) -> str | None:
    """What has changed, as a clause. An input that is not there, as on another machine, tells nothing."""
    if _has_model_changed(plan):
        return "the model has changed"
    record = _load(home, plan.experiment.name)
    if record is None or record.plan != plan.digest:
        return None
    for name, stamp in _stamps(home, plan.experiment).items():
        if record.stamps.get(name, stamp) != stamp:
            return f"{name} has changed"
    return staleness(record.dependencies, present_of(home.blobs, plan.model), is_of_this_launch=True)


def _load(home: Home, name: str) -> _Record | None:
    try:
        return unpack(_FORMAT, _VERSION, home.files.get(keys.input_stamps(name)), _Record)
    except (KeyError, Damaged):
        return None


def _has_model_changed(plan: Plan) -> bool:
    if plan.model.is_code or bundle_digest(plan.model.location):
        return False
    with suppress(DiscoError, OSError):
        return folder_digest(locate_model(plan.model.location)[0].parent) != plan.model.digest
    return False


def _stamps(home: Home, experiment: Experiment) -> dict[str, str]:
    stamps = {}
    if os.path.isfile(experiment.file):
        stamps[experiment.file] = _experiment_stamp(experiment.file)
    function = FUNCTION_IN_FILE.fullmatch(experiment.model)
    if function and os.path.isfile(function[1]):
        stamps |= {str(file): str(file_stamp(str(file))) for file in with_imported(Path(function[1]))}
    sources = {variant.scenario for variant in experiment.variants}
    ids = {each for each in sources if not (os.path.isabs(each) or each.startswith(keys.NO_TABLES))}
    for source in filter(os.path.isabs, sources):
        path = split_part(source)[0]
        if path.exists():
            stamps[f"the scenario {source}"] = _tables_stamp(path, home)
    if ids and home.has_database:
        for listing in home.scenario_store().list():
            if listing.scenario_id in ids:
                stamps[f'the scenario "{listing.scenario_id}"'] = listing.created_at.isoformat()
    return stamps


def _experiment_stamp(file: str) -> str:
    """A comment, a schedule or a number of workers changes no figure, and so does not change this."""
    try:
        experiment = load_experiment(file)
    except DiscoError:
        return str(file_stamp(file))
    variants = [(variant.name, variant.params, variant.scenario) for variant in experiment.variants]
    return checksum(msgspec.msgpack.encode([variants, *(getattr(experiment, key) for key in _DECISIVE)]))


def _tables_stamp(path: Path, home: Home) -> str:
    """The folder may be the project's, where other files come and go."""
    tables = (file for file in files_of(path, home) if file == path or file.suffix not in _NOT_TABLES)
    files = sorted(map(str, islice(tables, MAX_HASHED_FILES + 1)))
    if len(files) > MAX_HASHED_FILES:
        return "many"
    return checksum(ascii([(file, file_stamp(file)) for file in files]).encode())
