"""From a table's dated lines to each stage's quantity in each period."""

from typing import NamedTuple

import numpy as np

from disco_core.scenario import Sheet, Source

from ..arrays import Array
from ..calendar import Calendar
from ..chain import Columns, no_rows
from .calendars import stated_start
from .cancellations import netted
from .coverage import partial_ends


class Lines(NamedTuple):
    """Each line's row in the sheet, its stage (-1 for none) and its quantity; and the other items' units."""

    sheet: Sheet
    row: Array
    stage: Array
    quantity: Array
    strangers: dict[str, float]


def by_period(
    source: Source,
    lines: Lines,
    stages: Sheet,
    date: str,
    days: Array,
    calendar: Calendar | None,
    has_past: bool,
) -> tuple[Columns, Columns]:
    """Adds up the lines of each stage and period, and says what is left out.

    `days` has the day of each row of the sheet, and `date` is the title of their column. Returns the rows
    from period 0 on, and those before it, if the table is one that `has_past`.
    """
    place, is_stage = lines.sheet.place, lines.stage >= 0
    named = np.unique(lines.stage[is_stage]).astype(np.int64)
    if calendar is None or not len(days) or np.isnat(days).any():  # Empty, or rejected.
        return _summed(named, named[:0], named[:0], np.zeros(0), 1), no_rows()

    net = netted(lines.stage, np.nan_to_num(lines.quantity), days[lines.row], _order(lines, date, days))
    period = calendar.periods(days)[lines.row]
    earliest, last = _whole_periods(days, calendar)
    first = 0
    if (
        calendar.periods(days).min() == 0
    ):  # Period 0 may be covered in part. If it has no line, it counts as 0.
        first = earliest
    kept = is_stage & (period >= first) & (period <= last)
    is_past = is_stage & (period >= earliest) & (period <= min(last, -1)) & has_past
    is_replayed = np.isin(stages["demand_distribution"], ("history", "forecast"), invert=True)[lines.stage]
    is_unused = (period < 0) & (~is_past | (is_replayed & (last >= 0)))
    draws_past = (stages["demand_distribution"] == "history")[lines.stage] & (earliest < 0) & has_past
    if not named.size and not source.problems:
        items = ", ".join([*lines.strangers][:10])
        source.problems.append(
            f"{place}: no line is left, as none names a stage. Its items are {items:.200}."
        )
    elif last < 0 and not has_past:
        source.problems.append(
            f"{place} ends on {days.max()}, before period 0, which is {calendar.start}. Set the start, in "
            'the experiment or in the table "calendar", to a date of the history.'
        )
    too_early = "dated before period 0"
    if has_past:
        too_early += " (unless the param demand_distribution is history)"
    left_out = {
        "in cancelled orders": net.cancelled,
        "in returns": net.returned,
        "of negative lines with no earlier sale to take them off": net.unmatched,
        too_early: net.quantity * (is_unused & (period >= earliest) & (period <= last)),
        "dated from period 0 on, where demand is drawn from before it": net.quantity * (kept & draws_past),
        "in a first period that the lines cover only in part": net.quantity * (period < earliest),
        "in a last period that the lines cover only in part": net.quantity * (period > last),
    }
    _warn_of_left_out(source, lines, stages["stage"], left_out)
    _warn_of_a_late_beginning(source, place, days, calendar)
    rows = past = no_rows()
    if last >= 0 or not has_past:
        rows = _summed(named, lines.stage[kept], period[kept], net.quantity[kept], max(last - first, 0) + 1)
    if earliest < 0 and has_past:
        length = min(last, -1) - earliest + 1
        # A zero in the first period keeps the past's length too.
        stage = np.concatenate([named, lines.stage[is_past]])
        since = np.concatenate([np.zeros_like(named), period[is_past] - earliest])
        past = _summed(
            named, stage, since, np.concatenate([np.zeros(len(named)), net.quantity[is_past]]), length
        )
        past["period"] += earliest
    return rows, past


def _order(lines: Lines, date: str, days: Array) -> Array:
    """The lines in the order of time, where that matters. At one moment, they are in the file's direction."""
    if not (lines.quantity < 0).any():
        return np.arange(len(lines.row))
    seconds = np.nan_to_num(lines.sheet.times_of_day(date, beside_dates=True))
    moments = days.astype("M8[s]").astype(float) + seconds
    is_newest_first = moments[0] > moments[-1] and (np.diff(moments) <= 0).all()
    if is_newest_first:
        return np.lexsort((-lines.row, moments[lines.row]))
    return np.lexsort((lines.row, moments[lines.row]))


def _whole_periods(days: Array, calendar: Calendar) -> tuple[int, int]:
    """The first and the last period of the history. One that is covered in part stays if no other would."""
    begins, last = calendar.periods(np.array([days.min(), days.max()])).tolist()
    starts_late, ends_early = partial_ends(days, calendar)
    first = begins + int(starts_late and begins <= 0)
    if first > last - ends_early:
        return begins, last
    return first, last - ends_early


def _summed(named: Array, stage: Array, period: Array, quantity: Array, length: int) -> Columns:
    """The history repeats, so if it begins with period 1, period 0 is as its last and each keeps its date."""
    cell = stage.astype(np.int64) * length + period % length
    # A zero for each stage in the last period keeps the history's length, whatever was left out.
    cells, number = np.unique(np.concatenate([cell, (named + 1) * length - 1]), return_inverse=True)
    total = np.bincount(number[: len(cell)], quantity, len(cells)).astype(float)
    return {"period": cells % length, "stage": cells // length, "quantity": total}


def _warn_of_left_out(source: Source, lines: Lines, names: Array, left_out: dict[str, Array]) -> None:
    """`left_out` has the units of each line, for each cause."""
    is_stage, parts = lines.stage >= 0, []
    for cause, units in left_out.items():
        by_stage = np.bincount(lines.stage[is_stage], units[is_stage], len(names))
        if by_stage.any():
            parts.append(f'{_units(by_stage.sum())} {cause}, most of all of "{names[by_stage.argmax()]}"')
    if lines.strangers:
        items = sorted(lines.strangers, key=lambda item: -lines.strangers[item])
        total = _units(sum(lines.strangers.values()))
        parts.append(
            f"{total} of items that are not stages, the largest first: {', '.join(items[:100]):.200}"
        )
    if parts:
        source.warnings.append(f"{lines.sheet.place}: left out are {'; '.join(parts)}.")


def _warn_of_a_late_beginning(source: Source, place: str, days: Array, calendar: Calendar) -> None:
    [begins] = calendar.periods(np.array([days.min()])).tolist()
    if begins > 0 and calendar.start == stated_start(source):
        source.warnings.append(
            f"{place} begins on {days.min()}, in period {begins:,} after the experiment's start. The periods "
            "before it count as 0, each time that it repeats."
        )


def _units(amount: float) -> str:
    if amount == 1:
        return "1 unit"
    return f"{amount:,.10g} units"
