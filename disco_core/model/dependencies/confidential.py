"""Which texts in captured code must be stored with a placeholder for a password."""

from __future__ import annotations

import io
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from disco_core.masking import MASK, names_password, replace_passwords, secrets_in_environment
from disco_core.storage.passwords import conceal, placeholder_for

_MOST_PASSWORDS = 32
"""Each costs a slow hash. An object with more is a table of data."""
_LARGEST_RECORD = 1000


class Confidential:
    """The passwords in `params`, at any depth of their objects, and those that the environment holds."""

    def __init__(self, params: Any) -> None:
        self._from_environment = sorted(secrets_in_environment(), key=len, reverse=True)
        finder = _Finder()
        with suppress(Exception):  # The capture will say what cannot be copied.
            finder.dump(params)
        self._concealed = finder.concealed

    def stand_in_for(self, text: str) -> str | None:
        """One that `reveal` turns back. None if the text holds no password."""
        concealed = self._concealed.get(text, text)
        for secret in self._from_environment:
            if secret in concealed:
                concealed = concealed.replace(secret, placeholder_for(secret))
        if concealed == text:
            return None
        return concealed


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(io.BytesIO(), protocol=5, buffer_callback=lambda buffer: None)
        self.concealed: dict[str, str] = {}

    def persistent_id(self, value: Any) -> int | None:
        kind = type(value)
        if kind is FunctionType or issubclass(kind, type | ModuleType):
            return 0  # Code is no setting.
        if len(self.concealed) >= _MOST_PASSWORDS:
            return 0
        if kind is str and _may_hold_password(value):
            self.concealed.setdefault(value, conceal(value))
        elif kind is dict and len(value) <= _LARGEST_RECORD:
            self._note_named(value)
        elif issubclass(kind, tuple) and hasattr(value, "_asdict"):
            self._note_named(value._asdict())
        return None

    def _note_named(self, fields: dict[Any, Any]) -> None:
        for name, value in fields.items():
            if type(value) is str and value and names_password(name):
                self.concealed[value] = placeholder_for(value)


def _may_hold_password(text: str) -> bool:
    return ("://" in text or "=" in text) and replace_passwords(text, lambda password: MASK) != text
