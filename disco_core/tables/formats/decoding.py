"""The text in a file's bytes, whatever saved it."""

from __future__ import annotations

import re

from disco_core.errors import InputError

_UNICODE = (
    "ascii",
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-le",
    "utf-32-be",
)
# A table holds a few names. That is too little to tell code pages apart, so only this one is offered.
_WESTERN = "cp1252"
_RESAVE = 'Save it as UTF-8 (in Excel, "CSV UTF-8")'


def decode(data: bytes, file: str, code_page: str | None = None, warnings: list[str] | None = None) -> str:
    """Reads Unicode as what it is, and any other text in `code_page`, or else as Windows-1252.

    In that last case it says so in `warnings`. Raises InputError for what is not text in that encoding.
    """
    import chardet

    data = data.removesuffix(b"\x1a")  # DOS ended files with Ctrl-Z, and some exporters still do.
    found = chardet.detect(
        data, include_encodings=(*_UNICODE, _WESTERN), max_bytes=len(data) + 1, compat_names=False
    )["encoding"]
    if found is None:
        raise InputError(f"{file} holds NUL or other control characters, so it is not text. {_RESAVE}.")
    encoding = found
    if found == _WESTERN and code_page:
        encoding = code_page
    try:
        text = data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file}, line {line}: this is not text in {encoding}. {_RESAVE}.") from None
    if found == _WESTERN and not code_page and warnings is not None:
        warnings.append(_western_notice(file, text))
    if text.startswith("```"):  # Copied from a README or a chat, with its fence.
        text = re.sub(r"^```\w*", "", text, flags=re.MULTILINE)
    return text


def _western_notice(file: str, text: str) -> str:
    """With a cell by which the user can judge the choice."""
    example = ""
    cell = re.search(r'[^\r\n\t,;|"]{0,20}[^\x00-\x7f][^\r\n\t,;|"]{0,20}', text[:1_000_000])
    if cell:
        example = f', which gives "{cell[0].strip()}"'
    return (
        f"{file} is not Unicode, and is read as Windows-1252 (Western European){example}. "
        "If that is wrong, save it as UTF-8."
    )
