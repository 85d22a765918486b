"""Numbers with the digits that they deserve, and the round ones that label an axis."""

from __future__ import annotations

import math

Ticks = list[tuple[float, str]]
"""Values on an axis, each with its label."""

MOST_TICKS = 5.5
"""An axis is cut into no more steps than this, so that its labels fit a phone."""

_ABBREVIATIONS = {
    digits: (10 ** (digits // 3 * 3), ("k", "M", "bn")[digits // 3 - 1]) for digits in range(5, 12)
}


def exponent(value: float) -> int:
    """The power of ten of the value's first digit; 0 for 0."""
    if not value:
        return 0
    return math.floor(math.log10(abs(value)))


def number(value: float, place: int) -> str:
    """The value down to the digit that stands for 10 ** place, and at least to its units."""
    if value and (abs(value) >= 1e12 or place < -8):
        decimals = min(max(exponent(value) - place, 0), 5)
        written = f"{value:.{decimals}e}"
    elif -8 <= place < 0:
        written = f"{value:z,.{-place}f}"
    else:
        written = f"{value:z,.0f}"
    return written.replace("-", "−")


def rounded(value: float, half_width: float = 0, digits: int = 4) -> tuple[str, str]:
    """The value and its half-width, with as near to so many digits as shows one or two of the width's.

    The second is empty if there is no width.
    """
    place = min(exponent(value) - digits + 1, 0)
    has_width = abs(value) * 1e-9 < half_width < math.inf  # Anything narrower is rounding error.
    if has_width:
        place = min(max(place, exponent(half_width) - 1), exponent(half_width))
        return number(value, place), number(half_width, place)
    written = number(value, place)
    if "." in written and "e" not in written:
        written = written.rstrip("0").rstrip(".")
    return written, ""


def round_ticks(low: float, high: float, steps: float = MOST_TICKS) -> Ticks:
    """The multiples of a round step from `low` to `high`."""
    least = (high - low) / steps
    sizes = [size * 10.0 ** exponent(least) for size in (1, 2, 5, 10)]
    step = next(size for size in sizes if size >= least)
    scale, suffix = _ABBREVIATIONS.get(exponent(max(-low, high)), (1, ""))
    place = exponent(step / scale * 1.001)
    ticks = []
    for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1):
        label = "0"
        if count:
            label = number(count * step / scale, place) + suffix
        ticks.append((count * step, label))
    return ticks
