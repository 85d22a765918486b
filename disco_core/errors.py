"""The failures that disco reports. Each message is fit to show to a user as it is."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from disco_core.masking import mask


class DiscoError(Exception):
    """The base of every error that disco raises. Its message never shows a password."""

    def __init__(self, *messages: object) -> None:
        super().__init__(*(mask(str(message)) for message in messages))


class InputError(DiscoError):
    """Bad input. Each of its `problems` names the file, the place and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems: tuple[str, ...] = self.args

    def __str__(self) -> str:
        return "\n".join(self.problems)


class ModelError(DiscoError):
    """The model broke a rule of the simulation, or raised. Another attempt would fail alike."""


class StorageError(DiscoError):
    """Stored data could not be written or read: a full disk, a damaged file, a newer format."""


class WorkerLost(DiscoError):
    """A worker, or the link to it, is gone. Another attempt resumes from the last checkpoint."""


class Stopped(DiscoError):
    """The replication stopped on request. Running it again resumes from the last checkpoint."""


_KINDS: dict[str, type[DiscoError]] = {
    "input_error": InputError,
    "model_error": ModelError,
    "storage_error": StorageError,
    "worker_lost": WorkerLost,
    "stopped": Stopped,
}


def kind_of(error: BaseException) -> str:
    """The word for an error in results, in stored records and between processes."""
    kinds = (kind for kind, cls in _KINDS.items() if isinstance(error, cls))
    return next(kinds, "storage_error" if isinstance(error, OSError) else "backend_error")


def error_of(kind: str, message: str) -> DiscoError:
    """The error that `kind_of` names so. Any other end of a worker counts as its loss."""
    return _KINDS.get(kind, WorkerLost)(message)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest known word; empty if none is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    if not close:
        return ""
    return f' Did you mean "{close[0]}"?'
