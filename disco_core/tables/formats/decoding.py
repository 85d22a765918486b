"""The text in a file's bytes, whatever saved it."""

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
_RESAVE = 'Save it as UTF-8 (in Excel, "CSV UTF-8")'


def decode(data: bytes, file: str, code_page: str | None = None, warnings: list[str] | None = None) -> str:
    """Reads UTF-8, -16 or -32, with or without a byte-order mark, or else the code page or Windows-1252.

    Nothing in a file names its code page, so text that is implausible as Windows-1252 is refused. A table,
    whose code page can be stated, passes `warnings`, and hears there if another one is plausible too.
    """
    unicode = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text, is_clean = data.decode(unicode or "utf-8"), True
    except UnicodeDecodeError:
        text, is_clean = data.decode(unicode or code_page or "cp1252", errors="replace"), False
    # DOS ended files with Ctrl-Z, and some exporters still do.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if (zero := text.find("\0")) >= 0:
        raise InputError(
            f"{_place(file, text, zero)}: there is a NUL character, so this is not text. {_RESAVE}."
        )
    if not is_clean and not (unicode or code_page):
        _check_western(data, file, text, warnings)
    elif not is_clean and (bad := text.find("\ufffd")) >= 0:
        raise InputError(f"{_place(file, text, bad)}: this is not text in {unicode or code_page}. {_RESAVE}.")
    if text.startswith("```"):  # Copied from a README or a chat, with its fence.
        text = re.sub(r"^```\w*", "", text, flags=re.MULTILINE)
    return text


def _check_western(data: bytes, file: str, text: str, warnings: list[str] | None) -> None:
    from disco_core.tables.formats.code_pages import not_western, other_readings, samples

    found = samples(data)
    if garbled := next(filter(not_western, found), None):
        likely = other_readings([garbled, *found], share=0.5)[:3]
        hint = f" It may be {' or '.join(map(str, likely))}." if likely else ""
        line = f'"encoding: {likely[0].name if likely else "NAME"}"'
        state = "" if warnings is None else f", or state its code page in the experiment file, with {line}"
        raise InputError(
            f"{_place(file, text, data.find(garbled))}: the encoding is unclear; "
            f'"{garbled.decode("cp1252", "replace"):.40}" is neither UTF-8 nor Western European text.'
            f"{hint} {_RESAVE}{state}."
        )
    if warnings is not None and (others := other_readings(found, share=1)):
        warnings.append(
            f"{file} is read as Western European text, but may hold {others[0]}. {_RESAVE}, or add "
            f'"encoding: cp1252" or "encoding: {others[0].name}" to the experiment file.'
        )


def _place(file: str, text: str, position: int) -> str:
    breaks = max(text.count(end, 0, position) for end in "\r\n")
    return f"{file}, line {breaks + 1}"


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
