"""What a scenario's files cannot say of themselves: the unit of time, the date of epoch 0, the code page."""

from __future__ import annotations

import codecs
from typing import Literal

from msgspec import Struct

from disco_core.errors import InputError
from disco_core.tables.times import UNITS, Timescale

Kind = Literal["text", "number", "integer", "boolean", "label", "duration", "date"]
"""What a column may be declared to hold."""


class Conventions(Struct, frozen=True):
    """The keys `time-unit`, `start` and `encoding` of an experiment, each in its one spelling."""

    time_unit: str | None = None
    start: str | None = None
    encoding: str | None = None

    @classmethod
    def checked(cls, time_unit: object = None, start: object = None, encoding: object = None) -> Conventions:
        """The conventions that a user gave. Raises InputError for a value that means nothing."""
        given = (
            ("time-unit", time_unit, unit_name),
            ("start", start, start_text),
            ("encoding", encoding, codec_name),
        )
        values = {}
        for key, value, spell in given:
            if value is None:
                continue
            try:
                values[key.replace("-", "_")] = spell(value)
            except ValueError as error:
                raise InputError(f'{key} is "{value}"; {error}.') from None
        return cls(**values)


def unit_name(value: object) -> str:
    """The unit of time that a word such as "mins" stands for, or a ValueError."""
    unit = UNITS.get(str(value).strip().lower())
    if unit:
        return unit
    raise ValueError(f"it must be one of {', '.join(dict.fromkeys(UNITS.values()))}")


def start_text(value: object) -> str:
    """A date or a moment in ISO form, or a ValueError."""
    timescale = Timescale(None, None)
    [date] = timescale.dates([str(value).strip()])
    if date:
        return date.replace(tzinfo=timescale.zone).isoformat(" ")
    raise ValueError("it must be a date such as 2026-01-05, or 2026-01-05 08:00")


def codec_name(value: object) -> str:
    """Python's name for an encoding of text, or a ValueError."""
    try:
        b"    ".decode(str(value), "replace")
    except (LookupError, ValueError):
        raise ValueError("it must name a code page, such as cp1250, mac-roman or shift-jis") from None
    return codecs.lookup(str(value)).name
