"""The keys that may run out, and a fan of each one's stock ahead."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from disco_core.model.description import Outlook
from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.risk import Fan, Risk, fans_of, outlook_of
from disco_core.study.analysis.statistics import Floats
from disco_core.study.report.parts.axes import Axis
from disco_core.study.report.parts.charts import Ticks
from disco_core.study.report.parts.timeline import BOX_X, BOX_Y, points

MAX_ROWS, MAX_FANS = 30, 12
_MOST_DATES = 5


class FanChart(NamedTuple):
    """`line` and `band` are SVG point lists. Each of the `receipts` is a place on the line, and its text."""

    key: str
    x: Axis
    y: Axis
    x_ticks: Ticks
    line: str
    band: str
    receipts: list[tuple[Floats, Floats, str]]


class Block(NamedTuple):
    """One variant. Of its `total` keys, `likely` have a chance of at least a half."""

    variant: str
    total: int
    likely: int
    rows: list[Risk]
    charts: list[FanChart]


def risk_blocks(results: Analysis, variants: list[str]) -> list[Block]:
    """A block for each of the variants that looks ahead."""
    blocks = []
    for variant in variants:
        risks, outlook = (
            [each for each in results.risks if each.variant == variant],
            outlook_of(results, variant),
        )
        if not risks or outlook is None:
            continue
        fans = fans_of(results, variant, (each.key for each in risks), MAX_FANS)
        charts = [_chart(key, fan, outlook) for key, fan in fans.items()]
        likely = sum(each.chance >= 0.5 for each in risks)
        blocks.append(Block(variant, len(risks), likely, risks[:MAX_ROWS], charts))
    return blocks


def _chart(key: str, fan: Fan, outlook: Outlook) -> FanChart:
    periods = np.arange(len(fan.median))
    x, y = Axis(periods, *BOX_X, margin=0.01), Axis(np.concatenate([fan.low, fan.high, [0]]), *BOX_Y)
    band = points(x(np.concatenate([periods, periods[::-1]])), y(np.concatenate([fan.high, fan.low[::-1]])))
    x_ticks, labels = x.ticks(), [f"period {period}" for period in periods]
    if len(outlook.dates) >= len(periods):
        labels = outlook.dates
        x_ticks = [(x(period), labels[period]) for period in periods[:: -(-len(periods) // _MOST_DATES)]]
    receipts = [
        (x(period), y(fan.median[period]), f"{quantity:,.6g} due, {labels[period]}")
        for period, quantity in outlook.receipts.get(key, {}).items()
        if period < len(periods)
    ]
    return FanChart(key, x, y, x_ticks, points(x(periods), y(fan.median)), band, receipts)
