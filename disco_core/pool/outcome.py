"""How a partition's part in an attempt ends, as data that can cross ZooKeeper."""

from __future__ import annotations

from typing import Literal

import msgspec

from disco_core.errors import DiscoError, InputError, ModelError, Stopped, StorageError, WorkerLost
from disco_core.storage.locations import redact

Ending = Literal["input_error", "model_error", "storage_error", "died", "link_lost", "stopped", "finished"]
"""Where the partitions of an attempt end differently, the first in this order is the cause of the others."""

FAILURES: dict[Ending, type[DiscoError]] = {
    "input_error": InputError,
    "model_error": ModelError,
    "storage_error": StorageError,
}
"""The endings that another attempt would only repeat."""

_MAX_CHARACTERS = 10_000


class Outcome(msgspec.Struct, frozen=True, tag=True):
    ending: Ending
    message: str = ""

    @classmethod
    def of(cls, error: DiscoError) -> Outcome:
        kinds: dict[Ending, type[DiscoError]] = {**FAILURES, "stopped": Stopped, "link_lost": WorkerLost}
        ending = next((ending for ending, kind in kinds.items() if isinstance(error, kind)), None)
        return cls(ending or "storage_error", fit_to_share(str(error), _MAX_CHARACTERS))

    def error(self) -> DiscoError:
        return FAILURES.get(self.ending, WorkerLost)(self.message)


def fit_to_share(text: str, characters: int) -> str:
    """Valid Unicode, with no password from a URL, and without its middle if it is too long."""
    text = redact(text.encode(errors="replace").decode())
    return text if len(text) <= characters else f"{text[: characters // 2]} … {text[-characters // 2 :]}"
