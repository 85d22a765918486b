"""Takes the secrets of URLs out of text that a user will see."""

from __future__ import annotations

import re
from urllib.parse import unquote

_CREDENTIALS = re.compile(r"(?<=://)\S+(?=@)")
_QUERY = re.compile(r"(?<=\?)[^\s=]+=\S*")


def redact(text: str, url: str = "") -> str:
    """Hides the credentials and the query of each URL in `text`, and those of `url` wherever they recur."""
    parts = [part.partition(":")[2] or part for part in _CREDENTIALS.findall(url)]
    parts += [pair.partition("=")[2] for query in _QUERY.findall(url) for pair in query.split("&")]
    text = _QUERY.sub("***", _CREDENTIALS.sub("***", text))
    for secret in sorted({*parts, *map(unquote, parts)} - {""}, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return text
