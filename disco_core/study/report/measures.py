"""Which metrics the report leads with, and how their values are written."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from disco_core.kernel.output.percentiles import family_of, percentile_name, split_percentile
from disco_core.replication.output.sampling import ENDED_AT
from disco_core.study.analysis.results import Results
from disco_core.study.plan.definition import Bounds

MAX_MAIN = 6


@dataclass(frozen=True)
class Measure:
    """A metric, with what the model or the experiment says about it."""

    name: str
    better: str | None = None
    percent: bool = False

    @property
    def label(self) -> str:
        name = re.sub(r"(.+)\.peak_at$", r"time of \1.peak", self.name)
        return re.sub(r"^(time of )?(.+)\.peak$", r"\1peak \2", name).replace("_", " ")

    @property
    def title(self) -> str:
        return self.label[:1].upper() + self.label[1:]

    @property
    def sign(self) -> int:
        """A value times this is greater for the better variant, or else for the higher one."""
        return -1 if self.better == "lower" else 1

    @property
    def factor(self) -> int:
        return 100 if self.percent else 1

    def text(self, value: float | None, half_width: float | None = None, *, change: bool = False) -> str:
        """Such as "92.96% ± 0.63", with four digits or as near to that as shows one or two of the width's."""
        if value is None or not math.isfinite(value * self.factor):
            return "–"
        value, width = value * self.factor, (half_width or 0) * self.factor
        has_width = abs(value) * 1e-9 < width < math.inf  # Anything narrower is rounding error.
        place = min(exponent(value) - 3, 0)
        if has_width:
            place = min(max(place, exponent(width) - 1), exponent(width))
        written = number(value, place)
        if not has_width and "." in written and "e" not in written:
            written = written.rstrip("0").rstrip(".")
        spread = f" ± {number(width, place)}" if has_width else ""
        if change:
            return f"{'+' if value > 0 else ''}{written}{spread}{' pp' if self.percent else ''}"
        return f"{written}{'%' if self.percent else ''}{spread}"


def measure_of(results: Results, metric: str) -> Measure:
    """Where model.yml is silent, a bound on one side under `expect` tells which way is better."""
    named, (tally, _) = results.plan.metrics, split_percentile(metric) or (metric, "")
    declared = named.get(metric) or named.get(family_of(tally), {})  # wait[urgent].p95 is a wait.
    declared = declared or named.get(metric.removesuffix(".peak"), {})
    bounds = results.experiment.expect.get(metric, Bounds())
    implied = {(True, False): "higher", (False, True): "lower"}.get(
        (bounds.min is not None or bool(bounds.min_change), bounds.max is not None or bool(bounds.max_change))
    )
    return Measure(metric, declared.get("better") or implied, declared.get("percent", False))


def main_measures(results: Results) -> list[Measure]:
    """The metrics that the experiment or the model names, or else first those that the variants change."""
    measured = dict.fromkeys(each.metric for each in results.estimates if each.mean is not None)
    asked = {*results.experiment.precision, *results.experiment.expect}
    for tally, ranks in results.experiment.percentiles.items():
        asked.update(percentile_name(tally, rank) for rank in ranks)
    if sampling := results.experiment.sampling:
        asked.update(name + ending for name in sampling.peaks for ending in ("", ".peak", ".peak_at"))
        asked.add(ENDED_AT)
    named = [name for name in results.plan.metrics if name in measured]
    changed = {each.metric for each in results.comparisons if each.significant}
    others = sorted(measured.keys() - named, key=lambda name: (name not in asked, name not in changed, name))
    if named:
        others = [name for name in others if name in asked]
    # Where there are too many, what the experiment asks about keeps its place.
    kept = sorted([*named, *others], key=lambda name: name not in asked)[:MAX_MAIN]
    return [measure_of(results, name) for name in [*named, *others] if name in kept]


def exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def number(value: float, place: int) -> str:
    """The value down to the digit that stands for 10 ** place, and at least to its units."""
    if value and (abs(value) >= 1e12 or place < -8):
        written = f"{value:.{min(max(exponent(value) - place, 0), 5)}e}"
    else:
        written = f"{value:z,.{-place if -8 <= place < 0 else 0}f}"
    return written.replace("-", "−")


def listing(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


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
