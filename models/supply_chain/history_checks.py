"""Whether a history can stand for the demand of a run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from disco_core import InputError

from .arrays import Array
from .calendar import Calendar
from .resampling import WEEK

_CHANCE = 0.01


def short_history(stages: Any) -> Iterator[str]:
    """Warns of days that are too few to be drawn by their weekday."""
    days = stages["history_periods"][0]
    if "past_periods" in stages:
        days = stages["past_periods"][0]
    if "is_daily" in stages and days < WEEK:
        yield (
            f"The history in the table demand has only {days} of a week's {WEEK} days, so any of them is "
            "drawn for any weekday. Give a whole week or more, with a 0 for a day without sales."
        )


def unused_later_lines(stages: Any, demand: Any, is_resampled: Array) -> Iterator[str]:
    """Warns of sales on or after the start, at stages that the param makes draw from those before it."""
    is_unused = np.repeat(is_resampled, stages["history_rows"])
    rows = {title: demand[title][is_unused] for title in ("key", "period", "quantity")}
    if rows["quantity"].any():
        yield (
            "The param demand_distribution is history, so some lines of the table demand are left out, as "
            f"they are dated on or after the start, such as {_first_line(stages, rows)}. They add up to "
            f"{rows['quantity'].sum():,.10g}. If they are firm orders, the run does not know of them."
        )


def require_whole_replay(
    stages: Any, demand: Any, past: Any, is_replayed: Array, duration: float, warmup: float
) -> None:
    """Raises InputError if lines that do not cover the run would displace the sales before its start."""
    replayed = set(stages["key"][is_replayed])
    is_dropped = np.array([key in replayed for key in past["key"]]) & (past["quantity"] > 0)
    if not is_dropped.any():
        return
    length = int(stages["history_periods"][0])
    past_length = int(stages["past_periods"][0])
    periods = math.ceil(duration)
    # A long history may be replayed once to fill the pipelines, and again to be measured.
    is_warmed_up = "looks_ahead" not in stages and past_length <= length <= warmup
    if is_warmed_up:
        return

    with_lines = len(np.unique(demand["period"]))
    selling_share = len(np.unique(past["period"][is_dropped])) / past_length
    if length < periods:
        cause = f"They cover {length:,} of the run's {periods:,} periods, so they would repeat"
    elif _is_too_sparse(with_lines, length, selling_share):
        cause = f"They fall in {with_lines:,} of {length:,} periods, so the others would have no demand"
    else:
        return
    raise InputError(
        f"The table demand has lines on or after the start, such as {_first_line(stages, demand)}. Such "
        f"lines are replayed in place of the sales before the start. {cause}. To draw on the earlier sales, "
        "remove these lines, set the start after them, or set the param demand_distribution: history, which "
        "leaves them out. To replay them, give a line for every period of the run, with a 0 for no sales."
    )


def _is_too_sparse(with_lines: int, length: int, selling_share: float) -> bool:
    """Whether under half as many periods have a line as the past suggests, and hardly by chance."""
    is_few = with_lines < selling_share * length / 2
    return is_few and (1 - selling_share) ** (length - with_lines) < _CHANCE


def _first_line(stages: Any, demand: Any) -> str:
    """The earliest with a sale, if any has one."""
    row = np.lexsort((demand["period"], demand["quantity"] == 0))[0]
    calendar = Calendar(np.datetime64(int(stages["first_day"][0]), "D"), stages["period_length"][0])
    date = calendar.days(demand["period"][row])
    return f'the row of "{demand["key"][row]}" for {date}, with a quantity of {demand["quantity"][row]:,.10g}'
