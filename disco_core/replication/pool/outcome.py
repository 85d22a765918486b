"""How a partition's part in an attempt ends, as data that can cross a pipe or ZooKeeper."""

from __future__ import annotations

from typing import Literal, cast

import msgspec

from disco_core.errors import (
    DiscoError,
    error_of,
    kind_of,
)
from disco_core.storage.locations import redact

Ending = Literal["input_error", "model_error", "storage_error", "died", "link_lost", "stopped", "finished"]
"""Where the partitions of an attempt end differently, the first in this order is the cause of the others."""

FAILURES = ("input_error", "model_error", "storage_error")
"""The endings that another attempt would only repeat."""

_MAX_CHARACTERS = 10_000
_ENDINGS = {"worker_lost": "link_lost", "backend_error": "storage_error"}


class Outcome(msgspec.Struct, frozen=True, tag=True):
    ending: Ending
    message: str = ""

    @classmethod
    def of(cls, error: DiscoError) -> Outcome:
        kind = kind_of(error)
        return cls(cast(Ending, _ENDINGS.get(kind, kind)), fit_to_share(str(error), _MAX_CHARACTERS))

    def error(self) -> DiscoError:
        return error_of(self.ending, self.message)


def fit_to_share(text: str, characters: int) -> str:
    """Valid Unicode, with no password from a URL, and without its middle if it is too long."""
    text = redact(text.encode(errors="replace").decode())
    if len(text) <= characters:
        return text
    return f"{text[: characters // 2]} … {text[-characters // 2 :]}"
