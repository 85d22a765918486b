"""Whether an experiment's figures, and their changes since an archive, lie within the bounds of `expect`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from disco_core.replication.output.observations import Observed
from disco_core.study.analysis.intervals import Interval
from disco_core.study.analysis.pooled_percentile import half_a_bin
from disco_core.study.analysis.rounds import Rounds
from disco_core.study.analysis.statistics import plain
from disco_core.study.analysis.summary import Change, change_since
from disco_core.study.analysis.verdicts import Verdict, verdict
from disco_core.study.plan.definition import Bounds


class Expectation(Struct, frozen=True):
    """Whether a variant's estimate lies within the bounds under `expect`. With no estimate it does not.

    `change` is the paired difference from `earlier`, the archive's figure; its bounds are in the metric's
    unit here. It is `undecided` as well if a bound lies inside an interval, or there is no interval.
    `unchecked` says why it is not met, if the change could not be judged.

    With `every`, it is met if it is in each period. The figures are those of `period`: the one that lies
    furthest outside the bounds, or else an undecided one, or else the nearest to a bound.

    A percentile is known only to within its `rounding`, and its change to within `change_rounding`. One that
    is past its bound by no more than that is met, and undecided.
    """

    variant: str
    metric: str
    mean: float | None
    min: float | None
    max: float | None
    met: bool
    undecided: bool = False
    half_width: float | None = None
    earlier: float | None = None
    change: float | None = None
    change_half_width: float | None = None
    min_change: float | None = None
    max_change: float | None = None
    unchecked: str | None = None
    period: str | None = None
    periods_missed: int | None = None
    rounding: float = 0.0
    change_rounding: float = 0.0

    @property
    def _subject(self) -> str:
        subject = f'{self.metric} of "{self.variant}"'
        if self.period:
            return f"{subject} from {self.period}"
        return subject

    @property
    def doubt(self) -> str:
        """The warning for one that is undecided."""
        questions, findings = [], []
        bounds = _range(self.min, self.max)
        if bounds:
            questions.append(f"is {bounds}")
            findings.append(f"is {self.mean:.6g}{_spread(self.half_width)}")
        if self.change is not None:
            questions.append(f"changed by {self._allowed}")
            findings.append(self._changed)
        remedy = "More replications may decide it."
        if self._is_near_a_bound:
            remedy = "That is within the rounding of a percentile."
        return (
            f"Whether {self._subject} {' and '.join(questions)} is undecided: "
            f"it {' and '.join(findings)}. {remedy}"
        )

    @property
    def _is_near_a_bound(self) -> bool:
        """Whether rounding alone could put it on either side of one."""
        if self.mean is not None and _is_undecided(
            Interval.around(self.mean, self.rounding), self.min, self.max
        ):
            return True
        if self.change is None:
            return False
        change = Interval.around(self.change, self.change_rounding)
        return _is_undecided(change, self.min_change, self.max_change)

    @property
    def _allowed(self) -> str:
        if not self.earlier:
            return _range(self.min_change, self.max_change, "+.4g")
        return _range(self.min_change, self.max_change, "+.4g", 100 / abs(self.earlier), "%")

    @property
    def _changed(self) -> str:
        earlier, change = self.earlier or 0.0, self.change or 0.0
        text = f"changed from {earlier:.6g} by {change:+.4g}{_spread(self.change_half_width)}"
        if earlier:
            text += f" ({change / abs(earlier):+.1%})"
        return text

    def __str__(self) -> str:
        subject = self._subject
        bounds = _range(self.min, self.max) or "near the archived value"
        if self.mean is None and self.unchecked:
            return f"{subject} cannot be checked in each period: {self.unchecked}"
        if self.mean is None:
            return f"{subject} was not measured; it is expected to be {bounds}."
        is_within = _lies_within(self.mean, self.rounding, self.min, self.max)
        if is_within and self.unchecked:
            return f"The change of {subject} cannot be checked: {self.unchecked}"
        if is_within and self.change is not None:
            return f"{subject} {self._changed}; it is expected to change by {self._allowed}."
        if self.period:
            bounds += " in each period"
        if self.periods_missed:
            bounds += f", and misses that in {self.periods_missed:,} of them"
        return f"{subject} is {self.mean:.6g}; it is expected to be {bounds}."


def expectations(rounds: Rounds) -> Iterator[Expectation]:
    """For each variant, one for each metric under `expect` that covers it."""
    for variant in rounds.plan.jobs:
        for metric, bounds in rounds.experiment.expect.items():
            if bounds.covers(variant):
                yield _judge(rounds, variant, metric, bounds)


def _judge(rounds: Rounds, variant: str, metric: str, bounds: Bounds) -> Expectation:
    interval = rounds.interval(variant, metric)
    mean = plain(interval.mean[0])
    if mean is None:
        return Expectation(variant, metric, None, bounds.min, bounds.max, met=False)
    if bounds.every:
        return _judge_periods(rounds, variant, metric, bounds)
    rounding = 0.0
    if rounds.kinds[metric] == "percentile":
        rounding = float(half_a_bin(mean))
    judged = Expectation(
        variant,
        metric,
        mean,
        bounds.min,
        bounds.max,
        met=_lies_within(mean, rounding, bounds.min, bounds.max),
        undecided=_is_open(interval, rounding, bounds.min, bounds.max),
        half_width=plain(interval.half_width[0]),
        rounding=rounding,
    )
    if not bounds.limits_change:
        return judged
    gap = rounds.plan.guard.gaps.get(variant, {}).get(metric)
    if gap:
        return replace(judged, met=False, unchecked=gap)
    earlier = _archived(rounds, variant, metric)
    if earlier is None:
        return judged
    change = change_since(metric, earlier, rounds.observed(variant, metric), rounds.is_random(variant))
    if change is None:
        return replace(judged, met=False, unchecked="no replication has a value in the archive too.")
    if rounds.kinds[metric] == "percentile" and change.new != change.old:
        judged = replace(judged, change_rounding=float(half_a_bin([change.old, change.new]).sum()))
    return _with_change(judged, bounds, change)


def _judge_periods(rounds: Rounds, variant: str, metric: str, bounds: Bounds) -> Expectation:
    """A period in which nothing was observed, such as an hour with no calls, is not judged."""
    unmeasured = Expectation(variant, metric, None, bounds.min, bounds.max, met=False)
    problem = rounds.period_log.problem(variant, metric)
    if problem:
        return replace(unmeasured, unchecked=problem)
    sample = rounds.period_log.sample(variant, metric, rounds.kinds[metric])
    interval = sample.estimate(is_random=rounds.is_random(variant))
    is_observed = ~np.isnan(interval.mean)
    if not is_observed.any():
        return unmeasured
    is_missed = is_observed & (verdict(Interval.around(interval.mean), bounds.min, bounds.max) != Verdict.MET)
    verdicts = verdict(interval, bounds.min, bounds.max)
    is_open = is_observed & (verdicts == Verdict.UNDECIDED)
    is_sure_miss = is_observed & (verdicts == Verdict.MISSED)
    shown = next(each for each in (is_sure_miss, is_missed, is_open, is_observed) if each.any())
    room = np.fmin(interval.mean - np.array(bounds.min, float), np.array(bounds.max, float) - interval.mean)
    worst = int(np.argmin(np.where(shown, room, np.inf)))
    return replace(
        unmeasured,
        mean=plain(interval.mean[worst]),
        half_width=plain(interval.half_width[worst]),
        met=not is_missed.any(),
        undecided=bool(is_open[worst]),
        period=rounds.period_log.periods[metric].names[worst],
        periods_missed=int(is_missed.sum()),
    )


def _archived(rounds: Rounds, variant: str, metric: str) -> Observed | None:
    values = rounds.plan.baseline.get(variant, {}).get(metric)
    if values:
        return Observed.of_values(values)
    return rounds.plan.guard.earlier.get(variant, {}).get(metric)


def _with_change(judged: Expectation, bounds: Bounds, change: Change) -> Expectation:
    least = most = None
    if bounds.min_change:
        least = bounds.min_change.since(change.old)
    if bounds.max_change:
        most = bounds.max_change.since(change.old)
    difference = float(change.difference.mean[0])
    is_within = _lies_within(difference, judged.change_rounding, least, most)
    is_open = _is_open(change.difference, judged.change_rounding, least, most)
    is_surely_missed = not (judged.met or judged.undecided) or not (is_within or is_open)
    return replace(
        judged,
        met=judged.met and is_within,
        undecided=(judged.undecided or is_open) and not is_surely_missed,
        earlier=change.old,
        change=difference,
        change_half_width=plain(change.difference.half_width[0]),
        min_change=least,
        max_change=most,
    )


def _is_undecided(interval: Interval, least: float | None, most: float | None) -> bool:
    if least is None and most is None:
        return False
    return bool(verdict(interval, least, most)[0] == Verdict.UNDECIDED)


def _is_open(interval: Interval, rounding: float, least: float | None, most: float | None) -> bool:
    """Whether chance leaves it undecided, or it lies within its bounds only if that was rounding."""
    value = float(interval.mean[0])
    is_spared = _lies_within(value, rounding, least, most) and not _lies_within(value, 0, least, most)
    return is_spared or _is_undecided(interval, least, most)


def _lies_within(value: float, rounding: float, least: float | None, most: float | None) -> bool:
    """Whether it does, or may have done before it was rounded."""
    return bool(verdict(Interval.around(value, rounding), least, most)[0] != Verdict.MISSED)


def _range(low: float | None, high: float | None, form: str = "g", factor: float = 1, unit: str = "") -> str:
    sides = (("at least", low), ("at most", high))
    return " and ".join(f"{side} {bound * factor:{form}}{unit}" for side, bound in sides if bound is not None)


def _spread(half_width: float | None) -> str:
    if half_width is None:
        return ", with no interval"
    return f" ± {half_width:.2g}"
