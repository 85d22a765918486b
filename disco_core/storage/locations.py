"""The folders and URLs of stores: what lies under them, and how to show them without their secrets."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

from disco_core.errors import StorageError
from disco_core.masking import mask

_CREDENTIALS = re.compile(r"(?<=://)\S+(?=@)")
_QUERY = re.compile(r"(?<=\?)[^\s=]+=\S*")


def is_remote(location: str | Path) -> bool:
    """Whether it is a URL, and not a folder of this machine."""
    return "://" in str(location).removeprefix("file://")


def key_path(root: str, key: str) -> str:
    """Where a key lies under a store's root. Raises StorageError for one that would lead out of it."""
    if ".." in key.split("/"):
        raise StorageError(f'"{key}" is not a key of the store.')
    return f"{root}/{key.strip('/')}"


def redact(text: str, url: str = "") -> str:
    """Hides the credentials and the query of each URL in `text`, and those of `url` wherever they recur.

    It also hides all that `mask` does.
    """
    parts = [part.partition(":")[2] or part for part in _CREDENTIALS.findall(url)]
    parts += [pair.partition("=")[2] for query in _QUERY.findall(url) for pair in query.split("&")]
    text = _QUERY.sub("***", _CREDENTIALS.sub("***", text))
    for secret in sorted({*parts, *map(unquote, parts)} - {""}, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return mask(text)
