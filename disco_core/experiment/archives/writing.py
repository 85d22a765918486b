"""Puts an experiment's plan, model, tables and results in one file."""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.experiment.archives.gathering import gather_files
from disco_core.experiment.archives.study import ORIGIN, Study
from disco_core.masking import mask
from disco_core.model.bundles.archive import bundle_digest
from disco_core.model.bundles.shipping import code_keys
from disco_core.storage import keys
from disco_core.storage.locks import locked
from disco_core.storage.passwords import conceal
from disco_core.storage.sealed import seal
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.guard import FIGURES, PLAN
from disco_core.study.plan.plan import Plan, planned_at
from disco_core.tables.source import split_part


def write_archive(results: Analysis, path: Path, include: Iterable[Path] = ()) -> tuple[list[str], list[str]]:
    """Writes the archive. Returns the files from outside the model's digest that went in, and warnings.

    Raises InputError if nothing has finished, if the model or what it read has changed since, or if it needs
    a private file that `include` does not name.
    """
    study = Study.of_results(results)
    experiment, model = results.experiment, results.plan.model
    with suppress(InputError):  # So that they are known, and masked in the copy of the file.
        require_passwords(experiment)
    stale = results.changed_dependency()
    if stale:
        raise InputError(*stale)
    if not (model.is_code or bundle_digest(model.location) or study.model_folder):
        raise InputError(f"The model {model.location} has changed or gone since it ran. Run it again first.")
    _check_target(path)
    files = gather_files(study, include)
    origin, warnings = files.origin, files.warnings
    unfinished = len(results.replications) - results.finished_count
    if unfinished:
        warnings.append(f"{unfinished:,} replications did not finish, and are not in the archive.")
    file = Path(experiment.file)
    is_as_run = file.is_file() and file.stat().st_mtime <= planned_at(results.home, experiment.name)
    if file.is_file() and not is_as_run:
        warnings.append(f"{file} has been edited since it ran. The archive holds the experiment as it ran.")
    if study.model_folder and path.resolve().is_relative_to(study.model_folder) and path.suffix != ".disco":
        warnings.append(f"{path} lies in the model's folder and so changes it. End its name in .disco.")

    def members() -> Iterator[tuple[str, bytes]]:
        yield PLAN, _without_passwords(results.plan).to_bytes()
        yield FIGURES, msgspec.json.encode(study.figures)
        yield ORIGIN, msgspec.json.format(msgspec.json.encode(origin))
        if is_as_run:
            yield "experiment.yaml", _masked(file)
        yield files.model
        if model.is_code:
            _, *arrays = code_keys(study.blob, model.digest)
            for key in arrays:
                yield key, study.blob(key)
        for carried in {job.carried for job in results.plan.jobs.values() if job.carried}:
            yield keys.code(carried), study.blob(keys.code(carried))
        for key in dict.fromkeys(keys.scenario(job.scenario) for job in results.plan.jobs.values()):
            yield key, study.blob(key)
        for key in sorted({key for job in results.plan.jobs.values() for key in job.varied_keys()}):
            yield key, study.blob(key)
        for name, member in origin.files.items():
            yield member, Path(name).read_bytes()
        yield from _stored(results)

    scenarios = [split_part(each.scenario)[0] for each in experiment.variants if os.path.isabs(each.scenario)]
    is_public = not files.has_private and _is_public({file, *files.sources, *scenarios})
    try:
        with locked(results.home.lock, shared=True):
            seal(path, members(), is_public)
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


def _without_passwords(plan: Plan) -> Plan:
    """The plan with its passwords concealed. Only a plan that an earlier release stored has any."""
    variants = tuple(replace(each, params=conceal(each.params)) for each in plan.experiment.variants)
    jobs = {name: replace(job, params=conceal(job.params)) for name, job in plan.jobs.items()}
    experiment = replace(plan.experiment, variants=variants)
    return replace(plan, experiment=experiment, jobs=jobs, changes=conceal(plan.changes))


def _masked(file: Path) -> bytes:
    """An experiment file for people to read. It stays as it was saved, unless it holds a password."""
    data = file.read_bytes()
    encoding = json.detect_encoding(data)
    text = data.decode(encoding, errors="replace")
    masked = mask(text)
    if masked == text:
        return data
    return masked.encode(encoding)


def _is_public(sources: Iterable[Path]) -> bool:
    """Whether every user of this machine may read each of these files, and the files in these folders."""
    paths = []
    for source in sources:
        paths.append(source)
        if source.is_dir():
            paths += source.glob("[!.]*")
    return all(path.stat().st_mode & stat.S_IROTH for path in paths if path.exists())


def _stored(results: Analysis) -> Iterator[tuple[str, bytes]]:
    for replication in results.finished():
        yield from results.stored_blobs(replication)
