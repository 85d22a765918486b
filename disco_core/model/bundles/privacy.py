"""Which files must not leave this machine unasked: hidden and private ones."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path

from disco_core.errors import InputError
from disco_core.model.contents import is_foreign

_PRIVATE_NAMES = (
    *("id_rsa*", "id_dsa*", "id_ecdsa*", "id_ed25519*", "kubeconfig", "netrc", "_netrc", "pgpass*"),
    *("*.pem", "*.key", "*.p12", "*.pfx", "*.ppk", "*.jks", "*.keystore", "*.keytab", "*.kdbx"),
    *("*.env", "*.tfvars", "*.tfstate", "token.json", "token.txt", "client_secret*", "service?account*.json"),
    *("credentials", "credentials.*", "*[_-]credentials.*", "secrets", "secret.*", "secrets.*"),
    *("password.*", "passwords.*"),
)
_SECRET_NAME = r"(?:(?i:password|passwd|secret(?:_key)?|(?:api|access|private)[_-]?key)|_TOKEN|[_-]token)"
_URL_PASSWORD = r"://[^\s:/?]*:[^\s/@{}$%<*]+@"
_STORED_URL_PASSWORD = rb"[a-z]{2}://[\w.-]*:[\w!#&+,.;=^~-]+@\w"
_QUOTED_SECRET = rf"""{_SECRET_NAME}["']?\s*(?:: str )?[:=]\s*["'][^\s"'{{}}$<*]{{6,}}["']"""
_BARE_SECRET = rf"""{_SECRET_NAME} *[:=] *[^\s"'{{}}$<*]{{6,}}\s"""
_SECRETS_BY_SUFFIX = {
    **dict.fromkeys((".py", ".json", ".toml", ".r"), (_URL_PASSWORD, _QUOTED_SECRET)),
    **dict.fromkeys(
        (".yml", ".yaml", ".ini", ".cfg", ".conf", ".sh"), (_URL_PASSWORD, _QUOTED_SECRET, _BARE_SECRET)
    ),
}
_SEARCHED_CHARACTERS = 2**18
_SYSTEM_FOLDERS = ("/etc", "/private/etc", "/run/secrets", "/var/run/secrets")
_READ_BY_OTHERS = stat.S_IRGRP | stat.S_IROTH


class Privacy:
    """Judges the paths under `base`, whose own name and place say nothing about them.

    `sample` is a file that is meant to travel, such as model.yml. If only its owner can read that too, as
    under a strict umask, a mode marks no file as private.
    """

    def __init__(self, base: Path, sample: Path | None) -> None:
        self._base = base
        self._real_bases = [base.resolve()]
        self._do_modes_count = sample is None or not _is_owners_alone(sample)
        if sample and sample.parent == base:  # In a mounted folder, every file may be a link.
            self._real_bases.insert(0, sample.resolve().parent)

    def reason(self, path: Path) -> str | None:
        """Why a file or a folder is private, such as "it is hidden"; None if it is not."""
        real = Path(os.path.realpath(path))
        real_base = next((base for base in self._real_bases if real.is_relative_to(base)), None)
        if real_base is None:
            return "it lies behind a link that leaves the folder"
        return self._reason_below(self._base, path) or self._reason_below(real_base, real)

    def _reason_below(self, base: Path, path: Path) -> str | None:
        step = base
        for name in path.relative_to(base).parts:
            step /= name
            subject = "it"
            if step != path:
                subject = f"its folder {name}"
            if name.startswith("."):
                return f"{subject} is hidden"
            if any(fnmatchcase(name.lower(), pattern) for pattern in _PRIVATE_NAMES):
                return f"{subject} is named like a secret"
            if str(step) in _SYSTEM_FOLDERS:
                return "it is a setting of this machine"
            if self._do_modes_count and step != Path.home() and _is_owners_alone(step):
                return f"{subject} can be read by its owner alone"
        return None


def spelt_secret(path: Path) -> str | None:
    """For source or settings with a password written in them, a reason that gives its line; else None."""
    patterns = _SECRETS_BY_SUFFIX.get(path.suffix.lower())
    if not patterns or not path.is_file():
        return None
    with path.open(errors="replace") as file:
        return _line_with(patterns, file.read(_SEARCHED_CHARACTERS) + "\n")


def spelt_in_code(excerpts: dict[str, str], captured: bytes) -> dict[Path, str]:
    """As `spelt_secret`, for the lines of shipped code by their file, and for the variables that it took."""
    reasons = {Path(file): _line_with(_SECRETS_BY_SUFFIX[".py"], text) for file, text in excerpts.items()}
    found = {path: reason for path, reason in reasons.items() if reason}
    if reasons and not found and re.search(_STORED_URL_PASSWORD, captured):
        found[min(reasons)] = "a variable that it names spells out a password"
    return found


def _line_with(patterns: Iterable[str], text: str) -> str | None:
    match = re.search("|".join(patterns), text)
    if match is None:
        return None
    line = text.count("\n", 0, match.start()) + 1
    return f"its line {line} spells out a password"


def named_files(include: Iterable[Path], folder: Path | None) -> set[Path]:
    """The files that `--include` names, as absolute paths. A path may also start from the model's `folder`.

    A folder stands for its files, but for those that are private within it. Raises InputError for a path
    that does not exist.
    """
    files = set()
    for given in include:
        path = given.expanduser()
        if folder and not path.exists():
            path = folder / path
        path = Path(os.path.abspath(path))
        if path.is_file():
            files.add(path)
        elif path.is_dir():
            files |= _files_in(path)
        else:
            raise InputError(f"--include {given}: there is no such file or folder.")
    return files


def refuse_private(reasons: dict[Path, str]) -> None:
    """Raises InputError if there is any file that the model needs and that must not leave unasked."""
    if reasons:
        raise InputError(
            *(
                f"The model needs {path}, but {reason}. To hand it on all the same, add: --include {path}"
                for path, reason in sorted(reasons.items())
            )
        )


def _files_in(folder: Path) -> set[Path]:
    privacy, files = Privacy(folder, folder), set()
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_foreign(Path(parent, name))]
        files |= {Path(parent, name) for name in names}
    return {path for path in files if path.is_file() and not privacy.reason(path)}


def _is_owners_alone(path: Path) -> bool:
    try:
        return not path.stat().st_mode & _READ_BY_OTHERS
    except OSError:
        return False
