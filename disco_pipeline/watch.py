"""A folder of experiment files, and what has changed in it."""

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from disco_core.errors import DiscoError
from disco_core.model.contents import model_files
from disco_core.model.dependencies.stamps import MIXED, paths_of
from disco_core.replication.inputs import present_of
from disco_core.storage import keys
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.cache import ResultCache
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.inputs.model_files import files_of_model
from disco_core.study.plan.launch import load_launch
from disco_core.study.plan.plan import load_plan
from disco_core.tables.source import split_part
from disco_pipeline.launch import registered_name

SETTLE_S = 5.0
"""A file that changed more recently than this may still be being written."""

_VARIANTS_CHECKED = 8
_OTHER_FILES = ("model", "dagster", "workspace")


class Staleness(NamedTuple):
    """Hashes of what a stale result had used beside its inputs, and of how those things stand now."""

    then: str
    now: str


class Version(NamedTuple):
    """An experiment's inputs. `stamp` hashes their times and sizes, and saves reading them for `digest`."""

    stamp: str
    digest: str
    staleness: Staleness | None = None


_NONE = Version("", "")


class Change(NamedTuple):
    """An experiment to launch. `key` is the same only for the same change."""

    name: str
    file: str
    key: str


class Changes(NamedTuple):
    experiments: list[Change]
    problems: list[str]


def scan(folder: Path, home: Home, seen: dict[str, Version]) -> Changes:
    """The experiments whose content differs from that in `seen`, which is brought up to date.

    `seen` goes by name, and has a file that is broken under its path.
    """
    changes, by_name = Changes([], []), defaultdict(list)
    for path in _experiment_files(folder):
        try:
            experiment = load_experiment(path)
            by_name[experiment.name].append((path, experiment))
        except (DiscoError, OSError) as error:
            changes.problems.append(str(error))
            changes.experiments.extend(_newly_broken(path, str(error), home, seen))
    for name, ((path, experiment), *rivals) in by_name.items():
        if rivals:
            files = " and ".join(each.file for _, each in by_name[name])
            changes.problems.append(f'{files} are each named "{name}". Give each a name of its own.')
            continue
        try:
            changes.experiments.extend(_changed(path, experiment, home, seen))
        except (DiscoError, OSError) as error:
            changes.problems.append(f"{experiment.file}: {error}")
            changes.experiments.extend(_newly_broken(path, str(error), home, seen))
    return changes


def _changed(path: Path, experiment: Experiment, home: Home, seen: dict[str, Version]) -> Iterator[Change]:
    before = seen.get(experiment.name)
    version = _version(experiment, home, before)
    if version is None:
        return
    seen[experiment.name] = version
    broken = seen.pop(str(path), _NONE)
    if not before or version.digest != before.digest or _is_news(version.staleness, before.staleness):
        yield Change(experiment.name, experiment.file, version.stamp + broken.digest)


def _newly_broken(path: Path, problem: str, home: Home, seen: dict[str, Version]) -> Iterator[Change]:
    """A file that has run before is launched all the same, so that its summary turns red with the cause."""
    stamp = checksum(problem.encode(errors="replace"))
    if seen.get(str(path), _NONE).stamp == stamp or not path.exists() or _is_settling(path.stat()):
        return
    key = str(time.time_ns())
    seen[str(path)] = Version(stamp, key)
    name = registered_name(home, str(path))
    if name:
        seen.pop(name, None)  # So that undoing the edit launches it too.
        yield Change(name, str(path.absolute()), key)


def _is_settling(stat: os.stat_result) -> bool:
    return abs(time.time() - stat.st_ctime) < SETTLE_S


def _experiment_files(folder: Path) -> Iterator[Path]:
    for path in sorted([*folder.glob("[!.]*"), *folder.glob("[!.]*/experiment.*")]):
        if path.suffix in (".yaml", ".yml") and path.stem not in _OTHER_FILES:
            yield path


def _version(experiment: Experiment, home: Home, before: Version | None) -> Version | None:
    """None if nothing was touched, or if something is still being written."""
    sources = {variant.scenario for variant in experiment.variants}
    sources = {source for source in sources if not source.startswith(keys.NO_TABLES)}
    ids = {source for source in sources if not os.path.isabs(source)}
    stored = []
    if ids:
        stored = [each for each in home.scenario_store().list() if each.scenario_id in ids]
    paths = [split_part(source)[0] for source in sorted(sources - ids)]
    files = [*files_of_model(experiment.model), *(file for path in paths for file in _files(path))]
    staleness, side_files = _staleness(experiment.name, home, before)
    stats = {str(file): file.stat() for file in (Path(experiment.file), *files, *side_files)}
    if any(map(_is_settling, stats.values())):
        return None
    times = [(file, stat.st_ctime_ns, stat.st_size) for file, stat in stats.items()]
    stamp = checksum(repr((times, stored, staleness)).encode())
    if before and stamp == before.stamp:
        return None
    contents = [(str(file), _digest(file)) for file in files]
    return Version(stamp, checksum(experiment.to_bytes() + repr((contents, stored)).encode()), staleness)


def _staleness(name: str, home: Home, before: Version | None) -> tuple[Staleness | None, list[Path]]:
    """Judges by the first replication of a few variants. Also gives the side files of a stale one."""
    if not home.has_experiment(name):
        return None, []
    plan = load_plan(home, name)
    present = present_of(home.blobs, plan.model)
    cache = ResultCache(plan, home, load_launch(home, name))
    variants = islice(plan.jobs, _VARIANTS_CHECKED)
    results = [next(cache.of_launch(each, 0), None) or cache.earlier(each, 0) for each in variants]
    for used in (result.dependencies for result in results if result):
        difference = MIXED not in used.values() and present.difference(used)
        if difference:
            paths = [path for path in map(Path, paths_of(used)) if path.exists()]
            now = difference, [path.stat().st_ctime_ns for path in paths]
            return Staleness(checksum(repr(used).encode()), checksum(repr(now).encode())), paths
    if before and not all(results):
        return before.staleness, []
    return None, []


def _is_news(staleness: Staleness | None, before: Staleness | None) -> bool:
    """A new result that is stale at once is no news: a model that edits what it reads would run for ever."""
    if staleness and before:
        return staleness.then == before.then and staleness.now != before.now
    return staleness is not None


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return [path / name for name in model_files(path)]
    return [path]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
