"""Puts an experiment's plan, model, tables and results in one file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from disco_core.analysis.results import Results
from disco_core.archives.study import ORIGIN, PLAN, Origin, Study
from disco_core.bundles.archive import bundle_digest, pack_bundle
from disco_core.errors import InputError
from disco_core.model.loading import ModelRef
from disco_core.plan.expecting import FIGURES
from disco_core.plan.plan import planned_at
from disco_core.provenance.stamps import file_stamp
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.records import checksum
from disco_core.storage.sealed import seal

MAX_SIDE_FILE_BYTES = 2**28


def write_archive(results: Results, path: Path) -> tuple[list[str], list[str]]:
    """Returns the files from outside the model's folder that went in, and warnings.

    Raises InputError if nothing has finished, or if the model or what it read has changed since.
    """
    study, experiment, model = Study.of_results(results), results.experiment, results.plan.model
    if stale := results.changed_dependency():
        raise InputError(*stale)
    if not (model.is_code or bundle_digest(model.location) or study.model_folder):
        raise InputError(f"The model {model.location} has changed or gone since it ran. Run it again first.")
    _check_target(path)
    origin, warnings = _origin(study)
    if unfinished := len(results.replications) - len(results.finished()):
        warnings.append(f"{unfinished:,} replications did not finish, and are not in the archive.")
    file = Path(experiment.file)
    is_as_run = file.is_file() and file.stat().st_mtime <= planned_at(results.home, experiment.name)
    if file.is_file() and not is_as_run:
        warnings.append(f"{file} has been edited since it ran. The archive holds the experiment as it ran.")
    if study.model_folder and path.resolve().is_relative_to(study.model_folder) and path.suffix != ".disco":
        warnings.append(f"{path} lies in the model's folder and so changes it. End its name in .disco.")

    def members() -> Iterator[tuple[str, bytes]]:
        yield PLAN, results.plan.to_bytes()
        yield FIGURES, msgspec.json.encode(study.figures)
        yield ORIGIN, msgspec.json.format(msgspec.json.encode(origin))
        if is_as_run:
            yield "experiment.yaml", file.read_bytes()
        yield _model(study, model)
        for key in dict.fromkeys(keys.scenario(job.scenario) for job in results.plan.jobs.values()):
            yield key, study.blob(key)
        for name, member in origin.files.items():
            yield member, Path(name).read_bytes()
        yield from _stored(results)

    try:
        with locked(results.home.lock, shared=True):
            seal(path, members())
    except KeyError as error:
        raise InputError(f"The store has lost {error.args[0]}. Run the experiment again first.") from None
    return list(origin.files), warnings + origin.hazards


def _check_target(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to write the archive in.")
    if path.exists() and path.suffix != ".disco" and not (path.is_file() and _is_archive(path)):
        raise InputError(f"{path} exists and is no archive. Name another file, such as results.disco.")


def _is_archive(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(64)
    return not start or (start.startswith(b"PK") and start[30:].startswith(PLAN.encode()))


def _model(study: Study, model: ModelRef) -> tuple[str, bytes]:
    key = keys.code(model.digest) if model.is_code else keys.bundle(model.digest)
    if not study.model_folder:
        return key, study.blob(key)
    digest, data = pack_bundle(study.model_folder)
    if digest != model.digest:
        raise InputError(f"The model {model.location} changed while it was being archived.")
    return key, data


def _origin(study: Study) -> tuple[Origin, list[str]]:
    files, roots, warnings = {}, [], []
    for name, stamp in study.origin.dependencies.items():
        kind, _, what = name.partition(" ")
        content, _, place = stamp.partition(" ")
        if kind == "module":
            roots.append(place.removesuffix(what).rstrip("/") or "/")
        path = place if kind == "module" else os.path.abspath(what)
        if kind not in ("module", "file") or not os.path.isfile(path):
            continue
        if os.path.getsize(path) > MAX_SIDE_FILE_BYTES or file_stamp(path) != content:
            warnings.append(f"The model read {path}, which is too large for an archive or has changed.")
        else:
            files[path] = f"files/{checksum(os.fsencode(path))[:16]}"
    folder = str(study.model_folder or study.origin.model_folder)
    places = {"working_folder": os.getcwd(), "model_folder": folder, "search_path": [*dict.fromkeys(roots)]}
    return replace(study.origin, files=files, **places), warnings


def _stored(results: Results) -> Iterator[tuple[str, bytes]]:
    for replication in results.finished():
        yield from results.stored_blobs(replication)
