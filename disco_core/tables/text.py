"""Users' names, however they are spelt."""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable


@functools.lru_cache(maxsize=4096)
def squash(name: str) -> str:
    """What is left of a name without case, spaces, dashes and underscores: the part that must match."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def nearest(name: str, known: Iterable[str], cutoff: float = 0) -> str | None:
    """The known name that is most like `name`, if its likeness, from 0 to 1, reaches the cutoff.

    A name that holds the other, as "demand_history" holds "demand", is at least fairly like it.
    """

    def likeness(other: str) -> float:
        short, long = sorted((squash(name), squash(other)), key=len)
        ratio = difflib.SequenceMatcher(None, short, long).ratio()
        if len(short) > 3 and short in long:
            return max(ratio, 0.7 + ratio / 10)
        return ratio

    best = max(known, key=likeness, default=None)
    if best is None or likeness(best) < cutoff:
        return None
    return best
