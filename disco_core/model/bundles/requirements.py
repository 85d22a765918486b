"""The packages that a model declares, installed once with uv in a folder of their own.

A process of the model has that folder first on its path, and this Python's packages behind it. So it runs
the very engine, NumPy and numba of its owner, and none of them is ever fetched.
"""

from __future__ import annotations

import re
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from disco_core.errors import InputError
from disco_core.model.contents import folder_digest
from disco_core.storage.cache import cache_folder, make_once
from disco_core.storage.locations import redact
from disco_core.storage.records import checksum

if TYPE_CHECKING:
    from packaging.requirements import Requirement

_ENGINE = (
    *("disco-pipeline", "numpy", "numba", "llvmlite", "pyarrow"),
    *("msgspec", "pydantic", "pydantic-core", "pyyaml"),
)


def missing_packages(folder: Path) -> Path | None:
    """Where the packages of the model in `folder` go; None if this process has all that it declares."""
    lines = _declared(folder)
    requirements = list(map(_parse, lines))
    if all(each and not each.extras and _is_met(each) for each in requirements):
        return None
    # A line that is no plain requirement may refer to any of the model's files, such as a wheel.
    if all(requirements):
        files = None
    else:
        files = folder_digest(folder)
    python = sys.implementation.cache_tag, sysconfig.get_platform(), list(map(_version, _ENGINE))
    packages = cache_folder() / "packages" / checksum(repr((lines, files, python)).encode())[:32]
    if str(packages) in sys.path:
        return None
    return packages


def install_packages(folder: Path) -> Path | None:
    """As `missing_packages`, and installs them if this machine has not yet."""
    packages = missing_packages(folder)
    return packages and make_once(packages, Path.is_dir, lambda draft: _install(folder, draft))


def _declared(folder: Path) -> list[str]:
    file = _requirements_file(folder)
    try:
        text = file.read_text("utf-8-sig")
        if file.suffix == ".toml":
            return list(tomllib.loads(text).get("project", {}).get("dependencies", ()))
    except FileNotFoundError:
        return []
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.splitlines())
    return [line for line in lines if line]


def _requirements_file(folder: Path) -> Path:
    file = folder / "requirements.txt"
    if file.exists():
        return file
    return folder / "pyproject.toml"


def _install(folder: Path, target: Path) -> None:
    file = _requirements_file(folder)
    _check_engine(str(file), _declared(folder))
    try:
        from uv import find_uv_bin
    except ImportError:
        raise InputError(
            f'{file} names packages that uv must install. Run: pip install "disco-pipeline[bundles]"'
        ) from None
    excludes = target / "excludes.txt"
    excludes.write_text("\n".join(_ENGINE))
    command = [find_uv_bin(), "pip", "install", "--quiet", "--color=never", "--compile-bytecode"]
    command += [f"--python={sys.executable}", f"--target={target}", f"--excludes={excludes}", "-r", file.name]
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{file}: uv cannot install these packages.\n{redact(done.stderr).rstrip()}")
    for package in metadata.distributions(path=[str(target)]):
        _check_engine(f"{file}: {package.name} {package.version}", package.requires or ())


def _check_engine(who: str, lines: Iterable[str]) -> None:
    """uv ignores what is asked of an excluded package, so a conflict would otherwise go unseen."""
    from packaging.utils import canonicalize_name

    for each in filter(None, map(_parse, lines)):
        if canonicalize_name(each.name) in _ENGINE and not _is_met(each):
            raise InputError(
                f"{who} needs {each.name}{each.specifier}, but a model shares {each.name} with the engine, "
                f"which has {_version(each.name)}."
            )


def _parse(line: str) -> Requirement | None:
    """None for an option, a path or a URL."""
    from packaging.requirements import InvalidRequirement, Requirement

    try:
        requirement = Requirement(line)
    except InvalidRequirement:
        return None
    if requirement.url or line.endswith((".whl", ".tar.gz", ".zip")):
        return None
    return requirement


def _is_met(requirement: Requirement) -> bool:
    if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
        return True
    version = _version(requirement.name)
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
