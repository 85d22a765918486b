"""The tables that a setting of cells leaves alone. They are typed once, for all such settings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

from disco_core.tables.columns import Column
from disco_core.tables.sheets import Sheet
from disco_core.tables.source import Source


class Question(NamedTuple):
    """All that the meaning of a table's cells depends on, beside the cells.

    The tables that were read before it set the `timescale` and the decimal `marks`.
    """

    columns: list[Column]
    others: bool
    is_from_user: bool
    timescale: dict[str, Any]
    marks: dict[str, set[str]]

    @classmethod
    def of(cls, source: Source, columns: Sequence[Column], others: bool) -> Question:
        """What the source is about to be asked."""
        timescale, marks = dict(vars(source.timescale)), _copied(source._findings._marks)
        return cls(list(columns), others, source.is_from_user, timescale, marks)


class TypedTable:
    """A sheet that had no problems, and all that its reading left in the source.

    `warnings` and `doubts` count those that the source had before.
    """

    def __init__(self, source: Source, question: Question, sheet: Sheet, warnings: int, doubts: int) -> None:
        self.question = question
        self._sheet = _sheet_for(source, sheet)
        self._warnings = source.warnings[warnings:]
        self._doubts = source._findings.doubts[doubts:]
        self._timescale = dict(vars(source.timescale))
        self._marks = _copied(source._findings._marks)

    def read_into(self, source: Source) -> Sheet:
        """Does to the source what reading the table would, and returns a sheet of its own."""
        source.warnings += self._warnings
        source._findings.doubts += self._doubts
        source._findings._marks = _copied(self._marks)
        vars(source.timescale).update(self._timescale)
        return _sheet_for(source, self._sheet)


def _copied(marks: dict[str, set[str]]) -> dict[str, set[str]]:
    return {delimiter: set(own) for delimiter, own in marks.items()}


def _sheet_for(source: Source, sheet: Sheet) -> Sheet:
    """A copy that a reader may change, and whose problems go to this source. Its arrays cannot change."""
    own = copy.copy(sheet)
    for name, value in vars(sheet).items():
        if isinstance(value, dict) and name != "_arrays":  # That only spares converting a column again.
            setattr(own, name, dict(value))
    own._problems, own._timescale, own._rejected = source.problems, source.timescale, {}
    return own
