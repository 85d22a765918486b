"""The names of a table's rows, and the rows that the middle of a cell's path selects."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.tables.grids import Grid
from disco_core.tables.spellings import letters
from disco_core.tables.text import squash

_MAX_SUGGESTED_FROM = 10_000


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence with a leading space, which offers the closest known name, or else the first few."""
    names = list(dict.fromkeys(filter(None, known)))[:_MAX_SUGGESTED_FROM]
    word = next((name for name in names if squash(name) == squash(word)), word)
    listed = ", ".join(names[:12]) or "none"
    if len(names) > 12:
        listed += ", …"
    return suggestion(word, names) or f" It has {listed}."


class RowNames:
    """A grid's rows. A row's name is its keys that are not blank, joined by ">".

    A key is a column's name, `a@b` for two columns joined so, or `a|b` for the first that is not blank.
    `position` gives a column's place in the grid, or None. `respelled` has the names that the reader took for
    another spelling.
    """

    def __init__(
        self,
        grid: Grid,
        keys: Sequence[str],
        position: Callable[[str], int | None],
        respelled: Mapping[str, str],
    ) -> None:
        self._grid, self._keys, self._position = grid, keys, position
        self._respelled = respelled

    def select(self, selector: str) -> list[int]:
        """The rows, from 0. A name that no row has selects those that start with it. Raises InputError."""
        name = _tight(selector)
        if selector == "*":
            found = list(range(len(self._grid.rows)))
        elif name in self._by_name:
            found = self._by_name[name]
        elif selector.startswith("[") and selector.endswith("]"):
            found = self._filter(selector[1:-1])
        elif re.fullmatch(r"#\d{1,18}", selector):
            found = (self._grid.rows == int(selector[1:])).nonzero()[0].tolist()
        else:
            found = [row for row, own in enumerate(self._names) if own.startswith(f"{name}>")]
            found = found or self._spelt_otherwise(name)
        if not found:
            raise InputError(f'{self._grid.place} has no row "{selector}".{nearest(selector, self._names)}')
        return found

    def selector(self, row: int) -> str:
        """What selects this row alone: its name, or else its number in the file."""
        name = self._names[row]
        if name not in ("", "*") and self._by_name[name] == [row]:
            return name
        return f"#{self._grid.rows[row]}"

    def _spelt_otherwise(self, name: str) -> list[int]:
        """The rows whose names start with the one spelling that differs only in case or spacing."""
        parts, wanted = name.count(">") + 1, letters(name)
        starts = [">".join(own.split(">")[:parts]) for own in self._names]
        fitting = [start for start in set(starts) if letters(start) == wanted]
        if len(fitting) != 1:
            return []
        return self._by_name.get(fitting[0]) or [
            row for row, start in enumerate(starts) if start == fitting[0]
        ]

    @cached_property
    def _names(self) -> list[str]:
        keys = [self._key(key) for key in self._keys] or [[""] * len(self._grid.rows)]
        return [_tight(">".join(filter(None, parts))) for parts in zip(*keys, strict=True)]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, name in enumerate(self._names):
            rows[name].append(row)
        return dict(rows)

    def _key(self, key: str) -> list[str]:
        if "|" in key:
            choices = zip(*map(self._key, key.split("|")), strict=True)
            return [next(filter(None, texts), "") for texts in choices]
        if "@" in key and self._position(key) is None:
            parts = zip(*map(self._key, key.split("@")), strict=True)
            return ["@".join(filter(None, texts)) for texts in parts]
        position = self._position(key)
        if position is None:
            return [""] * len(self._grid.rows)
        texts = self._grid.columns[position].cast(pa.string()).to_pylist()
        return [self._respelled.get(text, text or "") for text in texts]

    def _filter(self, conditions: str) -> list[int]:
        rows, place = list(range(len(self._grid.rows))), self._grid.place
        for condition in re.split(r",(?=[^,=]+=)", conditions):
            column, sign, wanted = (part.strip() for part in condition.partition("="))
            if not sign:
                raise InputError(f"a filter is [column=value] or [a=x, b=y], and not [{conditions}].")
            if self._position(column) is None:
                raise InputError(f'{place} has no column "{column}".{nearest(column, self._grid.header)}')
            texts, meaning = self._key(column), _meaning(wanted)
            alike = {text for text in set(texts) if _meaning(text) == meaning}
            matching = [row for row in rows if texts[row] in alike]
            if not matching:
                hint = nearest(wanted, (texts[row] for row in rows))
                raise InputError(f'{place} has no row whose {column} is "{wanted}".{hint}')
            rows = matching
        return rows


def _tight(name: str) -> str:
    if " " in name:
        return re.sub(r" *> *", ">", name)
    return name


def _meaning(text: str) -> str | float:
    """North is north, and 2.0 is 2; but 007 is a code."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", text):
        return float(text)
    return text.casefold()
