"""Runs an archive's replications again, and says which differ and why they may."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import replace

from disco_core.experiment.archives.changes import side_changes, version_changes
from disco_core.experiment.archives.study import Origin, Study
from disco_core.experiment.aside import home_aside, run_aside
from disco_core.experiment.listener import Listener
from disco_core.model.code.from_code import Shipment
from disco_core.model.dependencies.stamps import EMPTY, has_absolute_paths, merged
from disco_core.replication.inputs import publish_partitioning, publish_scenario
from disco_core.scenario.scenario import Scenario
from disco_core.storage import keys
from disco_core.storage.passwords import passwords_in
from disco_core.storage.records import pack, unpack
from disco_core.storage.sealed import Sealed
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.plan import Plan

_CLOCKS = re.compile(
    rb"\b(time(_ns)?|perf_counter(_ns)?|monotonic(_ns)?|process_time|(utc)?now|today|getpid|urandom|uuid[14])\(\s*\)"
    rb"|\b(environ|getenv|urandom)\b"
)


class Mismatch(msgspec.Struct, frozen=True):
    """A replication with another digest than the archive's, or with an `error` and none."""

    repid: str
    archived: str
    digest: str | None
    error: str | None
    metrics: list[str]


class Reproduction(msgspec.Struct, frozen=True):
    """`causes` are the likely ones, if any replication differs."""

    experiment: str
    reproduced: bool
    replications: int
    mismatches: list[Mismatch]
    causes: list[str]
    results: str
    report: str


def reproduce(
    path: Path,
    home: Home,
    backend: str = "process",
    jobs: int | None = None,
    workers: int | None = None,
    listener: Listener | None = None,
) -> Reproduction:
    """Runs the archive's code in a home of its own inside `home`, with this process's folder set to it.

    Raises InputError, before anything is written, for an archive that is damaged or leads out of that home,
    and for a password that it needs and this process lacks.
    """
    archive = Sealed(path.resolve())
    study = Study.of_archive(archive)
    with archive.refusing():
        files, code, scenarios = _contents(study)
    experiment = study.plan.experiment
    passwords_in([variant.params for variant in experiment.variants])
    with home_aside(home, experiment.name) as own:
        root = own.path / "files"
        with archive.refusing():
            _lay_out(root, study.origin, files)
        if code:
            code = replace(code, path=[str(_within(root, folder)) for folder in code.path])
            code = replace(code, root="")
            if has_absolute_paths(study.origin.dependencies):
                code = replace(code, root=str(root))
            own.blobs.put(keys.code(study.plan.model.digest), pack("code", 1, code))
        digests = {job.carried for job in study.plan.jobs.values() if job.carried}
        if code:
            digests.update(code.arrays)
        with archive.refusing():
            varied = {key for job in study.plan.jobs.values() for key in job.varied_keys()}
            for key in (*map(keys.code, digests), *varied):
                own.blobs.put(key, study.blob(key))
        with _as_it_ran(root, study.origin):
            plan = _plan(study, own, scenarios, workers)
            repids = _repids(study)
            results = run_aside(plan, own, backend, repids, jobs, listener)
    mismatches = list(_mismatches(study, results))
    causes = []
    if mismatches:
        causes = list(_causes(study, results, mismatches))
    places = str(results.latest_folder), str(results.latest_report)
    return Reproduction(experiment.name, not mismatches, len(repids), mismatches, causes, *places)


def _repids(study: Study) -> list[str]:
    """Those of the archive's replications, in the order of a run: by number, and then by variant."""
    pairs = [(variant, repno) for variant, digests in study.figures.digests.items() for repno in digests]
    pairs.sort(key=lambda pair: pair[1])
    return [study.plan.experiment.repid(variant, repno) for variant, repno in pairs]


def _contents(study: Study) -> tuple[dict[str, bytes], Shipment | None, dict[str, Scenario]]:
    """The files by the paths that they had, the code of a model with no folder, and the scenarios."""
    model, code = study.plan.model, None
    files = {path: study.blob(member) for path, member in study.origin.files.items()}
    if model.is_code:
        code = unpack("code", 1, study.blob(keys.code(model.digest)), Shipment)
        if not all(re.fullmatch("[0-9a-f]+", digest) for digest in code.arrays):
            raise ValueError("its code does not name its arrays by their digests")
    else:
        own = study.bundled_files()
        files |= {os.path.join(study.origin.model_folder, name): content for name, content in own.items()}
    digests = {job.scenario for job in study.plan.jobs.values()}
    scenarios = {digest: Scenario.from_bytes(study.blob(keys.scenario(digest))) for digest in digests}
    for digest, scenario in scenarios.items():
        for table in scenario.tables.values():
            table.validate(full=True)
        if Scenario(scenario.simprocs, scenario.tables).digest != digest or scenario.digest != digest:
            raise ValueError("its tables do not match their digest")
    return files, code, scenarios


def _within(root: Path, path: str) -> Path:
    return root / os.path.normpath(f"/{path}").lstrip("/")


def _lay_out(root: Path, origin: Origin, files: dict[str, bytes]) -> None:
    """The files keep their places relative to each other, so that the model finds them."""
    _within(root, origin.working_folder).mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        _within(root, path).parent.mkdir(parents=True, exist_ok=True)
        _within(root, path).write_bytes(content)
    for name, stamp in origin.dependencies.items():
        kind, _, what = name.partition(" ")
        if kind == "exists":
            _stand_in(_within(root, os.path.join(origin.working_folder, what)), stamp)


def _stand_in(path: Path, stamp: str) -> None:
    """Makes an empty file or folder where the model found one to exist, and never read it."""
    if stamp == "folder":
        path.mkdir(parents=True, exist_ok=True)
    elif stamp in ("file", EMPTY):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


@contextmanager
def _as_it_ran(root: Path, origin: Origin) -> Iterator[None]:
    search_path = sys.path[:]
    own = [str(_within(root, folder)) for folder in origin.search_path]
    sys.path[:] = [*own, *map(os.path.abspath, search_path)]
    try:
        with chdir(_within(root, origin.working_folder)):
            yield
    finally:
        sys.path[:] = search_path


def _plan(study: Study, home: Home, scenarios: dict[str, Scenario], workers: int | None) -> Plan:
    """The archive's plan, with nothing that could cut it short or hold it to the machines that it had."""
    plan = study.plan
    location = plan.model.location
    if not plan.model.is_code:
        location = str(_within(home.path / "files", study.origin.model_folder))
    model = open_model(home, location)
    jobs = {}
    for variant, job in plan.jobs.items():
        scenario = scenarios[job.scenario]
        publish_scenario(home.blobs, scenario)
        key, placed = publish_partitioning(home.blobs, model, scenario, workers or 1)
        jobs[variant] = replace(job, model=model.ref, partitioning=key, workers=placed.num_partitions)
    experiment = replace(plan.experiment, time_limit_s=None, resources={}, workers=workers or 1)
    return replace(plan, experiment=experiment, jobs=jobs)


def _mismatches(study: Study, results: Analysis) -> Iterator[Mismatch]:
    for each in results.replications:
        archived = study.figures.digests[each.variant][each.repno]
        if not each.digest:
            yield Mismatch(each.repid, archived, each.digest, each.error or "It did not finish.", [])
        elif each.digest != archived:
            values = study.figures.values.get(each.variant, {})
            then = {metric: own[each.repno] for metric, own in values.items() if each.repno in own}
            metrics = [metric for metric, value in then.items() if each.metrics.get(metric, 0.0) != value]
            yield Mismatch(each.repid, archived, each.digest, None, metrics)


def _causes(study: Study, results: Analysis, mismatches: list[Mismatch]) -> Iterator[str]:
    """What may explain the mismatches, the likeliest first."""
    failed = next((each for each in mismatches if each.error), None)
    if failed:
        yield f"{failed.repid} failed: {failed.error}"
    here = Origin(results.environment, merged(results.dependencies))
    causes = [f"{change[0].upper()}{change[1:]}." for change in side_changes(study.origin, here)]
    causes += dict.fromkeys([*study.origin.hazards, *results.hazards])
    causes += _clock_readings(study)
    versions = version_changes(study.origin, here)
    if versions:
        causes.append(f"It ran on other versions, or another processor: {', '.join(versions)}.")
    yield from causes
    if not (causes or failed):
        yield (
            "The code, the tables and the versions are the same, so the model depends on something else, "
            "such as the clock or unseeded random numbers. disco verify finds the first call that differs."
        )


def _clock_readings(study: Study) -> Iterator[str]:
    """The first line in each of the model's files that reads the clock or the machine."""
    for name, text in sorted((study.model_files() or {}).items()):
        if not (name.endswith(".py") or study.plan.model.is_code):
            continue
        for number, line in enumerate(text.splitlines(), 1):
            match = _CLOCKS.search(line.partition(b"#")[0])
            if match:
                call = match[0].decode()
                yield f"{name}, line {number}: the model reads the clock or its machine, with {call}."
                break
