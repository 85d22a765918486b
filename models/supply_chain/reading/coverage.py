"""Whether a history's lines cover all of its first and its last period."""

import numpy as np

from ..arrays import Array
from ..calendar import Calendar

_LONGEST_PERIOD_DAYS = 31
_LEAST_UNBROKEN_DAYS = 8
_LONGEST_HOLIDAY_DAYS = 2
_CHANCE = 0.01


def partial_ends(days: Array, calendar: Calendar) -> tuple[bool, bool]:
    """Whether the lines surely begin after their first period does, and surely end before their last does.

    A day with no line may be one with no sale. So only the weekdays on which there ever is a line count, and
    one of those tells by being empty only if no other is. Else it takes more than a holiday, and than chance.
    """
    days = np.unique(days)
    weekdays = np.unique(_weekday(days))
    trading_days = np.isin(_weekday(np.arange(days[0], days[-1] + 1)), weekdays).sum()
    empty_share = (trading_days - len(days) + 0.5) / (trading_days + 1)

    def is_partial(edge: Array, beyond: Array) -> bool:
        in_period = beyond[calendar.periods(beyond) == calendar.periods(edge)]
        missing = np.isin(_weekday(in_period), weekdays).sum()
        if trading_days == len(days) >= _LEAST_UNBROKEN_DAYS:
            return bool(missing)
        return bool(missing > _LONGEST_HOLIDAY_DAYS and empty_share**missing < _CHANCE)

    steps = np.arange(1, _LONGEST_PERIOD_DAYS)
    return is_partial(days[:1], days[0] - steps), is_partial(days[-1:], days[-1] + steps)


def _weekday(days: Array) -> Array:
    return days.astype(np.int64) % 7
