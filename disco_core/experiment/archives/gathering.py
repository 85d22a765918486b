"""Chooses the files that go in an archive: the model's own, and those beside it that it used."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from disco_core.errors import InputError
from disco_core.experiment.archives.study import Origin, Study
from disco_core.model.bundles.archive import pack_bundle
from disco_core.model.bundles.privacy import Privacy, named_files, refuse_private, spelt_secret
from disco_core.model.bundles.selection import Inventory, path_pieces
from disco_core.model.bundles.shipping import spelt_passwords
from disco_core.model.contents import folder_digest
from disco_core.model.copies import copies_folder
from disco_core.model.dependencies.stamps import unseen_use
from disco_core.storage import keys
from disco_core.storage.hashes import file_stamp
from disco_core.storage.records import checksum

MAX_SIDE_FILE_BYTES = 2**28

_LOGIN_FILES = (".netrc", "_netrc")


class Gathered(NamedTuple):
    """`model` is a member of the archive, and `origin.files` name the others. `sources` are all on disk."""

    origin: Origin
    model: tuple[str, bytes]
    sources: list[Path]
    has_private: bool
    warnings: list[str]


class _Used(NamedTuple):
    """A file outside the model's digest that the model read or imported."""

    dependency: str
    path: Path
    stamp: str | None
    root: str | None
    """For a module, the folder on the search path that holds it."""


def gather_files(study: Study, include: Iterable[Path]) -> Gathered:
    """The files of the study's archive. Raises InputError for a private one that `include` does not name."""
    named = named_files(include, study.model_folder)
    permitted = {path.resolve() for path in named}
    used = list(_used_files(study))
    dependencies = dict(study.origin.dependencies)
    side_files = set(named)
    warnings = []
    unnamed_private = {}
    for each in used:
        reason = _why_private(study, each.path)
        if reason and each.path.resolve() not in permitted:
            if _is_only_consulted(study, each):
                dependencies.pop(each.dependency, None)
                warnings.append(f"A library looked at {each.path}, which is left out because {reason}.")
            else:
                unnamed_private[each.path] = reason
        elif each.path.stat().st_size > MAX_SIDE_FILE_BYTES or file_stamp(str(each.path)) != each.stamp:
            warnings.append(f"The model read {each.path}, which is too large for an archive or has changed.")
        else:
            side_files.add(each.path)

    model = study.plan.model
    own_files: list[Path] = []
    bundle = None
    if study.model_folder:
        inventory = Inventory(study.model_folder)
        names, own_private = _own_files(study, inventory, permitted)
        refuse_private(unnamed_private | own_private)
        own_files = [inventory.folder / name for name in names]
        bundle, data = pack_bundle(inventory.folder, names)
        if folder_digest(inventory.folder) != model.digest:
            raise InputError(f"The model {model.location} changed while it was being archived.")
        member = keys.bundle(bundle), data
    else:
        refuse_private(unnamed_private)
        key = keys.bundle(model.digest)
        if model.is_code:
            key = keys.code(model.digest)
        member = key, _stored(study, key)
        if model.is_code:
            _refuse_spelt_passwords(member[1], permitted)

    origin = replace(
        study.origin,
        dependencies=dependencies,
        files={str(path): f"files/{checksum(os.fsencode(path))[:16]}" for path in sorted(side_files)},
        working_folder=os.getcwd(),
        model_folder=str(study.model_folder or study.origin.model_folder),
        search_path=list(dict.fromkeys(each.root for each in used if each.root)),
        bundle=bundle,
    )
    sources = sorted({*own_files, *side_files})
    has_private = any(_why_private(study, path) for path in named)
    return Gathered(origin, member, sources, has_private, warnings)


def _refuse_spelt_passwords(code: bytes, permitted: set[Path]) -> None:
    reasons = {path: why for path, why in spelt_passwords(code).items() if path.resolve() not in permitted}
    refuse_private({path: why for path, why in reasons.items() if path.is_file()})
    if reasons:
        raise InputError(
            "The model's code spells out a password. Read it from the environment, and run it again."
        )


def _stored(study: Study, key: str) -> bytes:
    try:
        return study.blob(key)
    except KeyError:
        raise InputError(f"The store has lost {key}. Run the experiment again first.") from None


def _own_files(study: Study, inventory: Inventory, permitted: set[Path]) -> tuple[list[str], dict[Path, str]]:
    """The files of the model's digest that go, and the needed ones that are private, with the reasons."""
    dependencies = study.origin.dependencies
    needed = inventory.imported | inventory.read_by(dependencies)
    # Results of earlier releases do not say which of these files were read.
    is_followed = any(name.startswith("own ") for name in dependencies) and not unseen_use(dependencies)
    if not is_followed:
        needed |= inventory.mentioned
    needed &= set(inventory.counted)
    allowed = {name for name in inventory.counted if (inventory.folder / name).resolve() in permitted}
    return inventory.select(needed, allowed), inventory.private_among(needed - allowed)


def _used_files(study: Study) -> Iterable[_Used]:
    for name, stamp in study.origin.dependencies.items():
        kind, _, what = name.partition(" ")
        content, _, place = stamp.partition(" ")
        path = Path(os.path.abspath(what))
        found = []
        if kind == "module":
            found = [_Used(name, Path(place), content, place.removesuffix(what).rstrip("/") or "/")]
        elif kind == "file":
            found = [_Used(name, path, content, None)]
        elif kind == "status":
            found = [_Used(name, path, file_stamp(str(path)), None)]
        elif kind == "database":  # What was last written may still be in its log.
            files = (path, Path(f"{path}-wal"))
            found = [
                _Used(name, each, part, None) for each, part in zip(files, stamp.split("+"), strict=False)
            ]
        for used in found:
            if used.path.is_file() and not used.path.is_relative_to(copies_folder()):  # The bundle has those.
                yield used


def _why_private(study: Study, path: Path) -> str | None:
    """Why a file is private, if it is, judged from the nearest folder that it shares with the project."""
    sample = Path(study.plan.experiment.file)
    places = [Path.cwd()]
    if sample.is_file():
        places.append(sample.parent)
    if study.model_folder:
        places.append(study.model_folder)
        sample = next(study.model_folder.glob("model.y*ml"))
    base = max((os.path.commonpath([path.parent, place]) for place in places), key=len)
    privacy = Privacy(Path(base), sample if sample.is_file() else None)
    return privacy.reason(path) or spelt_secret(path)


def _is_only_consulted(study: Study, used: _Used) -> bool:
    """Whether it is a setting of the user or the machine, which neither the code nor a param names."""
    path, home = used.path, Path.home()
    is_users = home in path.parents and path.relative_to(home).parts[0].startswith(".")
    is_setting = is_users or path.is_relative_to("/etc") or path.name in _LOGIN_FILES
    if used.root or not is_setting or path.name == ".env":
        return False
    if study.model_folder and path.is_relative_to(study.model_folder) and path.name not in _LOGIN_FILES:
        return False
    pieces = path_pieces(repr([job.params for job in study.plan.jobs.values()]).encode())
    for name, source in (study.model_files() or {}).items():
        if name.endswith(".py") or study.plan.model.is_code:
            pieces |= path_pieces(source)
    return path.name not in pieces
