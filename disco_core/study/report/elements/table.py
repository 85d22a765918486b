"""A table that fits any screen: where its columns have no room, each row becomes a small block."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from disco_core.study.report.elements.axes import LETTER_PX
from disco_core.study.wording.measures import split_figure

WIDTHS_PX = (320, 440, 560, 700, 820, 950, 9999)
"""The style has a rule for tables that need each of these."""
LONGEST_WORD = 20
"""A longer one, such as a path, may be broken."""
SHOWN_AT_FIRST = 25

_GAP_PX, _STRIP_PX = 12, 200
_NARROW_CELL_PX, _WIDE_CELL_PX = 105, 150
_SHORT_LABEL = 14

Tone = Literal["", "good", "bad", "muted"]
Shape = Literal["bar", "band", "whisker", "dot", "ring", "pin"]


class Mark(NamedTuple):
    """Something in a strip, from `start` to `end` in percent of its width."""

    shape: Shape
    start: float
    end: float
    colour: str
    hint: str = ""


class Strip(NamedTuple):
    """A small picture in a cell. `grid` has the places of its upright lines, and `labels` their texts."""

    marks: Sequence[Mark] = ()
    grid: Sequence[float] = ()
    labels: Sequence[tuple[float, str]] = ()


class Cell(NamedTuple):
    """A text that is more than plain. A `remark` follows it, and takes the `tone` in its place.

    `swatch` is the colour of a square before it, and `style` a class of the page's style.
    """

    text: str = ""
    remark: str = ""
    tone: Tone = ""
    swatch: str = ""
    style: str = ""


class Group(NamedTuple):
    """A heading over the rows that follow."""

    title: str


Entry = str | Cell | Strip


class Column(NamedTuple):
    """A column's heading. `holds` is "text", "number" or "strip"."""

    heading: Cell | Strip
    holds: str
    label: str


class Table(NamedTuple):
    """What `table` makes, ready for its template.

    With less room than `width_px`, each row is a block of cells that are `cell_px` wide.
    """

    title: str
    remark: str
    note: str
    columns: list[Column]
    rows: list[Group | list[Cell | Strip]]
    width_px: int
    cell_px: int
    shown: int
    is_half: bool
    style: str
    kind: str = "table"


def table(
    header: Sequence[Entry],
    rows: Iterable[Group | Sequence[Entry]],
    *,
    title: str = "",
    remark: str = "",
    note: str = "",
    text_columns: Iterable[int] = (0,),
    shown: int = SHOWN_AT_FIRST,
    is_half: bool = False,
    style: str = "",
) -> Table:
    """Rows of texts, of which the first names the row. All but the `text_columns` hold figures.

    A screen folds away the rows after the first `shown`, and print has them all. `remark` follows the title,
    and `note` stands under the table: say there what it leaves out. One that `is_half` shares its line.
    With the `style` "even", its columns are equally wide, and so line up with those of its like.
    """
    body = list(map(_row, rows))
    filled = [row for row in body if not isinstance(row, Group)]
    texts = set(text_columns)
    columns, widths = [], []
    for at, heading in enumerate(map(_cell, header)):
        cells = [row[at] for row in filled]
        holds = "number"
        if any(isinstance(cell, Strip) for cell in cells):
            holds = "strip"
        elif at in texts:
            holds = "text"
        label = ""
        if isinstance(heading, Cell):
            label = heading.text
        columns.append(Column(heading, holds, label))
        widths.append(_least_width(heading, cells, holds))
    if len(body) < shown + 4:  # The button would take as much room.
        shown = len(body)
    width = sum(widths) + _GAP_PX * (len(widths) - 1)
    needed = next((each for each in WIDTHS_PX if each >= width), WIDTHS_PX[-1])
    return Table(title, remark, note, columns, body, needed, _cell_px(columns, widths), shown, is_half, style)


def _cell_px(columns: list[Column], widths: list[float]) -> int:
    """Three abreast on a phone where the figures and their names are short, and else two."""
    pairs = list(zip(columns, widths, strict=True))[1:]
    own = [(column, width) for column, width in pairs if column.holds != "strip"]
    widest = max((width for _, width in own), default=0)
    if any(len(column.label) > _SHORT_LABEL or column.holds == "text" for column, _ in own):
        widest = max(widest, _WIDE_CELL_PX)
    return round(max(widest, _NARROW_CELL_PX))


def _row(row: Group | Sequence[Entry]) -> Group | list[Cell | Strip]:
    if isinstance(row, Group):
        return row
    return list(map(_cell, row))


def _cell(entry: Entry) -> Cell | Strip:
    if isinstance(entry, str):
        return Cell(entry)
    return entry


def _least_width(heading: Cell | Strip, cells: list[Cell | Strip], holds: str) -> float:
    """Text breaks between words, and a figure only before its ± or at a "to"."""
    if holds == "strip":
        return _STRIP_PX
    widest = _width_of(heading, "text")
    for cell in set(cells):
        widest = max(widest, _width_of(cell, holds))
    return widest


def _width_of(cell: Cell | Strip, holds: str) -> float:
    assert isinstance(cell, Cell)
    if holds == "number":
        figure, spread = split_figure(cell.text)
        letters = max(len(spread), *map(len, figure.split(" to ")))
    else:
        longest = max(map(len, cell.text.split()), default=0)
        letters = min(max(longest, len(cell.text) // 4), LONGEST_WORD)  # No cell gets very tall.
    letters = max([letters, *map(len, cell.remark.split())])
    if cell.swatch:
        letters += 2
    return 1.1 * LETTER_PX * letters
