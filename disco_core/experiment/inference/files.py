"""The files that a sensitivity analysis or a calibration leaves in its folder of the home."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from disco_core.experiment.optimization.keeping import contents_of, remove_unchanged
from disco_core.storage.folders import remove_own
from disco_core.storage.hashes import file_stamp

SENSITIVITY, CALIBRATION = "sensitivity", "calibration"
REPORT = "report.html"

_RECORD, _DRAFT = ".written", ".draft"


@contextmanager
def replacing(folder: Path, warnings: list[str]) -> Iterator[Path]:
    """Yields a folder to write in, whose files then take the place of the earlier ones.

    One that the user has edited is kept under another name, and `warnings` hears of that.
    """
    draft = folder / _DRAFT
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    yield draft
    written = _written(folder)
    for name, stamp in written.items():
        if stamp == file_stamp(str(folder / name)):
            (folder / name).unlink()
    contents = contents_of(draft)
    for file in sorted(draft.iterdir()):
        if (folder / file.name).exists():
            kept = (folder / file.name).rename(_free_name(folder / file.name))
            warnings.append(f"{folder / file.name} had been edited, and is now {kept.name}.")
        file.rename(folder / file.name)
    (folder / _RECORD).write_bytes(contents)
    draft.rmdir()


def files_in(folder: Path) -> list[Path]:
    """Those that were written last."""
    return [folder / name for name in _written(folder)]


def remove_files(experiment_folder: Path) -> None:
    """Deletes what the two commands wrote, but for what the user has changed since."""
    for folder in (experiment_folder / SENSITIVITY, experiment_folder / CALIBRATION):
        if not (folder / ".journal").exists():
            continue
        shutil.rmtree(folder / _DRAFT, ignore_errors=True)
        contents = msgspec.json.encode(_written(folder))
        remove_own(folder, r"\.journal|\.lock|\.written")
        remove_unchanged(folder, contents)


def _written(folder: Path) -> dict[str, str]:
    if not (folder / _RECORD).exists():
        return {}
    return msgspec.json.decode((folder / _RECORD).read_bytes(), type=dict[str, str])


def _free_name(file: Path) -> Path:
    names = (file.with_stem(f"{file.stem}-edited-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
