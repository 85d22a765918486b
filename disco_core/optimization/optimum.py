"""The answer of a search."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from disco_core.optimization.listener import Lead
from disco_core.report.measures import Measure


class Interval(NamedTuple):
    """A mean, and the half-width of its 95% interval. Either is None where it is not known."""

    mean: float | None = None
    half_width: float | None = None


_UNKNOWN = Interval()


class Constraint(NamedTuple):
    """A limit at one key, or with None over the network.

    It is `met` if the mean lies within its bounds, and `sure` if the whole interval says the same.
    """

    metric: str
    key: str | None
    mean: float | None
    half_width: float | None
    min: float | None
    max: float | None
    met: bool
    sure: bool
    baseline: float | None
    baseline_met: bool

    @property
    def title(self) -> str:
        return self.metric if self.key is None else f"{self.metric} at {self.key}"

    @property
    def slack(self) -> float:
        """How far the mean lies inside its nearer bound; below zero if it lies outside."""
        if self.mean is None:
            return -float("inf")
        above = float("inf") if self.min is None else self.mean - self.min
        return min(above, float("inf") if self.max is None else self.max - self.mean)


@dataclass(kw_only=True, repr=False)
class Optimum:
    """The best setting that a search found. Every figure is from `checks` replications that it never saw.

    `best` has a value for each param and cell that was varied, and `old` the baseline's. `improvement` is
    the paired difference by which `objective` is better than `baseline`. `ties` could not be told from the
    best. `replications` counts all that were run. A search that was interrupted has no `checks`, and so no
    figures. `experiment`, `scenario`, `changes` and `report` are its files.
    """

    name: str
    goal: str
    best: dict[str, Any]
    old: dict[str, Any]
    implied: dict[str, Any] = field(default_factory=dict)
    """What the model takes a blank cell of the baseline for, such as a level that it derives."""
    feasible: bool = False
    objective: Interval = _UNKNOWN
    baseline: Interval = _UNKNOWN
    improvement: Interval = _UNKNOWN
    constraints: list[Constraint] = field(default_factory=list)
    ties: list[dict[str, Any]] = field(default_factory=list)
    replications: int
    checks: int = 0
    candidates: int
    course: list[Lead]
    warnings: list[str]
    measures: dict[str, Measure]
    """How to write each metric, and under "" the objective."""
    experiment: Path | None = None
    scenario: Path | None = None
    changes: Path | None = None
    report: Path | None = None

    @property
    def changed(self) -> dict[str, tuple[Any, Any]]:
        """The old and the new value of each param and cell that differs from the baseline."""
        return {name: (self.old[name], new) for name, new in self.best.items() if new != self.old[name]}

    def was(self, name: str) -> str:
        """The baseline's value, in words."""
        return f"blank, so {self.implied[name]}" if name in self.implied else shown(self.old[name])

    @property
    def headline(self) -> str:
        """The verdict, in one sentence."""
        measure, gain = self.measures[""], self.improvement
        if not self.checks:
            return "The search was stopped. This is its best so far, which no fresh replication has checked."
        if not self.feasible:
            return f"Nothing feasible was found: {self._shortfall()}"
        value = f"{self.goal} is {measure.text(*self.objective)}"
        if not self.changed:
            return f"Nothing better than the baseline was found; its {value}."
        if gain.mean is None or self.baseline.mean is None:
            return f"With the best setting, {value}."
        sign = "better" if gain.mean >= 0 else "worse"
        share = f" ({abs(gain.mean / self.baseline.mean):.1%})" if self.baseline.mean else ""
        amount = measure.text(abs(gain.mean), gain.half_width)
        missed = sum(not each.baseline_met for each in self.constraints)
        but = f", which misses {missed:,} of {len(self.constraints):,} limits" if missed else ""
        if len(self.constraints) == missed == 1:
            but = ", which misses the limit"
        return f"With the best setting, {value}: {amount}{share} {sign} than the baseline{but}."

    def to_json(self) -> dict[str, Any]:
        """What `disco optimize --json` prints."""
        files = {name: getattr(self, name) for name in ("experiment", "scenario", "changes", "report")}
        return {
            "best": self.best,
            "feasible": self.feasible,
            "replications": self.replications,
            "objective": self.objective._asdict(),
            "baseline": self.baseline._asdict(),
            "constraints": [each._asdict() for each in self.constraints],
            **{name: file and str(file) for name, file in files.items()},
            "improvement": self.improvement._asdict(),
            "old": self.old,
            "implied": self.implied,
            "ties": self.ties,
            "checks": self.checks,
            "candidates": self.candidates,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        lines = [f"  {name}: {new} (was {self.was(name)})" for name, (_, new) in self.changed.items()]
        more = [f"  and {len(lines) - 20:,} more"] if lines[20:] else []
        return "\n".join([self.headline, *lines[:20], *more])

    def _shortfall(self) -> str:
        missed = sorted((each for each in self.constraints if not each.met), key=lambda each: each.slack)
        if not missed or self.objective.mean is None:
            return "even the best candidate fails or is unstable."
        worst, measure = missed[0], self.measures[missed[0].metric]
        more = (
            f" So do {len(missed) - 1:,} more limits."
            if missed[2:]
            else " So does one more." * len(missed[1:])
        )
        if worst.mean is None:
            return f"{worst.title} has no value, and so misses its limit.{more}"
        is_low = worst.min is not None and worst.mean < worst.min
        bound = f"min of {measure.text(worst.min)}" if is_low else f"max of {measure.text(worst.max)}"
        gap = measure.text(-worst.slack, change=True).removeprefix("+")
        figure = measure.text(worst.mean, worst.half_width)
        return f"{worst.title} is {figure}, and misses its {bound} by {gap}.{more}"


def shown(value: Any) -> str:
    return "blank" if value is None else str(value)
