"""Numbers and times as an experiment file spells them."""

import math
import re

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def positive(value: object) -> float | None:
    """The finite, positive number that `value` spells, if it spells one."""
    try:
        number = float(str(value))
    except ValueError:
        return None
    if 0 < number < math.inf:
        return number
    return None


def seconds(value: object) -> float:
    match = re.fullmatch(r"(.*?)\s*([a-z]+)", str(value).strip())
    if not (match and match[2] in _SECONDS and (number := positive(match[1]))):
        raise ValueError("it must be a time above zero with its unit, such as 30s, 5m or 2h")
    return number * _SECONDS[match[2]]
