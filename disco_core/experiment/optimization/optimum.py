"""The answer of a search."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from disco_core.experiment.optimization.listener import Incumbent
from disco_core.study.analysis.intervals import CONSTANT_AFTER
from disco_core.study.analysis.verdicts import Verdict
from disco_core.study.home.holds import Hold
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import counted


class Feasibility(StrEnum):
    """Whether a setting works and meets all its limits, as far as the check can tell."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"


class Interval(NamedTuple):
    """A mean, and the half-width of its 95% interval. Either is None where it is not known."""

    mean: float | None = None
    half_width: float | None = None


_UNKNOWN = Interval()
_LONGEST_ACTION = 40


class Constraint(NamedTuple):
    """A limit at one key, or with None over the network, with the figures of the best and of the baseline."""

    metric: str
    key: str | None
    mean: float | None
    half_width: float | None
    min: float | None
    max: float | None
    verdict: Verdict
    baseline: float | None
    baseline_verdict: Verdict
    has_varied: bool = True

    @property
    def met(self) -> bool:
        """Whether the whole interval lies within the bounds."""
        return self.verdict == Verdict.MET

    @property
    def sure(self) -> bool:
        """Whether it is either met or missed."""
        return self.verdict != Verdict.UNDECIDED

    @property
    def baseline_met(self) -> bool:
        """Whether the baseline's whole interval lies within the bounds."""
        return self.baseline_verdict == Verdict.MET

    @property
    def title(self) -> str:
        """The metric, and the key if there is one."""
        if self.key is None:
            return self.metric
        return f"{self.metric} at {self.key}"

    @property
    def slack(self) -> float:
        """How far the mean lies inside its nearer bound; below zero if it lies outside."""
        return self.room(self.mean)

    def room(self, value: float | None) -> float:
        """As `slack`, for any value."""
        if value is None:
            return -math.inf
        room = math.inf
        if self.min is not None:
            room = value - self.min
        if self.max is not None:
            room = min(room, self.max - value)
        return room

    def to_json(self) -> dict[str, Any]:
        """Its fields, with `met`, `sure` and `baseline_met`."""
        verdicts = {"verdict": self.verdict.value, "baseline_verdict": self.baseline_verdict.value}
        flags = {"met": self.met, "sure": self.sure, "baseline_met": self.baseline_met}
        return self._asdict() | verdicts | flags


@dataclass(kw_only=True, repr=False)
class Optimum:
    """The best setting that a search found. Every figure is from `checks` replications that it never saw.

    `best` has a value for each param and cell that was varied, and `old` the baseline's. `improvement` is
    the paired difference by which `objective` is better than `baseline`. `ties` could not be told from the
    best. `replications` counts all that were run. A search that was interrupted has no `checks`, and so no
    figures. `experiment`, `scenario`, `changes`, `workbook` and `report` are its files.
    """

    name: str
    goal: str
    best: dict[str, Any]
    old: dict[str, Any]
    implied: dict[str, Any] = field(default_factory=dict)
    """What the model takes a blank cell of the baseline for, such as a level that it derives."""
    verdict: Feasibility = Feasibility.UNDECIDED
    baseline_verdict: Feasibility = Feasibility.UNDECIDED
    fault: str | None = None
    """Why the best is ruled out whatever its figures, if it failed or cannot cope."""
    objective: Interval = _UNKNOWN
    baseline: Interval = _UNKNOWN
    improvement: Interval = _UNKNOWN
    constraints: list[Constraint] = field(default_factory=list)
    ties: list[dict[str, Any]] = field(default_factory=list)
    replications: int
    checks: int = 0
    candidates: int
    course: list[Incumbent]
    warnings: list[str]
    measures: dict[str, Measure]
    """How to write each metric, and under "" the objective."""
    labels: dict[str, str]
    """Each param and cell that was varied, in words."""
    periodic: set[str]
    """The metrics whose limits hold in each period. Their constraints have the periods for keys."""
    experiment: Path | None = None
    scenario: Path | None = None
    changes: Path | None = None
    workbook: Path | None = None
    report: Path | None = None
    hold: Hold | None = field(default=None, compare=False)
    """Keeps a clean-up from removing its files."""

    @property
    def feasible(self) -> bool:
        """Whether the best ran without a fault, and every limit's whole interval is within its bounds."""
        return self.verdict == Feasibility.FEASIBLE

    @property
    def changed(self) -> dict[str, tuple[Any, Any]]:
        """The old and the new value of each param and cell that differs from the baseline."""
        return {name: (self.old[name], new) for name, new in self.best.items() if new != self.old[name]}

    def was(self, name: str) -> str:
        """The baseline's value, in words."""
        if name in self.implied:
            return f"blank, so {setting_text(self.implied[name])}"
        return setting_text(self.old[name])

    def limit_name(self, constraint: Constraint) -> str:
        """What a limit is on, in words, such as "service level from 12:00 to 13:00"."""
        label = self.measures[constraint.metric].label
        if constraint.key is None:
            return label
        if constraint.metric in self.periodic:
            return f"{label} from {constraint.key}"
        return f"{label} at {constraint.key}"

    @property
    def headline(self) -> str:
        """The verdict, in one sentence."""
        if self.feasible:
            return f"{self.title}."
        return f"{self.title}: {self.reason}"

    @property
    def title(self) -> str:
        """What to do, and what that gains or costs; or else that there is no answer."""
        if not self.checks:
            return "The search was stopped"
        if self.verdict == Feasibility.INFEASIBLE:
            return "Nothing feasible was found"
        if self.verdict == Feasibility.UNDECIDED:
            return "The search is undecided"
        if not self.changed:
            return "Keep the baseline: nothing better was found"
        return self._advice()

    @property
    def reason(self) -> str:
        """Why a setting that is not feasible is no answer, to follow the title."""
        if not self.checks:
            return "this is its best so far, which no fresh replication has checked."
        if self.verdict == Feasibility.INFEASIBLE:
            return self._shortfall()
        return self._doubt()

    def to_json(self) -> dict[str, Any]:
        """What `disco optimize --json` prints."""
        files = {
            name: getattr(self, name) for name in ("experiment", "scenario", "changes", "workbook", "report")
        }
        return {
            "best": self.best,
            "verdict": self.verdict.value,
            "feasible": self.feasible,
            "replications": self.replications,
            "objective": self.objective._asdict(),
            "baseline": self.baseline._asdict(),
            "constraints": [each.to_json() for each in self.constraints],
            **{name: file and str(file) for name, file in files.items()},
            "improvement": self.improvement._asdict(),
            "baseline_verdict": self.baseline_verdict.value,
            "old": self.old,
            "implied": self.implied,
            "ties": self.ties,
            "checks": self.checks,
            "candidates": self.candidates,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        lines = [f"  {name}: {new} (was {self.was(name)})" for name, (_, new) in self.changed.items()]
        if len(lines) > 20:
            lines[20:] = [f"  and {len(lines) - 20:,} more"]
        return "\n".join([self.headline, *lines])

    def _advice(self) -> str:
        measure, old, new = self.measures[""], self.baseline.mean, self.objective.mean
        need = "meet the limits"
        has_met_all = all(each.baseline_met for each in self.constraints)
        if self.baseline_verdict == Feasibility.INFEASIBLE and has_met_all:
            need = "cope with the work"
        if old is None or new is None or not self.improvement.mean:
            return f"To {need}, {self._action()}"
        if self.improvement.mean < 0:
            return f"To {need}, {self._action()}: {measure.move(old, new)}"
        return f"To {measure.aim(old, new)}, {self._action()}"

    def _action(self) -> str:
        (name, (_, new)), *others = self.changed.items()
        action = f"set {self.labels[name]} to {setting_text(new)}"
        if others or len(action) > _LONGEST_ACTION:
            return f"make {counted(len(self.changed), 'change')}"
        return action

    def _tightest(self, verdict: Verdict) -> list[Constraint]:
        found = [each for each in self.constraints if each.verdict == verdict]
        return sorted(found, key=lambda each: each.slack)

    def _nearer_bound(self, constraint: Constraint) -> str:
        text = self.measures[constraint.metric].text
        if constraint._replace(max=None).slack <= constraint._replace(min=None).slack:
            return f"min of {text(constraint.min)}"
        return f"max of {text(constraint.max)}"

    def _shortfall(self) -> str:
        if self.fault:
            return f"even the best candidate is ruled out. {self.fault.splitlines()[-1]}"
        worst, *others = self._tightest(Verdict.MISSED)
        measure = self.measures[worst.metric]
        more = ""
        if len(others) == 1:
            more = " So does one more."
        elif others:
            more = f" So do {len(others):,} more limits."
        if worst.mean is None:
            return f"{self.limit_name(worst)} has no value, and so misses its limit.{more}"
        miss = f"misses its {self._nearer_bound(worst)} by {measure.amount(worst.slack)}"
        figure = measure.text(worst.mean, worst.half_width)
        return f"{self.limit_name(worst)} is {figure}, and {miss}.{more}"

    def _doubt(self) -> str:
        if self.fault:
            return f"the best could not be checked. {self.fault.splitlines()[-1]}"
        worst, *others = self._tightest(Verdict.UNDECIDED)
        figure = self.measures[worst.metric].text(worst.mean, worst.half_width)
        bound = self._nearer_bound(worst)
        text = f"{self.limit_name(worst)} is {figure}, which may or may not meet its {bound}."
        if others:
            text += f" The same holds for {len(others):,} more."
        if not worst.has_varied:
            return (
                f"{text} It has not varied in {self.checks:,} replications, and a rare event is ruled out "
                f"only after {CONSTANT_AFTER}. Raise the budget."
            )
        return f"{text} A larger budget may settle it."


def shown(value: Any) -> str:
    """A param's or a cell's value, in words."""
    if value is None:
        return "blank"
    return str(value)
