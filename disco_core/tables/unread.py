"""Warnings of what a user gave and the model never read, each with the nearest name that it does read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from disco_core.tables.grids import Grid
from disco_core.tables.text import nearest, squash

CLOSE = 0.7
"""The likeness from which one name is taken for a slip of another."""

_MAX_NAMED = 10
_REMARKS = re.compile(
    r"_|(.*[ _.-])?(read[ _-]?me|notes?|comments?|licen[cs]e|changelog)\b"
    r"|(about|info|cover|contents|instructions|help|legend|requirements|expected|results?|outputs?)$",
    re.IGNORECASE,
)


class Unread(NamedTuple):
    """A file or a sheet that no table came from."""

    name: str
    place: str
    is_table: bool
    is_readable: bool = True


def is_remark(name: str) -> bool:
    """Whether a file's or a sheet's name says that it is for people, or is no input."""
    return bool(_REMARKS.match(name))


def is_table(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first rows of a sheet or a text are in columns, as prose is not."""
    widths = [sum(map(bool, row)) for row in rows]
    return sum(width > 1 for width in widths) > 1


def file_opening(file: Path) -> list[list[str]]:
    """The first lines of a text, cut at each delimiter that no space follows."""
    try:
        with file.open("rb") as handle:
            lines = handle.read(10_000).replace(b"\0", b"").decode("latin-1").splitlines()
    except OSError:
        return []
    return [re.split(r"\t|[,;|](?! )", line) for line in lines]


def table_warnings(
    source: str, unread: Sequence[Unread], known: Sequence[str], absent: Sequence[str]
) -> Iterator[str]:
    """Warns of unread tables. The model looked for those that are `known`, and did not get the `absent`."""
    listed = ", ".join(known)
    tables = [
        each for each in unread if each.is_readable and (each.is_table or nearest(each.name, absent, 0.8))
    ]
    for each in tables[:_MAX_NAMED]:
        near = nearest(each.name, known, CLOSE) or nearest(each.name, absent or known)
        yield (
            f"{each.place} is not read, so it has no effect. "
            f'The nearest table that the model reads is "{near}"; all are {listed:.300}. '
            "To keep it there without this warning, start its name with _."
        )
    more = ", ".join(each.name for each in tables[_MAX_NAMED:])
    if more:
        yield f"{source}: these tables are not read either: {more:.300}."
    for each in unread:
        if not each.is_readable and squash(each.name) in map(squash, absent):
            yield f"{each.place} is not read, so it has no effect. Save it as CSV, Parquet or .xlsx."


def column_warnings(grid: Grid, declared: Sequence[str], others: bool) -> Iterator[str]:
    """Warns of unread columns that hold something. With `others`, every column that has a title is read."""
    if not others:
        titles = grid.titles_beside(set(map(squash, declared)))
        if titles:
            listed = ", ".join(f'"{title}"' for title in titles)
            hint = _nearest_columns(grid, titles, declared)
            yield f"{grid.place}: the model ignores these columns: {listed:.300}.{hint}"
    letters = ", ".join(grid.untitled())
    if letters:
        yield f"{grid.place}: these columns have no title, so their cells are ignored: {letters:.100}."


def _nearest_columns(grid: Grid, titles: Sequence[str], declared: Sequence[str]) -> str:
    """A sentence that names the declared column that each title may have been meant for."""
    given = set(map(squash, grid.header))
    absent = [name for name in declared if squash(name) not in given]
    hints = []
    for title in titles[:_MAX_NAMED]:
        near = nearest(title, declared, CLOSE) or nearest(title, absent or declared)
        if near:
            hints.append(f'to "{title:.80}" is "{near}"')
    if not hints:
        return ""
    return f" Of those that it reads, the nearest {', '.join(hints)}."
