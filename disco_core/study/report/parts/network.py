"""The network as a picture of bounded size.

Each tier is a column. A small network gets a named box for each vertex, a larger one a block of squares
for each tier, and in a huge one each square stands for several vertices.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from disco_core.scenario.scenario import Scenario
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.parts.tiers import arrange, flow_of, tiers_of
from disco_core.tables.arrays import Indices

WIDTH = 952
MAX_COLUMNS = 10
MAX_BOXES_HIGH = 36
MAX_SQUARES_HIGH = 50
MAX_CELLS = 2500
MAX_LINKS = 1200
_TOP, _SIDE, _HEADING_WIDTH = 48, 22, 66


class Column(NamedTuple):
    """The heading over one or more tiers, which have `size` vertices."""

    centre: float
    first_tier: int
    last_tier: int
    size: int

    @property
    def title(self) -> str:
        """Such as "Tier 2" or "Tiers 3–4"."""
        if self.first_tier == self.last_tier:
            return f"Tier {self.first_tier}"
        if self.last_tier < 100:
            return f"Tiers {self.first_tier}–{self.last_tier}"
        return f"{self.first_tier}–{self.last_tier}"


class Cell(NamedTuple):
    """The top left corner of a box or a square, and the vertices that it stands for."""

    x: float
    y: float
    vertices: Indices


class Link(NamedTuple):
    """`path` is SVG path data. A link that is not `onward` closes a cycle."""

    path: str
    onward: bool


class Drawing:
    """Where everything goes. `named` tells boxes from squares, and `pool` how many vertices share one."""

    def __init__(self, scenario: Scenario) -> None:
        self.size = len(scenario.tables["vertices"])
        source, target = flow_of(scenario)
        tier = tiers_of(self.size, source, target)
        self.edges = len(source)
        self.tiers = int(tier.max()) + 1
        columns = arrange(tier, tier // math.ceil(self.tiers / MAX_COLUMNS), source, target)

        tallest = max(map(len, columns))
        self.named = tallest <= MAX_BOXES_HIGH
        self.pool = math.ceil(self.size / MAX_CELLS)
        counts = np.ceil(np.array([len(members) for members in columns]) / self.pool)
        lanes = np.ceil(counts / MAX_SQUARES_HIGH)
        rows = np.ceil(counts / lanes)
        if self.named:
            self.cell_width = min(170, 0.72 * WIDTH / len(columns))
            self.cell_height: float = 22
            gap = 6
            if tallest < 10:
                gap = 16
        else:
            self.cell_width = self.cell_height = min(13, 480 / lanes.sum())
            gap = 0
        pitch = self.cell_height + gap
        self.height = _TOP + rows.max() * pitch + _SIDE

        self.columns: list[Column] = []
        self.cells: list[Cell] = []
        self._ports = np.zeros((3, self.size))  # Each vertex's row: its left end, right end and middle.
        centres = _spread(np.maximum(lanes * self.cell_width, _HEADING_WIDTH))
        for members, centre, across, down in zip(columns, centres, lanes.astype(int), rows, strict=True):
            self.columns.append(Column(centre, tier[members[0]] + 1, tier[members[-1]] + 1, len(members)))
            step = pitch
            if across == 1:  # A short column is spread out.
                step *= min(rows.max() / down, 2.5)
            self._place(members, centre, across, step)
        self.links, self.all_links = self._link(source, target, tier)

    def _place(self, members: Indices, centre: float, lanes: int, step: float) -> None:
        row, lane = np.divmod(np.arange(len(members)) // self.pool, lanes)
        middle = (_TOP + self.height - _SIDE) / 2 + (row - row[-1] / 2) * step
        left = centre - lanes * self.cell_width / 2
        self._ports[:, members] = np.broadcast_arrays(left, 2 * centre - left, middle)
        for first in range(0, len(members), self.pool):
            corner = left + lane[first] * self.cell_width, middle[first] - self.cell_height / 2
            self.cells.append(Cell(round(corner[0], 1), round(corner[1], 1), members[first:][: self.pool]))

    def _link(self, source: Indices, target: Indices, tier: Indices) -> tuple[list[Link], bool]:
        """One link for each pair of rows, an even sample if there are too many, and whether these are all."""
        _, port = np.unique(self._ports[0] + 1j * self._ports[2], return_inverse=True)
        _, edges = np.unique(port[source] * self.size + port[target], return_index=True)
        sample = edges[np.random.default_rng(0).permutation(len(edges))[:MAX_LINKS]]
        links = [
            Link(self._path(self._ports[:, start], self._ports[:, end]), bool(tier[start] < tier[end]))
            for start, end in zip(source[sample], target[sample], strict=True)
        ]
        return links, len(sample) == len(edges)

    def _path(self, start: Floats, end: Floats) -> str:
        left, right, y = start
        end_left, end_right, end_y = end
        half = self.cell_height / 2
        if end_left > left:
            # A level link that skips a column arches, or it would seem to end at the box in between.
            skips = any(right < column.centre < end_left for column in self.columns)
            middle = (right + end_left) / 2
            lift = 0.0
            if skips and abs(y - end_y) < 2 * half:
                lift = 4 * half
            points = [right, y, middle, y - lift, middle, end_y - lift, end_left, end_y]
        elif end_left == left and self.named and 0 < end_y - y < 4 * half:
            points = [(left + right) / 2, y + half] * 2 + [(left + right) / 2, end_y - half] * 2
        elif end_left == left:
            if y == end_y:  # A loop.
                y, end_y = y - half / 2, y + half / 2
            points = [right, y, right + _SIDE, y, right + _SIDE, end_y, right, end_y]
        else:
            x, end_x = (left + right) / 2, (end_left + end_right) / 2
            below = max(y, end_y) + half + _SIDE
            points = [x, y + half, x, below, end_x, below, end_x, end_y + half]
        return "M{:.0f} {:.0f}C{:.0f} {:.0f} {:.0f} {:.0f} {:.0f} {:.0f}".format(*points)


def _spread(widths: Floats) -> list[float]:
    """The centres of columns of these widths, with equal gaps between them."""
    if len(widths) == 1:
        return [WIDTH / 2]
    gap = (WIDTH - _SIDE - widths.sum()) / (len(widths) - 1)
    centres: list[float] = np.round(1 + np.cumsum(widths + gap) - gap - widths / 2, 1).tolist()
    return centres
