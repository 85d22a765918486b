"""The keys that may run out, and a fan of each one's stock ahead."""

from __future__ import annotations

from contextlib import suppress
from datetime import date

import numpy as np

from disco_core.model.description import Outlook
from disco_core.study.analysis.risk import Fan, Risk, fans_of, outlook_of
from disco_core.study.report.elements.chart import Chart, Line, Point, Rule, chart
from disco_core.study.report.elements.frame import Block, Section, Text
from disco_core.study.report.elements.table import Cell, Entry, Table, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings
from disco_core.study.report.trouble import first_shortage
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.measures import Measure

_MOST_ROWS, _MOST_FANS = 200, 12
_UNITS = Measure("units")
_NOTE = (
    "The likeliest first, with the 95% range of each chance. The date is the median of the first shortage, "
    "where there is one. Units short are a mean. The order is what the policy places in the first period."
)
_FANS_NOTE = "Stock ahead: the median, in the range of 90% of the replications. A ring is an order due."
_UNITS_BY_DAYS = {1: "day", 7: "week"} | dict.fromkeys(range(28, 32), "month")


def risk_section(standings: Standings) -> Section:
    """A list for each variant that is shown and looks ahead, and charts that hold them all."""
    figures, results = standings.figures, standings.figures.results
    risks = {name: [each for each in results.risks if each.variant == name] for name in standings.colours}
    risks = {name: own for name, own in risks.items() if own}
    blocks: list[Block] = [_list(figures, name, own) for name, own in risks.items()]
    likeliest = sorted((each for own in risks.values() for each in own), key=lambda each: -each.chance)
    keys = list(dict.fromkeys(each.key for each in likeliest))
    fans = {name: fans_of(results, name, keys, _MOST_FANS) for name in risks}
    drawn = [key for key in keys if any(key in own for own in fans.values())][:_MOST_FANS]
    if drawn:
        note = _FANS_NOTE
        if len(drawn) < len(keys):
            note += f" These are {len(drawn)} of the {len(keys):,}."
        blocks.append(Text(note, "note"))
    for key in drawn:
        blocks.append(_fans(standings, key, {name: own[key] for name, own in fans.items() if key in own}))
    return Section("What may run out", blocks, f"{_NOTE} {standings.left_out()}".rstrip(), "risk")


def _list(figures: Figures, variant: str, risks: list[Risk]) -> Table:
    rows = [_row(figures, each) for each in risks[:_MOST_ROWS]]
    title, remark = f"{sum(each.chance >= 0.5 for each in risks):,} of {len(risks):,} at 50% or more", ""
    if len(figures.variants) > 1:
        title, remark = figures.name(variant), title
    note = ""
    if risks[_MOST_ROWS:]:
        note = f"{len(risks) - _MOST_ROWS:,} more are left out; disco results --view risk has them."
    header = ["", "Chance of running out", "Likely from", "Units short", "Order now"]
    return table(header, rows, title=title, remark=remark, note=note, style="even")


def _row(figures: Figures, risk: Risk) -> list[Entry]:
    spread = ""
    if risk.low is not None and risk.high is not None and risk.low < risk.high:
        spread = f"({100 * risk.low:.0f} to {100 * risk.high:.0f})"
    chance = Cell(f"{risk.chance:.0%}", spread)
    return [
        risk.key,
        chance,
        first_shortage(figures, risk),
        f"{risk.units_short:,.1f}",
        f"{risk.order_now:,.1f}",
    ]


def _fans(standings: Standings, key: str, fans: dict[str, Fan]) -> Chart:
    figures = standings.figures
    lines, receipts = [], []
    for variant, fan in fans.items():
        outlook, colour = outlook_of(figures.results, variant), standings.colours[variant]
        assert outlook
        periods = np.arange(len(fan.median))
        lines.append(Line(figures.name(variant), periods, fan.median, fan.low, fan.high, colour=colour))
        dates = dict(enumerate(outlook.dates))
        for period, quantity in outlook.receipts.get(key, {}).items():
            if period < len(periods):
                hint = f"{quantity:,.6g} due, {dates.get(period, f'period {period}')}"
                receipts.append(
                    Point("", period, fan.median[period], colour=colour, is_hollow=True, hint=hint)
                )
    assert outlook
    ends = -0.02 * len(periods), 1.02 * len(periods) - 1
    calendar = _calendar(figures.clock, outlook)
    return chart(key, calendar, _UNITS, lines, receipts, rules=[Rule("", 0)], x_range=ends)


def _calendar(clock: Clock, outlook: Outlook) -> Clock:
    """The model may know the dates from its tables, where the experiment gives none."""
    if clock.start:
        return clock
    with suppress(ValueError, KeyError):  # There may be too few, and they may be any text.
        first, second = map(date.fromisoformat, outlook.dates[:2])
        return Clock.of(_UNITS_BY_DAYS[(second - first).days], first.isoformat())
    return clock
