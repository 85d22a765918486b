"""Keeps the passwords in an experiment's settings out of all that disco stores and shows.

Where settings come in, `conceal` swaps each password for a placeholder such as `***1a2b3c4d`, and puts the
password in this process's variable `DISCO_PASSWORD_1A2B3C4D`, which workers inherit. Plans, jobs, names and
reports only ever see the placeholder. `reveal` swaps it back at the moment when the model is called.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from disco_core.errors import InputError
from disco_core.masking import (
    MASK,
    PLACEHOLDER,
    VARIABLE_PREFIX,
    names_password,
    replace_passwords,
    secrets_in_environment,
)

T = TypeVar("T")

_HASH_ROUNDS = 200_000

_revealed: dict[str, str] = {}
"""The placeholder of each password that this process has revealed."""


def conceal(value: T) -> T:
    """The value with a placeholder for each password in its texts, at any depth. This process keeps them.

    A password is one in a URL or a connection string, or the text under a key such as `db_password`.
    """
    concealed: T = _map_texts(value, _conceal_text)
    return concealed


def reveal(value: T) -> T:
    """The value as it was before `conceal`. Raises InputError if this process lacks one."""
    revealed: T = _map_texts(value, _reveal_text)
    return revealed


def passwords_in(value: object) -> dict[str, str]:
    """Those that `reveal` would put in the value, by the name of their variable. It raises alike."""
    found = {}

    def collect(text: str, key: object) -> str:
        for tag in PLACEHOLDER.findall(text):
            found[_variable_of(tag)] = _password_of(tag, text)
        return text

    _map_texts(value, collect)
    return found


def has_revealed() -> bool:
    """Whether a model in this process may hold a password."""
    return bool(_revealed)


def stand_in_for(value: object) -> str | None:
    """For a text with a revealed password anywhere in it, one that `reveal` turns back; else None."""
    if type(value) is not str:
        return None
    for password in sorted(_revealed, key=len, reverse=True):
        if password in value:
            pieces = [stand_in_for(piece) or piece for piece in value.split(password)]
            return _revealed[password].join(pieces)
    return None


def _map_texts(value: Any, change: Callable[[str, object], str], key: object = None) -> Any:
    """`change` gets each text, and the key that it stands under."""
    if type(value) is str:
        return change(value, key)
    if type(value) is dict:
        return {name: _map_texts(item, change, name) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_map_texts(item, change, key) for item in value)
    return value


def _conceal_text(text: str, key: object) -> str:
    if text and names_password(key):
        return placeholder_for(text)
    return replace_passwords(text, placeholder_for)


def _reveal_text(text: str, key: object) -> str:
    if MASK not in text:
        return text
    return PLACEHOLDER.sub(lambda match: _password_of(match[1], text), text)


def placeholder_for(password: str) -> str:
    """What stands for it from now on. This process keeps the password."""
    if PLACEHOLDER.fullmatch(password):
        return password
    # One form may enclose what another has found.
    password = _reveal_text(password, None)
    tag = slow_hash(password)
    os.environ[_variable_of(tag)] = password
    return MASK + tag


@cache
def slow_hash(password: str) -> str:
    """Eight hex digits that tell one password from another. They are slow to compute, against guessing."""
    return hashlib.pbkdf2_hmac("sha256", os.fsencode(password), b"disco password", _HASH_ROUNDS, 4).hex()


def _variable_of(tag: str) -> str:
    return VARIABLE_PREFIX + tag.upper()


def _password_of(tag: str, text: str) -> str:
    variable = _variable_of(tag)
    if variable not in os.environ:
        for secret in secrets_in_environment():
            if slow_hash(secret) == tag:
                placeholder_for(secret)
    if variable not in os.environ:
        raise InputError(
            f'disco stores no password, and "{text}" needs one. Give it in the variable {variable}, '
            "spelt as it was there."
        )
    password = os.environ[variable]
    if password:
        _revealed[password] = MASK + tag
    return password
