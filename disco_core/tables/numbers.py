"""Numbers as people write them: 1,234.5 or 1.234,5 or 95% or (€ 12).

Each cell is read twice, with a decimal point and with a decimal comma. A cell that allows one reading
is evidence for its mark. A cell that allows two, such as 1,234, follows the evidence.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from disco_core.tables.arrays import Mask, blanks, take, text_array, to_numpy

Floats = NDArray[np.float64]

_FEW_CELLS, _FEW_BYTES = 200, 8192
_SPACE = r"[\s\p{Zs}]*"
_CURRENCY = r"(?:(?:US|[ACR])?\p{Sc}|EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč)"
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_CALL = re.compile(r"^[a-z]{4,}\([a-z\d .,=+-]*\)$")
"""Such as gamma(mean=9, sd=5), which is no number whatever its arguments."""
_MISSING = r"^(?i:na|n/a|nan|null|none|<na>|\\N)$"
DASH = "^[-–—−]$"
_ACCOUNTING_ZERO = rf"^({_CURRENCY}{_SPACE}[-–—−]\?*|[-–—−]\?*{_SPACE}{_CURRENCY})$"
_UNDRESS = (
    (_ACCOUNTING_ZERO, "0"),
    (r"^'|^\+", ""),
    ("[−–]", "-"),
    (rf"^([-(]?){_SPACE}{_CURRENCY}{_SPACE}", r"\1"),
    (rf"{_SPACE}{_CURRENCY}(\)?)$", r"\1"),
    (rf"^\({_SPACE}(.*?){_SPACE}\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (rf"^-{_SPACE}", "-"),
    # An exponent, because 95.1 / 100 is not the float that 0.951 is.
    (rf"{_SPACE}%$", "e-2"),
    (r"[\p{Zs}'’]", " "),
)


@dataclass(frozen=True)
class Readings:
    """A column's values under either decimal mark; NaN where a cell cannot be read so."""

    point: Floats
    comma: Floats
    missing: Mask

    @property
    def unreadable(self) -> Mask:
        """The cells that hold something which is no number under either mark."""
        return np.isnan(self.point) & np.isnan(self.comma) & ~self.missing

    @property
    def evidence(self) -> set[str]:
        """The marks under which alone some cell can be read."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        return {mark for mark, only in ((".", no_comma > no_point), (",", no_point > no_comma)) if only.any()}

    def settle(self, table_evidence: Iterable[str], delimiter: str) -> tuple[Floats, Mask]:
        """The values, and the cells that stay ambiguous. The column's evidence counts before the table's."""
        marks = self.evidence or set(table_evidence)
        point = np.where(np.isnan(self.point), self.comma, self.point)
        comma = np.where(np.isnan(self.comma), self.point, self.comma)
        if marks == {"."} or (not marks and delimiter == ","):
            return point, np.zeros(len(point), bool)
        if marks == {","}:
            return comma, np.zeros(len(point), bool)
        if marks:
            return point, (point < comma) | (point > comma)
        # With no evidence, only the table's customary mark is trusted, and only as a decimal mark.
        usual, other = point, comma
        if delimiter == ";":
            usual, other = comma, point
        return usual, np.abs(usual) > np.abs(other)


def read_numbers(cells: pa.Array, stored_numbers: Mask | None = None) -> Readings:
    """The cells as numbers. `stored_numbers` marks those that a workbook held as numbers, not as text."""
    if not pa.types.is_string(cells.type):
        values = to_numpy(cells).astype(np.float64)
        return Readings(values, values, blanks(cells))
    if len(cells) <= _FEW_CELLS and cells.nbytes <= _FEW_BYTES:
        known = _read_few(tuple(text and _CALL.sub("call()", text) for text in cells.to_pylist()))
        found = Readings(known.point.copy(), known.comma.copy(), known.missing.copy())
    else:
        found = _read_texts(cells)
    if stored_numbers is None:
        return found
    return Readings(found.point, np.where(stored_numbers, found.point, found.comma), found.missing)


@lru_cache(maxsize=256)
def _read_few(texts: tuple[str | None, ...]) -> Readings:
    """Compiling the patterns is most of the work, and a search or a sweep reads the same columns often."""
    rows = np.array([-1 if text is None else row for row, text in enumerate(texts)], np.int64)
    return _read_texts(take(text_array([text or "" for text in texts]), rows))


def _read_texts(cells: pa.Array) -> Readings:
    encoded = cells.dictionary_encode(null_encoding="encode")
    texts, codes = encoded.dictionary, to_numpy(encoded.indices)
    missing = blanks(texts)
    if pc.all(pc.match_substring_regex(texts, _PLAIN)).as_py():
        point = to_numpy(texts.cast(pa.float64()))
    else:
        missing = to_numpy(pc.match_substring_regex(texts, _MISSING), True)
        if pc.any(pc.match_substring_regex(texts, "[０-９]")).as_py():
            texts = pc.utf8_normalize(texts, "NFKC")
        # A dash alone may be a blank. Among amounts of money it is the accounting format's zero.
        if pc.any(pc.match_substring_regex(texts, _CURRENCY)).as_py():
            texts = pc.replace_substring_regex(texts, DASH, "0")
        for pattern, replacement in _UNDRESS:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        point = _read(texts, ".", ",")
    point = point[codes] + 0.0  # -0.0 becomes 0.0.
    comma = _read(texts, ",", ".")[codes] + 0.0
    return Readings(point, comma, missing[codes])


def _read(texts: pa.Array, decimal: str, thousands: str) -> Floats:
    grouped = rf"[1-9]\d{{0,2}}(([{thousands}]\d\d)*([{thousands}]\d{{3}})+|( \d{{3}})+)"  # India: 1,23,456.
    number = rf"^-?(((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"
    valid = pc.match_substring_regex(texts, number)
    plain = pc.replace_substring(
        pc.replace_substring_regex(texts.filter(valid), f"[ {thousands}]", ""), ",", "."
    )
    values = np.full(len(texts), np.nan)
    values[to_numpy(valid, False)] = to_numpy(plain.cast(pa.float64()))
    return values
