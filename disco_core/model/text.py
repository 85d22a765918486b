"""Turns the bytes of a user's text file into text, whatever saved it."""

from __future__ import annotations

import codecs
import re

from disco_core.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

# What text in other code pages looks like when read as Windows-1252, and Western text does not.
_GARBLED = re.compile(
    r"[À-ÖØ-öø-ÿ]{4}"  # Cyrillic, Greek, Hebrew, East Asian
    r"|[a-z][ŠŽŸŒÀ-ÖØ-Þ](?![A-Z])|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜”¡-©«¬¯±-³¶¸-¿][a-z]"  # Mac, DOS, Central European
    r"|[ÂÃ][€-™¡-¿]"  # UTF-8, pasted into a file that is not
    r"|\ufffd"
)
_RESAVE = 'Save it as UTF-8 (in Excel, "CSV UTF-8").'


def decode(data: bytes, file: str) -> str:
    """Reads UTF-8, -16 or -32, with or without a byte-order mark, or else Windows-1252.

    Nothing in a file names its code page, so text that is implausible as Windows-1252 is refused.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(
                f"{file}, line {line}: this is not valid {encoding.upper()}. {_RESAVE}"
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text and (garbled := _GARBLED.search(text)):
            line = text.count("\n", 0, garbled.start()) + 1
            raise InputError(
                f'{file}, line {line}: the file is not UTF-8, and "{garbled[0]}" does not look like '
                f"Western European text, so its code page is unclear. {_RESAVE}"
            ) from None
    # DOS ended files with Ctrl-Z, and some exporters still do.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{file} is not a text file. {_RESAVE}")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
