"""A metric's label and unit, and its values as text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from disco_core.kernel.output.percentiles import split_percentile
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.study.wording.clock import Clock, with_time_unit
from disco_core.study.wording.numbers import Ticks, round_ticks, rounded
from disco_core.study.wording.phrases import capital
from disco_core.tables.times import UNITS

TIME, MOMENT, PER_TIME = "time", "moment", "per time"
"""The units that follow the experiment's clock: a span, an epoch, and the ending of a rate."""

Declared = Mapping[str, Mapping[str, Any]]
"""What `metrics` says, in model.yml or in an experiment, by metric."""

MONITORS: Declared = {
    "resource_wait": {"label": "wait for a resource", "unit": TIME, "better": "lower"},
    "resource_queue": {"label": "queue for resources", "better": "lower"},
    "resource_utilisation": {"label": "utilisation", "percent": True},
    "store_items": {"label": "items in stores"},
    "container_level": {"label": "level of containers"},
}
"""What disco itself measures of a function, as model.yml would describe it."""

_SUBSCRIPTED = re.compile(r"([^\[]+)\[(.+)\]", re.DOTALL)
_ROUNDING_OF_SHARE = 1e-12
_MILLIONS_FROM = 1e5
"""A figure whose half-width is this large has no use for its last six digits."""
_SPREAD = re.compile(r" (?=± |\([≥≤] )")
_NO_CLOCK = Clock()


@dataclass(frozen=True)
class Measure:
    """A metric, with what the model or the experiment says about it. `called` is the label that they give."""

    name: str
    better: str | None = None
    percent: bool = False
    called: str = ""
    unit: str = ""
    clock: Clock = _NO_CLOCK
    is_main: bool = True
    is_cost: bool = False
    flattered_by: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """Its name within a sentence, such as "fill rate"."""
        return self.called or self.name.replace("_", " ")

    @property
    def title(self) -> str:
        """The label, starting with a capital."""
        return capital(self.label)

    @property
    def sign(self) -> int:
        """A value times this is greater for the better variant, or else for the higher one."""
        if self.better == "lower":
            return -1
        return 1

    @property
    def plain_unit(self) -> str:
        """The unit of the numbers as they are stored, such as "minutes". A share has none."""
        if self.unit in (TIME, MOMENT) and self.clock.unit:
            return f"{self.clock.unit}s"
        if self.unit in (TIME, MOMENT):
            return ""
        if self.unit.endswith(PER_TIME):
            return self.unit.removesuffix(PER_TIME) + self.clock.per()
        return self.unit

    def text(
        self, value: float | None, half_width: float | None = None, *, change: bool = False, digits: int = 4
    ) -> str:
        """Such as "92.96% ± 0.63" or "9.7 s ± 0.8". A `change` has a sign, and a share's is in points."""
        if value is None or not math.isfinite(value * 100):
            return "–"
        half_width = half_width or 0
        if self.percent and abs(value) < _ROUNDING_OF_SHARE:
            value = 0
        if self.percent and half_width < _ROUNDING_OF_SHARE:
            half_width = 0
        if self.unit == MOMENT and self.clock.unit and not change:
            return self._moment(value, half_width)
        factor, time_unit = self._scale(value or half_width)
        if self.percent and value in (0, 1) and 1e-3 <= half_width < 1 and not change:
            return _share_at_its_end(value, half_width)
        written, width = rounded(value * factor, half_width * factor, digits)
        if _MILLIONS_FROM <= half_width * factor < abs(value * factor) < 1e12:
            written, width = (f"{each}M" for each in rounded(value * factor / 1e6, half_width * factor / 1e6))
        elif digits < 4 and not width and 1e7 <= abs(value * factor) < 1e12:
            written = f"{rounded(value * factor / 1e6, digits=digits)[0]}M"
        if change and value > 0:
            written = f"+{written}"
        written = self._with_unit(written, time_unit, change)
        if width:
            return f"{written} ± {width}"
        return written

    def brief(self, *values: float | None) -> list[str]:
        """The values for a sentence: in one unit, with three digits or as many as tell them apart."""
        measure = self
        if self.unit == TIME and self.clock.unit:  # All in the unit that suits the least.
            factor, unit = self.clock.unit_for(min((abs(value) for value in values if value), default=0))
            measure = replace(self, unit=f"{unit}s")
            values = tuple(value and value * factor for value in values)
        for digits in range(3, 9):
            texts = [measure.text(value, digits=digits) for value in values]
            if len(set(texts)) == len(set(values)):
                break
        return texts

    def amount(self, difference: float | None, half_width: float | None = None) -> str:
        """The size of a difference, with no sign, such as "2.1 points ± 0.2"."""
        return self.text(abs(difference or 0), half_width, change=True).removeprefix("+")

    def move(self, old: float | None, new: float | None) -> str:
        """Such as "wait down from 12 s to 9.7 s"."""
        before, after = self.brief(old, new)
        if (new or 0) > (old or 0):
            return f"{self.label} up from {before} to {after}"
        return f"{self.label} down from {before} to {after}"

    def aim(self, old: float, new: float) -> str:
        """Such as "cut wait from 12 s to 9.7 s"."""
        before, after = self.brief(old, new)
        if new > old:
            return f"raise {self.label} from {before} to {after}"
        return f"cut {self.label} from {before} to {after}"

    def ticks(self, low: float, high: float, *, change: bool = False) -> Ticks:
        """Round values for an axis. A unit that is a word is left to the chart's title."""
        if self.percent:
            suffix = "%"
            if change:
                suffix = ""
            return [(value / 100, label + suffix) for value, label in round_ticks(100 * low, 100 * high)]
        if self.unit == MOMENT and not change:
            return self.clock.ticks(low, high)
        if self.is_time:
            return self._own_clock.duration_ticks(low, high)
        if _is_currency(self.unit):
            return [(value, self._with_unit(label, None, change)) for value, label in round_ticks(low, high)]
        return round_ticks(low, high)

    @property
    def axis_unit(self) -> str:
        """The unit, if `ticks` do not show it."""
        if self.percent or self.is_time or _is_currency(self.unit) or not self._word:
            return ""
        return self._word

    @property
    def is_time(self) -> bool:
        """Whether it is a span of time or a moment. A single letter, such as m for metres, is neither."""
        return self.unit in (TIME, MOMENT, "s", "h") or (len(self.unit) > 1 and self.unit in UNITS)

    @property
    def _own_clock(self) -> Clock:
        if self.unit in (TIME, MOMENT):
            return self.clock
        return Clock(UNITS[self.unit])

    @property
    def _word(self) -> str:
        if self.unit == PER_TIME and not self.clock.unit:
            return ""
        return self.plain_unit

    def _scale(self, size: float) -> tuple[float, str | None]:
        if self.percent:
            return 100, None
        if self.unit in (TIME, MOMENT):
            return self.clock.unit_for(size)
        if self.is_time:  # Whoever names hours wants hours.
            return 1, UNITS[self.unit]
        return 1, None

    def _with_unit(self, written: str, time_unit: str | None, change: bool) -> str:
        if self.percent and change:
            return f"{written} points"
        if self.percent:
            return f"{written}%"
        if self.is_time:
            return with_time_unit(written, time_unit)
        if _is_currency(self.unit):
            digits = written.lstrip("+−")
            return written.removesuffix(digits) + self.unit + digits
        return f"{written} {self._word}".rstrip()

    def _moment(self, epoch: float, half_width: float) -> str:
        if not abs(epoch) * 1e-9 < half_width < math.inf:
            return self.clock.moment(epoch)
        return f"{self.clock.moment(epoch)} ± {self.clock.duration(half_width, digits=2)}"


def split_figure(text: str) -> tuple[str, str]:
    """A measure's text as the value and what follows it, such as "9.7 s" and "± 0.8"."""
    value, *spread = _SPREAD.split(text, maxsplit=1)
    return value, "".join(spread)


def _share_at_its_end(share: float, half_width: float) -> str:
    """Its interval has only one side, which a ± would hide."""
    if share:
        return f"100% (≥ {100 * (1 - half_width):.3g}%)"
    return f"0% (≤ {100 * half_width:.2g}%)"


def merged(*sources: Declared) -> dict[str, dict[str, Any]]:
    """What all these say of each metric. A later one has the last word."""
    found: dict[str, dict[str, Any]] = {}
    for source in sources:
        for metric, said in source.items():
            found[metric] = found.get(metric, {}) | {
                key: each for key, each in said.items() if each is not None
            }
    return found


def describe(metric: str, declared: Declared, clock: Clock) -> Measure:
    """The metric's measure. `wait[urgent].p95` and `queue.peak` take after `wait` and `queue`."""
    said = _said_of(metric, declared)
    unit = said.get("unit", "").strip()
    return Measure(
        metric,
        better=said.get("better"),
        percent=bool(said.get("percent")) or unit == "%",
        called=said["label"].replace(" per period", f" per {clock.unit or 'period'}"),
        unit=unit.removeprefix("%"),
        clock=clock,
        is_main=declared.get(metric, {}).get("main", True),
        is_cost=bool(said.get("cost")),
        flattered_by=tuple(said.get("flattered_by", ())),
    )


def _said_of(metric: str, declared: Declared) -> dict[str, Any]:
    own = {key: each for key, each in declared.get(metric, {}).items() if each}
    if "label" in own:
        own["label"] = _within_sentence(own["label"])
    return _inherited(metric, declared) | own


def _inherited(metric: str, declared: Declared) -> dict[str, Any]:
    percentile, subscripted = split_percentile(metric), _SUBSCRIPTED.fullmatch(metric)
    if percentile:
        said = _said_of(percentile[0], declared)
        return said | {"label": f"{_ordinal(percentile[1])} percentile of {said['label']}"}
    if subscripted:
        said = _said_of(subscripted[1], declared)
        return said | {"label": f"{said['label']} ({subscripted[2]})"}
    if metric.endswith(".peak"):
        said = _said_of(metric.removesuffix(".peak"), declared)
        return said | {"label": f"peak {said['label']}"}
    if metric.endswith(".peak_at"):
        said = _said_of(metric.removesuffix(".peak_at"), declared)
        return {"label": f"time of peak {said['label']}", "unit": MOMENT}
    if metric == ENDED_AT:
        return {"label": "time of the end", "unit": MOMENT}
    return {"label": metric.replace("_", " ")}


def _within_sentence(label: str) -> str:
    """ "Time on hold" loses its capital, and "WIP" or "Ward A" does not."""
    if label[1:] == label[1:].lower():
        return label.lower()
    return label


def _ordinal(rank: str) -> str:
    if rank[-2:-1] == "1":
        return f"{rank}th"
    return rank + {"1": "st", "2": "nd", "3": "rd"}.get(rank[-1], "th")


def _is_currency(unit: str) -> bool:
    return len(unit) == 1 and unicodedata.category(unit) == "Sc"
