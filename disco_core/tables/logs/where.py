"""The conditions of `--where`. They are parsed, and never run as code."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.tables.arrays import Mask, to_numpy
from disco_core.tables.logs.dates import Days
from disco_core.tables.logs.log import DAY_S
from disco_core.tables.logs.moments import Stamps, Times, numbers_in
from disco_core.tables.numbers import Floats
from disco_core.tables.spellings import letters
from disco_core.tables.times import weekday_number

_TOKEN = re.compile(r"""\s*("[^"]*"|'[^']*'|`[^`]*`|[<>=!]=|<>|[<>=(),\[\]]|&&?|\|\|?|[^\s<>=!(),\[\]&|]+)""")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_EQUAL, _UNEQUAL = ("=", "==", "in"), ("!=", "<>")
_AND, _OR = ("and", "&", "&&"), ("or", "|", "||")
_EXAMPLE = "type != internal, or date <= 2026-02-14 and weekday = Mon, Tue"


class Weekdays(NamedTuple):
    """For each row, 0 for Monday and so on."""

    numbers: Floats


Operand: TypeAlias = pa.Array | Times | Weekdays


class Condition:
    """`rows` are those that meet it. `lookup` gives a column by name. Raises InputError for a faulty one."""

    def __init__(self, text: str, lookup: Callable[[str], Operand], days: Days) -> None:
        self._text, self._lookup, self._days = text, lookup, days
        self._tokens: list[str] = _TOKEN.findall(text)
        if "".join("".join(self._tokens).split()) != "".join(text.split()):
            raise self._faulty("it has a sign that means nothing here")
        self.rows = self._either()
        if self._tokens:
            raise self._faulty(f'"{self._tokens[0]}" was not expected')

    def _faulty(self, cause: str) -> InputError:
        return InputError(f'--where "{self._text}": {cause}. Conditions are such as {_EXAMPLE}.')

    def _take(self, *words: str) -> bool:
        if self._tokens and self._tokens[0].lower() in words:
            self._tokens.pop(0)
            return True
        return False

    def _either(self) -> Mask:
        rows = self._both()
        while self._take(*_OR):
            rows = rows | self._both()
        return rows

    def _both(self) -> Mask:
        rows = self._single()
        while self._take(*_AND):
            rows = rows & self._single()
        return rows

    def _single(self) -> Mask:
        if self._take("not"):
            return ~self._single()
        if not self._take("("):
            return self._comparison()
        rows = self._either()
        if not self._take(")"):
            raise self._faulty("a bracket is not closed")
        return rows

    def _comparison(self) -> Mask:
        name = self._phrase(*_COMPARISONS, *_EQUAL, *_UNEQUAL, "not")
        if not name or not self._tokens:
            raise self._faulty("it needs a column, a sign such as = or <, and a value")
        column, is_negated = self._lookup(name), self._take("not")
        sign = "".join(self._tokens[:1]).lower()
        if not self._take(*_COMPARISONS, *_EQUAL, *_UNEQUAL):
            raise self._faulty(f"a sign such as = or < must follow {name}")
        if sign in _COMPARISONS:
            cells, value = self._comparable(column, self._phrase(*_AND, *_OR, ")"))
            return np.asarray(_COMPARISONS[sign](cells, value))
        rows: Mask = np.any([self._equal(column, name, value) for value in self._values()], axis=0)
        if is_negated or sign in _UNEQUAL:
            return ~rows
        return rows

    def _phrase(self, *ends: str) -> str:
        words: list[str] = []
        while self._tokens and not (
            self._tokens[0].lower() in ends and (words or not self._tokens[0].isalpha())
        ):
            words.append(self._tokens.pop(0).strip("\"'`"))
        return " ".join(words)

    def _values(self) -> list[str]:
        is_bracketed = self._take("(", "[")
        values = [self._phrase(*_AND, *_OR, ",", ")", "]")]
        while self._take(","):
            values.append(self._phrase(*_AND, *_OR, ",", ")", "]"))
        if is_bracketed and not self._take(")", "]"):
            raise self._faulty("a bracket is not closed")
        return values

    def _equal(self, column: Operand, name: str, value: str) -> Mask:
        if isinstance(column, Weekdays) and "-" in value:
            first, last = (self._comparable(column, day)[1] for day in value.split("-", 1))
            return np.asarray((column.numbers - first) % 7 <= (last - first) % 7)
        if isinstance(column, Times) and not value:
            return np.isnan(column.values)
        if isinstance(column, Times | Weekdays):
            cells, number = self._comparable(column, value)
            return np.asarray(cells == number)
        encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        is_same = np.array([letters(text) == letters(value) for text in texts])
        is_same |= numbers_in(encoded.dictionary) == numbers_in(pa.array([value]))[0]
        hint = suggestion(value, texts[:1000])
        if not is_same.any() and hint and not value[:1].isdigit():
            raise InputError(f'--where "{self._text}": no row has the {name} "{value}".{hint}')
        rows: Mask = is_same[to_numpy(encoded.indices)]
        return rows

    def _comparable(self, column: Operand, value: str) -> tuple[Floats, float]:
        """The column and the value on one scale. Beside a date, a moment counts as its day."""
        if isinstance(column, Weekdays):
            number = weekday_number(value)
            if number is None:
                raise self._faulty(f'"{value}" is no day of the week')
            return column.numbers, number
        is_dated = isinstance(column, Times) and column.kind in ("moment", "day")
        is_plain = not isinstance(column, Times) or column.kind == "number"
        wanted = Stamps(pa.array([value]), is_dated, is_plain).times(self._days)
        if not isinstance(column, Times) and wanted.kind == "number":
            return numbers_in(column), wanted.values[0]
        if not isinstance(column, Times):
            column = Stamps(column, wanted.kind == "day").times(self._days)
        if np.isnan(wanted.values[0]) or (wanted.kind == "number") != (column.kind == "number"):
            raise self._faulty(f'"{value}" cannot be compared with a column of {column.form}')
        if wanted.kind == "clock":
            return column.values % DAY_S, wanted.values[0]
        if wanted.kind == "day":
            return column.values // DAY_S * DAY_S, wanted.values[0]
        return column.values, wanted.values[0]
