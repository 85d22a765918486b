"""Lists, counts and long names, as parts of a sentence."""

from __future__ import annotations

from collections.abc import Sequence


def listing(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def first_few(words: Sequence[str], most: int = 5) -> str:
    """Such as "a, b, c and 12 more"."""
    named = ", ".join(words[:most])
    if len(words) > most:
        return f"{named} and {len(words) - most:,} more"
    return named


def clauses(parts: Sequence[str], most: int) -> str:
    """Such as "a; b; and 12 more", for parts that may hold commas."""
    named = "; ".join(parts[:most])
    if len(parts) > most:
        return f"{named}; and {len(parts) - most:,} more"
    return named


def sentences(*parts: str | None) -> str:
    """Those that are not empty, one after the other."""
    return " ".join(filter(None, parts))


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 variant" or "1,200 variants"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def capital(text: str) -> str:
    """The text as the start of a sentence."""
    return text[:1].upper() + text[1:]


def elide(name: str, length: int) -> str:
    """Cuts the middle out of a long name, since generated names tend to differ at their ends."""
    if len(name) <= length:
        return name
    return f"{name[: length // 2]}…{name[len(name) - (length - 1) // 2 :]}"
