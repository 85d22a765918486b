"""A folder of experiment files, and what has changed in it."""

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from disco_core.bundles.archive import bundle_digest
from disco_core.errors import DiscoError
from disco_core.home.home import Home
from disco_core.model.contents import model_files
from disco_core.model.loading import locate_model
from disco_core.plan.definition import Experiment
from disco_core.plan.file import load_experiment
from disco_core.storage.records import checksum

SETTLE_S = 5.0
"""A file that changed more recently than this may still be being written."""

_OTHER_FILES = ("model", "dagster", "workspace")


class Version(NamedTuple):
    """An experiment's inputs. `stamp` hashes their times and sizes, and saves reading them for `digest`."""

    stamp: str
    digest: str


class Changes(NamedTuple):
    experiments: list[Experiment]
    problems: list[str]


def scan(folder: Path, home: Home, seen: dict[str, Version]) -> Changes:
    """The experiments whose content differs from that in `seen`, which is brought up to date."""
    changes, by_name = Changes([], []), defaultdict(list)
    for path in _experiment_files(folder):
        try:
            experiment = load_experiment(path)
            by_name[experiment.name].append(experiment)
        except (DiscoError, OSError) as error:
            changes.problems.append(str(error))
    for name, (experiment, *rivals) in by_name.items():
        if rivals:
            files = " and ".join(each.file for each in (experiment, *rivals))
            changes.problems.append(f'{files} are each named "{name}". Give each a name of its own.')
            continue
        before = seen.get(name)
        try:
            if version := _version(experiment, home, before):
                seen[name] = version
                if not before or version.digest != before.digest:
                    changes.experiments.append(experiment)
        except (DiscoError, OSError) as error:
            changes.problems.append(f"{experiment.file}: {error}")
    return changes


def _experiment_files(folder: Path) -> Iterator[Path]:
    for path in sorted([*folder.glob("[!.]*"), *folder.glob("[!.]*/experiment.*")]):
        if path.suffix in (".yaml", ".yml") and path.stem not in _OTHER_FILES:
            yield path


def _version(experiment: Experiment, home: Home, before: Version | None) -> Version | None:
    """None if nothing was touched, or if something is still being written."""
    sources = {variant.scenario for variant in experiment.variants}
    ids = {source for source in sources if not os.path.isabs(source)}
    stored = [each for each in home.scenario_store().list() if each.scenario_id in ids] if ids else []
    # The model is only read, so that half-written code never runs here. A bundle cannot change.
    models = [] if bundle_digest(experiment.model) else [locate_model(experiment.model, None)[0].parent]
    files = [file for source in (*models, *map(Path, sorted(sources - ids))) for file in _files(source)]
    stats = {str(file): file.stat() for file in (Path(experiment.file), *files)}
    if any(abs(time.time() - stat.st_ctime) < SETTLE_S for stat in stats.values()):
        return None
    times = [(file, stat.st_ctime_ns, stat.st_size) for file, stat in stats.items()]
    stamp = checksum(repr((times, stored)).encode())
    if before and stamp == before.stamp:
        return None
    contents = [(str(file), _digest(file)) for file in files]
    return Version(stamp, checksum(experiment.to_bytes() + repr((contents, stored)).encode()))


def _files(path: Path) -> list[Path]:
    return [path / name for name in model_files(path)] if path.is_dir() else [path]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
