"""Which classes can reach which stations, what holds for them there, and where they go next."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from disco_core.scenario import Sheet

from ..laws import by_moments
from .refusals import ROUNDING
from .tables import Tables

_IF_BLANK = {"service": "", "patience": "", "baulk_at": "", "priority": 0.0, "target_wait": np.nan}


class Slot(NamedTuple):
    """One class at one station, which goes by its row."""

    station: int
    kind: str


class Turn(NamedTuple):
    """`threshold` is the chance of this turn or an earlier one."""

    target: Slot
    probability: float
    threshold: float


class Paths:
    """`turns` has each slot that a job can reach, in order."""

    def __init__(self, tables: Tables, entrances: Iterable[Slot]) -> None:
        stations, routes, classes = tables.stations, tables.routes, tables.classes
        origins, targets = (routes.lookup(end, stations, "station").tolist() for end in ("source", "target"))
        self._routes = defaultdict(list)
        # In the order of the names, so that nothing depends on the order of the rows.
        rows = zip(routes["target"], routes["becomes"], routes["class"], origins, targets, strict=True)
        for (_, becomes, kind, origin, target), share in sorted(
            zip(rows, routes["probability"], strict=True)
        ):
            self._routes[origin, kind].append((target, becomes, float(share)))
        self._of_station = _given(tables, stations)
        places = zip(classes.lookup("station", stations, "station").tolist(), classes["class"], strict=True)
        self._of_class = dict(zip(places, _given(tables, classes), strict=True))

        turns, pending = dict[Slot, list[Turn]](), list(entrances)
        while pending:
            if (slot := pending.pop()) not in turns:
                turns[slot] = self._turns_of(slot)
                pending += [turn.target for turn in turns[slot]]
        self.turns = dict(sorted(turns.items()))

    def settings(self, slot: Slot) -> dict[str, Any]:
        """Each column that `classes` can set, from the first row that gives it."""
        everywhere, here = self._of_class.get((-1, slot.kind), {}), self._of_class.get(slot, {})
        return _IF_BLANK | self._of_station[slot.station] | everywhere | here

    def _turns_of(self, slot: Slot) -> list[Turn]:
        turns, total = [], 0.0
        for target, becomes, share in self._routes[slot] or self._routes[slot.station, ""]:
            total += share
            if share > 0:
                turns.append(Turn(Slot(target, becomes or slot.kind), share, total))
        if turns and 1 - total <= ROUNDING:
            turns[-1] = turns[-1]._replace(threshold=1.0)
        return turns


def _given(tables: Tables, sheet: Sheet) -> list[dict[str, Any]]:
    """For each row, its cells that are not blank."""
    columns: dict[str, list[Any]] = {
        name: tables.laws(sheet, name).as_texts() if blank == "" else sheet[name].tolist()
        for name, blank in _IF_BLANK.items()
    }
    moments = zip(
        *(sheet[f"service_{part}"].tolist() for part in ("distribution", "mean", "sd")), strict=True
    )
    for row, (name, mean, sd) in enumerate(moments):
        if mean > 0:
            columns["service"][row] = str(by_moments(name or "exponential", mean, sd))
    return [
        {name: cell for name, cell in zip(columns, cells, strict=True) if cell != "" and cell == cell}
        for cells in zip(*columns.values(), strict=True)
    ]
