"""Which classes can reach which stations, what holds for them there, and where they go next."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from disco_core.scenario import Sheet

from ..choices import SERVED, WAYS_OUT
from ..laws import by_moments
from .refusals import ROUNDING
from .tables import Tables

_ENDS = ("source", "target")
_IF_BLANK = {"service": "", "patience": "", "baulk_at": "", "priority": 0.0, "target_wait": np.nan}


class Slot(NamedTuple):
    """One class at one station, which goes by its row."""

    station: int
    kind: str


class Turn(NamedTuple):
    """`threshold` is the chance of this turn or an earlier one. `outcome` is the way out that it is for."""

    target: Slot
    probability: float
    threshold: float
    outcome: int


class Paths:
    """`turns` has each slot that a job can reach, in order. Its turns are in the order of their outcomes.

    Jobs come in at `entrances`. Those with their own steps visit `steps`, and go elsewhere only on detours.
    """

    def __init__(self, tables: Tables, entrances: Iterable[Slot], steps: Iterable[Slot]) -> None:
        stations, classes = tables.stations, tables.classes
        self._chooses = stations["choose"] == "shortest"
        self._routes = self._routes_by_source(tables)
        self._of_station = _given(tables, stations)
        places = zip(classes.lookup("station", stations, "station").tolist(), classes["class"], strict=True)
        self._of_class = dict(zip(places, _given(tables, classes), strict=True))

        turns: dict[Slot, list[Turn]] = {}
        self._follow(turns, entrances, range(len(WAYS_OUT)))
        self._follow(turns, steps, range(SERVED + 1, len(WAYS_OUT)))
        self.turns = dict(sorted(turns.items()))

    def settings(self, slot: Slot) -> dict[str, Any]:
        """Each column that `classes` can set, from the first row that gives it."""
        everywhere, here = self._of_class.get((-1, slot.kind), {}), self._of_class.get(slot, {})
        return _IF_BLANK | self._of_station[slot.station] | everywhere | here

    def _routes_by_source(self, tables: Tables) -> dict[tuple[int, str, int], list[tuple[int, str, float]]]:
        """Routes of chance are sorted by name, so that no draw depends on the order of the rows."""
        routes = tables.routes
        origins, targets = (routes.lookup(end, tables.stations, "station").tolist() for end in _ENDS)
        names, becomes, kinds, ways = (routes[name] for name in ("target", "becomes", "class", "when"))
        rows = defaultdict(list)
        for row, origin in enumerate(origins):
            rows[origin, kinds[row], WAYS_OUT.index(ways[row])].append(row)
        for (origin, _, outcome), own in rows.items():
            if not self._is_choice(origin, outcome):
                own.sort(key=lambda row: (names[row], becomes[row]))
        shares = routes["probability"].astype(float).tolist()
        return {key: [(targets[row], becomes[row], shares[row]) for row in own] for key, own in rows.items()}

    def _is_choice(self, station: int, outcome: int) -> bool:
        return outcome == SERVED and bool(self._chooses[station])

    def _follow(self, turns: dict[Slot, list[Turn]], slots: Iterable[Slot], outcomes: range) -> None:
        """Adds these slots, and all that they lead to by these ways out."""
        pending = list(slots)
        while pending:
            slot = pending.pop()
            if slot not in turns:
                turns[slot] = [turn for outcome in outcomes for turn in self._turns_of(slot, outcome)]
                pending += [turn.target for turn in turns[slot]]

    def _turns_of(self, slot: Slot, outcome: int) -> list[Turn]:
        routes = self._routes.get((*slot, outcome)) or self._routes.get((slot.station, "", outcome), [])
        turns, total = [], 0.0
        for target, becomes, share in routes:
            total += share
            if share > 0:
                turns.append(Turn(Slot(target, becomes or slot.kind), share, min(total, 1), outcome))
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
