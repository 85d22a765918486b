"""Gives each station, pool and class one spelling, in whatever case and spacing the tables have it."""

from collections import Counter

from disco_core.scenario import Sheet
from disco_core.tables.spellings import by_letters

from ..choices import DEFAULT_CLASS

Place = tuple[Sheet, str]
"""A table and one of its columns."""


def unify_names(stations: Sheet, classes: Sheet, arrivals: Sheet, pools: Sheet, routes: Sheet) -> None:
    """Changes the sheets, and rejects the cells that name no station."""
    for sheet, column in (
        (arrivals, "station"),
        (routes, "source"),
        (routes, "target"),
        (classes, "station"),
    ):
        sheet.lookup(column, stations, "station")
    _unify((pools, "pool"), [(stations, "pool")])
    _unify((classes, "class"), [(arrivals, "class"), (routes, "becomes"), (routes, "class")], DEFAULT_CLASS)


def _unify(described: Place, used: list[Place], own: str | None = None) -> None:
    """Spellings stay apart only if several of them are each both described and used, and so mean two things.

    Otherwise all become the model's `own` name, or else the one that is described most, and then used most.
    """
    descriptions, uses = _counts([described]), _counts(used)
    meant: dict[str, str] = {}
    for spellings in by_letters(sorted({*descriptions, *uses, *filter(None, [own])})).values():
        if sum(name in descriptions and name in uses for name in spellings) > 1:
            continue
        best = max(spellings, key=lambda name: (name == own, descriptions[name], uses[name]))
        meant |= {name: best for name in spellings if name != best}
    for sheet, column in (described, *used):
        sheet.respell(column, meant)


def _counts(places: list[Place]) -> Counter[str]:
    counts = Counter[str]()
    for sheet, column in places:
        for each in sheet.columns[column].drop_null().value_counts().to_pylist():
            counts[each["values"]] += each["counts"]
    return counts
