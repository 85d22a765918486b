"""Which disruptions are in force. What each one does is in the step that it disturbs."""

# mypy: disable-error-code="untyped-decorator"

from typing import Any

from ..arrays import Array
from .compiling import period_kernel


@period_kernel
def settle_disruptions(period: int, stages: Array, disruptions: Array, streams: Any) -> None:
    """The random disruptions come first, each with its stream.

    A chance in every period makes a geometric wait, so two draws settle a whole spell.
    """
    for index in range(len(stages)):
        stage = stages[index]
        stage.was_disrupted = stage.disrupted
        stage.disrupted = 0
    for index in range(len(disruptions)):
        spell = disruptions[index]
        if spell.last < period and spell.start_chance:
            spell.first = spell.last + 1 + streams[index].geometric(spell.start_chance)
            spell.last = spell.first - 1 + streams[index].geometric(spell.end_chance)
        if spell.first <= period <= spell.last:
            stages[spell.stage].disrupted |= spell.kind
