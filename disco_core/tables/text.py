"""Users' text: the bytes of a file, whatever saved it, and names, however they are spelt."""

from __future__ import annotations

import codecs
import functools
import re
import unicodedata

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
    r"[^\x00-\x7f\xa0]{3}|[\ufffdƒˆ˜¤¦¨¬¯¸]"  # Cyrillic, Greek, Hebrew, East Asian
    r"|[a-z][ŠŽŸŒÀ-ÖØ-Þ]|[A-Za-z][‚„†‡‰‹›”¡-©«±-³¶¹-¿][a-z]|[a-z][‚¹]|\B£[a-zó]"  # Mac, DOS, Central European
    r"|ì[a-z]|ø[áí]"  # Czech
    r"|[ÂÃÄÅ][^\x00-\x7fÀ-ÿ]"  # UTF-8, in a file that also has bytes that are not
)
_RESAVE = 'Save it as UTF-8 (in Excel, "CSV UTF-8").'


def decode(data: bytes, file: str, code_page: str | None = None) -> str:
    """Reads UTF-8, -16 or -32, with or without a byte-order mark, or else the code page or Windows-1252.

    Nothing in a file names its code page, so text that is implausible as Windows-1252 is refused.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text, garbled = data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError:
        encoding = encoding or code_page
        text = data.decode(encoding or "cp1252", errors="replace")
        garbled = re.search("\ufffd", text) if encoding else _GARBLED.search(text)
    # DOS ended files with Ctrl-Z, and some exporters still do.
    if (zero := text.rstrip("\x1a\0").find("\0")) >= 0:
        raise InputError(
            f"{_place(file, text, zero)}: there is a NUL character, so this is not text. {_RESAVE}"
        )
    if garbled:
        raise InputError(
            f'{_place(file, text, garbled.start())}: the encoding is unclear; "{garbled[0]}" is neither '
            f"{(encoding or 'UTF-8').upper()} nor Western European text. {_RESAVE}"
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if text.startswith("```"):  # Copied from a README or a chat, with its fence.
        text = re.sub(r"^```\w*", "", text, flags=re.MULTILINE)
    return text


@functools.lru_cache(maxsize=4096)
def squash(name: str) -> str:
    """What is left of a name without case, spaces, dashes and underscores: the part that must match."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def _place(file: str, text: str, position: int) -> str:
    breaks = max(text.count(end, 0, position) for end in "\r\n")
    return f"{file}, line {breaks + 1}"


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
