"""Finds the passwords in a text, and hides them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from urllib.parse import unquote

MASK = "***"
PLACEHOLDER = re.compile(r"\*\*\*([0-9a-f]{8})")
"""Stands for a password that a variable holds. The variable's name ends in the same digits."""
VARIABLE_PREFIX = "DISCO_PASSWORD_"

_SHORTEST_TELLING = 4
_SHORTEST_DISTINCT = 8
_WORD = r"(?:password|passwd|(?<![a-z])pwd)"
_KEY = r"[\w-]{0,40}(?:token|secret|(?:api|access|account)[_-]?key|signature)|sig|pass"
_SECRET_NAME = re.compile(
    rf"(.*[\W_])?({_WORD}|authorization|secret|(api|access|auth|secret)[_-]?(key|token))", re.IGNORECASE
)
_QUOTED = r"""\{(?:[^}]|\}\})*\}|'(?:\\.|[^'\\])*'|"[^"]*\""""
# In each, the first group is what comes before the password, and the second is the password.
_FORMS = (
    rf"([?&][\w-]{{0,40}}{_WORD}=|[?&](?:{_KEY})=)([^\s&]+)",  # A query.
    rf"(;\s*(?:{_WORD}|{_KEY})\s*=\s*)({_QUOTED}|[^;\n]+)",  # Server=db;Pwd=two words
    rf"({_WORD}\s*=\s*)({_QUOTED}|[^;=\n]+(?=;)|[^\s;]+)",  # host=db password=word
    r"(%3B(?:password|pwd)%3D)((?:(?!%3B)[^\s&])+)",  # A connection string inside a URL.
    r"(://[^\s:/?]*:)(\S+(?=@)|[^\n/@]+(?=@))",  # scheme://user:password@host
    r"(https?://)([^\s:/?@]+)(?=@[^@/\s]*(?:[/\s]|$))",  # https://token@host
    r"(jdbc:oracle:\w+:\w+/)(\S+)(?=@)",
)


def names_password(key: object) -> bool:
    """Whether a setting of this name, such as `db_password`, holds a password and nothing else."""
    return isinstance(key, str) and bool(_SECRET_NAME.fullmatch(key))


def secrets_in_environment() -> set[str]:
    """The passwords and tokens in this process's variables that are too long to occur by chance."""
    found: set[str] = set()

    def note(password: str) -> str:
        found.add(password)
        return MASK

    for name, value in os.environ.items():
        if name != "PWD" and (names_password(name) or name.endswith("_TOKEN")):
            found.add(value)
        elif "://" in value:
            replace_passwords(value, note)
    return {secret for secret in found if len(secret) >= _SHORTEST_DISTINCT}


def mask(text: str) -> str:
    """A message or a file's text, without what looks like a password or is known to be one."""
    text = replace_passwords(text, lambda password: MASK)
    spellings = set()
    for password in known_passwords().values():
        spellings |= {password, unquote(password), password.strip("'\"{}")}
    for spelling in sorted(spellings, key=len, reverse=True):
        if len(spelling) >= _SHORTEST_TELLING:
            text = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", MASK, text)
    return text


def known_passwords() -> dict[str, str]:
    """Those that this process has, by the name of their variable."""
    names = [name for name in os.environ if name.startswith(VARIABLE_PREFIX)]
    return {name: os.environ[name] for name in names}


def replace_passwords(text: str, replacement: Callable[[str], str]) -> str:
    """The text with `replacement(password)` for each one in a URL or a connection string."""

    def replace(match: re.Match[str]) -> str:
        if PLACEHOLDER.match(match[2]) or match[2].startswith(f"{MASK}&"):  # An earlier form has had it.
            return match[0]
        return match[1] + replacement(match[2])

    if not any(sign in text for sign in "@=%"):
        return text
    for form in _FORMS:
        text = re.sub(form, replace, text, flags=re.IGNORECASE)
    return text
