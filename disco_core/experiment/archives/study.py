"""An experiment that has run, whether a home or an archive holds it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from disco_core.errors import InputError
from disco_core.model.bundles.archive import bundle_digest, read_bundle, resolve_bundle
from disco_core.model.code.from_code import Shipment
from disco_core.model.contents import folder_digest, model_files
from disco_core.model.dependencies.stamps import Dependencies, merged
from disco_core.model.loading import locate_model
from disco_core.replication.output.totals import ADDITIVE
from disco_core.storage import keys
from disco_core.storage.records import unpack
from disco_core.storage.sealed import Sealed
from disco_core.study.analysis.loading import read_back
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.file import name_problems
from disco_core.study.plan.guard import FIGURES, PLAN, Figures, Values
from disco_core.study.plan.plan import Plan

ORIGIN = "origin.json"


class Origin(msgspec.Struct, frozen=True):
    """Where and on what an experiment ran. Paths are absolute, as they were there.

    `files` are those beside the model that it read or imported, each with the member that holds it.
    """

    environment: dict[str, str]
    dependencies: Dependencies
    hazards: list[str] = []
    working_folder: str = "/"
    model_folder: str = "/model"
    search_path: list[str] = []
    files: dict[str, str] = {}
    bundle: str | None = None
    """The digest of the part of the model's folder that the archive holds, if that is not the model's."""


@dataclass(frozen=True)
class Study:
    """An experiment that has run. `blob` gives the bytes under a key of its store, or raises KeyError."""

    label: str
    plan: Plan
    figures: Figures
    origin: Origin
    blob: Callable[[str], bytes]
    model_folder: Path | None = None
    """In a home: where the model still is, as it was."""

    @classmethod
    def of_results(cls, results: Analysis) -> Study:
        """The study in a home. Raises InputError unless a replication has finished."""
        name, home = results.experiment.name, results.home
        if not results.finished():
            raise InputError(f'No replication of "{name}" has finished in {home.path}. Run it first.')
        origin = Origin(results.environment, merged(results.dependencies), list(results.hazards))
        return cls(name, results.plan, _figures(results), origin, home.blobs.get, _unchanged_folder(results))

    @classmethod
    def of_archive(cls, archive: Sealed) -> Study:
        """The study in an archive. It runs no code, and raises InputError if disco did not write it."""
        with archive.refusing():
            plan = Plan.from_bytes(archive.get(PLAN))
            figures = msgspec.json.decode(archive.get(FIGURES), type=Figures)
            origin = msgspec.json.decode(archive.get(ORIGIN), type=Origin)
            _check(plan, figures, origin)
        return cls(str(archive.path), plan, figures, origin, archive.get)

    def bundled_files(self) -> dict[str, bytes]:
        """The files in the model's bundle, by relative path. Raises KeyError if there is no bundle."""
        digest = self.origin.bundle or self.plan.model.digest
        return read_bundle(digest, self.blob(keys.bundle(digest)))

    def model_files(self) -> dict[str, bytes] | None:
        """The model's files, by relative path; None if they are no longer to be had."""
        model = self.plan.model
        if self.model_folder:
            return {name: (self.model_folder / name).read_bytes() for name in model_files(self.model_folder)}
        with suppress(KeyError):
            if not model.is_code:
                return self.bundled_files()
            texts = unpack("code", 1, self.blob(keys.code(model.digest)), Shipment).texts
            return {os.path.basename(file): text.encode() for file, text in texts.items()}
        return None


def open_study(reference: str, home: Home) -> Study:
    """An archive by its path, or an experiment of the home by its name."""
    if reference in home.experiments() and not Path(reference).is_file():
        return Study.of_results(read_back(Analysis, reference, home))
    if Path(reference).is_file() or reference.endswith(".disco"):
        return Study.of_archive(Sealed(Path(reference)))
    return Study.of_results(read_back(Analysis, reference, home))


def _figures(results: Analysis) -> Figures:
    digests: dict[str, dict[int, str]] = {}
    values: Values = {}
    absent = {metric: 0.0 for metric, kind in results.kinds.items() if kind in ADDITIVE}
    for each in results.finished():
        digests.setdefault(each.variant, {})[each.repno] = each.digest or ""
        for metric, value in sorted((absent | each.metrics).items()):
            if math.isfinite(value):
                values.setdefault(each.variant, {}).setdefault(metric, {})[each.repno] = value
    observed = {
        variant: {metric: results.observed(variant, metric) for metric in own}
        for variant, own in values.items()
    }
    exact = [variant for variant in digests if not results.is_random(variant)]
    return Figures(digests, values, observed, exact)


def _unchanged_folder(results: Analysis) -> Path | None:
    model = results.plan.model
    with suppress(InputError, OSError):
        if not (model.is_code or bundle_digest(model.location)):
            folder = locate_model(resolve_bundle(results.home.blobs, model.location))[0].parent
            if folder_digest(folder) == model.digest:
                return folder
    return None


def _check(plan: Plan, figures: Figures, origin: Origin) -> None:
    """Raises ValueError for whatever would become a path outside the folder that it is meant for."""
    experiment, jobs = plan.experiment, plan.jobs.values()
    problem = next(name_problems(experiment), None)
    if problem:
        raise ValueError(problem)
    names = [variant.name for variant in experiment.variants]
    if not (names and names == list(plan.jobs) and set() < figures.digests.keys() <= plan.jobs.keys()):
        raise ValueError("its variants are not those of its plan")
    numbers = [repno for by_number in figures.digests.values() for repno in by_number]
    if not (numbers and 0 <= min(numbers) <= max(numbers) < experiment.max_replications):
        raise ValueError("its replications are not those of its plan")
    digests = [plan.model.digest, origin.bundle or plan.model.digest, *(job.scenario for job in jobs)]
    digests += [job.carried for job in jobs if job.carried]
    digests += [key.removeprefix(f"{keys.tables()}/") for job in jobs for key in job.varied_keys()]
    if not all(re.fullmatch("[0-9a-f]+", each) for each in digests) or len({job.model for job in jobs}) > 1:
        raise ValueError("its plan does not name its inputs by their digests")
    for path in (origin.working_folder, origin.model_folder, *origin.search_path, *origin.files):
        if not path.startswith("/") or ".." in path.split("/") or "\0" in path:
            raise ValueError(f"the path {path!r} does not stay inside its folder")
