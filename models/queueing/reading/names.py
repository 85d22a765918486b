"""Gives each station, pool and class one spelling, in whatever case and spacing the tables have it."""

from collections import Counter
from collections.abc import Collection

from disco_core.scenario import Sheet
from disco_core.tables.spellings import by_letters, letters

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
    _unify_pools(stations, pools)
    uses = [(arrivals, "class"), (routes, "becomes"), (routes, "class")]
    meant = _meant(_counts([(classes, "class")]), _counts(uses), DEFAULT_CLASS)
    for sheet, column in ((classes, "class"), *uses):
        sheet.respell(column, meant)


def pools_in(cell: str, known: Collection[str]) -> tuple[str, ...]:
    """The pools that a cell lists, each once. A known name stays whole, even with a semicolon or a comma."""
    if cell in known:
        return (cell,)
    separator = ";" if ";" in cell else ","
    names = (name.strip() for name in cell.split(separator))
    return tuple(dict.fromkeys(filter(None, names)))


def bare(name: str) -> str:
    """What a name shares with a likely slip of it."""
    return letters(name).removesuffix(".")


def _unify_pools(stations: Sheet, pools: Sheet) -> None:
    described, uses = _counts([(pools, "pool")]), _counts([(stations, "holds")])
    whole = {letters(name) for name in described}
    listed = {}
    for cell, count in _counts([(stations, "pool")]).items():
        listed[cell] = (cell,) if letters(cell) in whole else pools_in(cell, ())
        uses.update(dict.fromkeys(listed[cell], count))
    meant = _meant(described, uses)
    pools.respell("pool", meant)
    stations.respell("holds", meant)
    cells = {cell: "; ".join(meant.get(name, name) for name in names) for cell, names in listed.items()}
    stations.respell("pool", {cell: text for cell, text in cells.items() if text != cell})


def _meant(descriptions: Counter[str], uses: Counter[str], own: str | None = None) -> dict[str, str]:
    """Spellings stay apart only if several of them are each both described and used, and so mean two things.

    Otherwise all become the model's `own` name, or else the one that is described most, and then used most.
    """
    meant: dict[str, str] = {}
    for spellings in by_letters(sorted({*descriptions, *uses, *filter(None, [own])})).values():
        if sum(name in descriptions and name in uses for name in spellings) > 1:
            continue
        best = max(spellings, key=lambda name: (name == own, descriptions[name], uses[name]))
        meant |= {name: best for name in spellings if name != best}
    return meant


def _counts(places: list[Place]) -> Counter[str]:
    counts = Counter[str]()
    for sheet, column in places:
        if column not in sheet:
            continue
        for each in sheet.columns[column].drop_null().value_counts().to_pylist():
            counts[each["values"]] += each["counts"]
    return counts
