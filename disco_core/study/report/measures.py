"""Which metrics the report leads with, and how their values are written."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from disco_core.kernel.output.percentiles import family_of, percentile_name, split_percentile
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.simpy.monitors.observer import is_monitored
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.definition import Bounds

MAX_MAIN = 6
_MONITORS: dict[str, dict[str, Any]] = {
    "resource_wait": {"better": "lower"},
    "resource_queue": {"better": "lower"},
    "resource_utilisation": {"percent": True},
}
"""What disco itself measures of a function, as model.yml would describe it."""


@dataclass(frozen=True)
class Measure:
    """A metric, with what the model or the experiment says about it."""

    name: str
    better: str | None = None
    percent: bool = False

    @property
    def label(self) -> str:
        """The name as words: "queue_length.peak" is "peak queue length"."""
        name = re.sub(r"(.+)\.peak_at$", r"time of \1.peak", self.name)
        return re.sub(r"^(time of )?(.+)\.peak$", r"\1peak \2", name).replace("_", " ")

    @property
    def title(self) -> str:
        """The label, starting with a capital."""
        return self.label[:1].upper() + self.label[1:]

    @property
    def sign(self) -> int:
        """A value times this is greater for the better variant, or else for the higher one."""
        return -1 if self.better == "lower" else 1

    @property
    def factor(self) -> int:
        """What a value is multiplied by before it is shown."""
        return 100 if self.percent else 1

    @property
    def unit(self) -> str:
        """What follows a value that is shown."""
        return "%" if self.percent else ""

    def text(self, value: float | None, half_width: float | None = None, *, change: bool = False) -> str:
        """Such as "92.96% ± 0.63". A `change` has a sign, and is in percentage points, not in percent."""
        if value is None or not math.isfinite(value * self.factor):
            return "–"
        written, spread = _rounded(value * self.factor, (half_width or 0) * self.factor)
        if not change:
            return written + self.unit + spread
        if value > 0:
            written = f"+{written}"
        if self.percent:
            return f"{written}{spread} pp"
        return written + spread


def _rounded(value: float, half_width: float) -> tuple[str, str]:
    """The value and its " ± …", with four digits or as near to that as shows one or two of the width's."""
    place = min(exponent(value) - 3, 0)
    has_width = abs(value) * 1e-9 < half_width < math.inf  # Anything narrower is rounding error.
    if has_width:
        place = min(max(place, exponent(half_width) - 1), exponent(half_width))
        return number(value, place), f" ± {number(half_width, place)}"
    written = number(value, place)
    if "." in written and "e" not in written:
        written = written.rstrip("0").rstrip(".")
    return written, ""


def measure_of(results: Analysis, metric: str) -> Measure:
    """The metric, with what the model and the experiment say about it."""
    named = results.plan.metrics
    if results.plan.model.is_function:
        named = _MONITORS
    tally, _ = split_percentile(metric) or (metric, "")
    declared = named.get(metric) or named.get(family_of(tally), {})  # wait[urgent].p95 is a wait.
    declared = declared or named.get(metric.removesuffix(".peak"), {})
    better = declared.get("better") or _better_by(results.experiment.expect.get(metric, Bounds()))
    return Measure(metric, better, declared.get("percent", False))


def _better_by(bounds: Bounds) -> str | None:
    """Which way is better, as far as a bound on one side tells."""
    has_min = bounds.min is not None or bool(bounds.min_change)
    has_max = bounds.max is not None or bool(bounds.max_change)
    if has_min and not has_max:
        return "higher"
    if has_max and not has_min:
        return "lower"
    return None


def main_measures(results: Analysis) -> list[Measure]:
    """The metrics that the experiment or the model names, or else first those that the variants change."""
    measured = dict.fromkeys(each.metric for each in results.estimates if each.mean is not None)
    asked = {*results.experiment.precision, *results.experiment.expect}
    for tally, ranks in results.experiment.percentiles.items():
        asked.update(percentile_name(tally, rank) for rank in ranks)
    sampling = results.experiment.sampling
    if sampling:
        asked.update(name + ending for name in sampling.peaks for ending in ("", ".peak", ".peak_at"))
        asked.add(ENDED_AT)
    named = [name for name in results.plan.metrics if name in measured]
    changed = {each.metric for each in results.comparisons if each.significant}
    others = sorted(measured.keys() - named, key=lambda name: (name not in asked, name not in changed, name))
    if results.plan.model.is_function:  # What it returns goes first.
        others.sort(key=lambda name: is_monitored(name) and name not in asked)
    if named:
        others = [name for name in others if name in asked]
    # Where there are too many, what the experiment asks about keeps its place.
    kept = sorted([*named, *others], key=lambda name: name not in asked)[:MAX_MAIN]
    return [measure_of(results, name) for name in [*named, *others] if name in kept]


def exponent(value: float) -> int:
    """The power of ten of the value's first digit; 0 for 0."""
    if not value:
        return 0
    return math.floor(math.log10(abs(value)))


def number(value: float, place: int) -> str:
    """The value down to the digit that stands for 10 ** place, and at least to its units."""
    if value and (abs(value) >= 1e12 or place < -8):
        decimals = min(max(exponent(value) - place, 0), 5)
        written = f"{value:.{decimals}e}"
    elif -8 <= place < 0:
        written = f"{value:z,.{-place}f}"
    else:
        written = f"{value:z,.0f}"
    return written.replace("-", "−")


def listing(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def first_few(words: Sequence[str], most: int = 5) -> str:
    """Such as "a, b, c and 12 more"."""
    named = ", ".join(words[:most])
    if len(words) > most:
        return f"{named} and {len(words) - most:,} more"
    return named


def short(variant: str) -> str:
    """A point of a sweep over several params goes by their values alone: "a=1+b=x" is "1 · x"."""
    if variant.count("=") < 2:
        return variant
    return " · ".join(part.rpartition("=")[2] for part in variant.split("+"))


def spelt(variant: str) -> str:
    """A point of a sweep with its params: "a=1+b=x" is "a = 1, b = x"."""
    return re.sub(r"\+(?=[^+=]+=)", ", ", variant).replace("=", " = ")


def elide(name: str, length: int) -> str:
    """Cuts the middle out of a long name, since generated names tend to differ at their ends."""
    if len(name) <= length:
        return name
    return f"{name[: length // 2]}…{name[len(name) - (length - 1) // 2 :]}"
