"""The names that users give to things, which one table may spell in another case or spacing than the next."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping

_SPACING = re.compile(r"[\s_\u200b\ufeff]+")


def letters(name: str) -> str:
    """A name without its case and spacing. Signs count, so "A", "A+" and "A-" stay apart."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name)).casefold()


def by_letters(names: Iterable[str]) -> dict[str, list[str]]:
    """The distinct spellings of each name, in their order."""
    spellings = defaultdict(list)
    for name in dict.fromkeys(names):
        spellings[letters(name)].append(name)
    return dict(spellings)


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For each name that is spelt in several ways, the rarer spellings with the commonest."""
    meant: dict[str, str] = {}
    for spellings in by_letters(sorted(counts)).values():
        best = max(spellings, key=counts.__getitem__)
        meant |= {name: best for name in spellings if name != best}
    return meant


def respellings(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each unknown name, the known one that differs only in case or spacing, if just one does."""
    spellings = by_letters(known)
    meant = {}
    for name in dict.fromkeys(names):
        fitting = spellings.get(letters(name), [])
        if len(fitting) == 1 and fitting[0] != name:
            meant[name] = fitting[0]
    return meant
