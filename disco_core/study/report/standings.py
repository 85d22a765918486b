"""Which variants lead on each metric, which to choose, and which the page shows in detail."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from disco_core.study.analysis.summary import Comparison
from disco_core.study.report.elements.chart import COLOURS
from disco_core.study.report.figures import Figures
from disco_core.study.wording.measures import Measure

_SHOWN_OF_MANY = 4
_SLIGHT, _CLOSE = 0.02, 0.1


class Finding(NamedTuple):
    """The variants from the best estimate of one metric down. `front` has those that the first does not beat.

    It is `sure` if there are replications enough for some difference to have an interval.
    """

    measure: Measure
    ranked: list[str]
    front: list[str]
    sure: bool

    @property
    def leader(self) -> str:
        """The variant with the best estimate."""
        return self.ranked[0]

    @property
    def decided(self) -> bool:
        """Whether the leader beats at least one variant."""
        return len(self.front) < len(self.ranked)


class Standings:
    """A `Finding` for each main metric. Where only some variants meet the expectations, it is among those."""

    def __init__(self, figures: Figures, measures: list[Measure] | None = None) -> None:
        self.figures = figures
        expectations = figures.results.expectations
        self.missing = {each.variant for each in expectations if not each.met} & {*figures.measured}
        """The variants that have results, and do not meet an expectation."""
        self.contenders = [name for name in figures.measured if name not in self.missing] or figures.measured
        self.findings = self._find(measures or figures.main)
        self.flattered = [each for each in self.findings if self._is_flattered(each)]
        """Those whose leaders owe their lead to being worse on another metric."""

    @property
    def are_all_missing(self) -> bool:
        """Whether there are expectations that no variant meets."""
        return bool(self.missing) and len(self.missing) == len(self.figures.measured)

    @cached_property
    def deciding(self) -> list[Finding]:
        """The findings that the choice goes by, the most important first.

        Of the variants that meet the expectations, the choice is the cheapest, or else the best on the first
        metric that has no expectation. If none does, it is the best on the first that is missed.
        """
        directed = [each for each in self.findings if each.measure.better and each not in self.flattered]
        expected = self.figures.results.experiment.expect
        if self.are_all_missing:
            missed = {each.metric for each in self.figures.results.expectations if not each.met}
            directed = [each for each in directed if each.measure.name in missed][:1] or directed
        elif expected:
            others = [each for each in (*self.cheapest, *directed) if each.measure.name not in expected]
            directed = [each for each in others if each.decided][:1] or directed
        return directed or self.findings

    @cached_property
    def costs(self) -> list[Measure]:
        """The metrics that say what a variant pays for its gains."""
        return [each for each in map(self.figures.measure, self.figures.declared) if each.is_cost]

    @cached_property
    def cheapest(self) -> list[Finding]:
        """A finding for each of the costs."""
        return self._find([replace(each, better="lower") for each in self.costs])

    @cached_property
    def decided(self) -> list[Finding]:
        """The deciding findings in which some variant is beaten."""
        return [each for each in self.deciding if each.decided]

    @cached_property
    def unbeaten(self) -> list[str]:
        """The variants that are beaten on no deciding metric, the best on the first of those first."""
        if not self.decided:
            return []
        first, *others = self.decided
        return [name for name in first.front if all(name in each.front for each in others)]

    @cached_property
    def balanced(self) -> str | None:
        """Where each variant is beaten on some metric: one that comes close to the best on all, if any."""
        if self.unbeaten or not (self.decided and self.decided[0].measure.better):
            return None
        regrets = {name: max(self._regret(name, each) for each in self.decided) for name in self.contenders}
        closest = min(regrets, key=regrets.__getitem__)
        if regrets[closest] > _CLOSE:
            return None
        return closest

    @cached_property
    def picks(self) -> list[tuple[Finding, str]]:
        """The variant to choose with its reason, or one for each side of a trade-off."""
        if not self.decided:
            return []
        first = self.decided[0]
        if self.unbeaten:
            return [(first, self._pick(self.unbeaten))]
        if self.balanced:
            return [(first, self.balanced)]
        chosen = self._pick(first.front)
        for other in self.decided:
            if first.measure.better and self._lags_notably(chosen, other):
                return [(first, chosen), (other, self._pick(other.front))]
        return [(first, chosen)]

    @cached_property
    def leading(self) -> list[str]:
        """The variants that have results, by how much they matter: the baseline, the picks, the leaders."""
        names = [self.figures.baseline, *(name for _, name in self.picks)]
        names += [each.leader for each in self.decided]
        if self.deciding:
            names += self.deciding[0].ranked
        measured = set(self.figures.measured)
        return [name for name in dict.fromkeys([*names, *self.figures.measured]) if name in measured]

    @cached_property
    def colours(self) -> dict[str, str]:
        """The variants that are shown in detail, in the experiment's order: all of a few, or the leading."""
        shown = set(self.leading)
        if len(shown) > len(COLOURS):
            leaders = {self.figures.baseline, *(name for _, name in self.picks)}
            leaders.update(each.leader for each in self.decided)
            shown = set(self.leading[: min(max(len(leaders), _SHOWN_OF_MANY), len(COLOURS))])
        return dict(zip((name for name in self.figures.measured if name in shown), COLOURS, strict=False))

    def costs_that_are(self, side: str, variant: str) -> list[str]:
        """The costs that are surely "higher" or "lower" in the variant than in the baseline."""
        alike = {"higher": "worse", "lower": "better"}[side]
        return [each.name for each in self.costs if self.figures.outcome(variant, each.name) in (side, alike)]

    def left_out(self, shown: int | None = None) -> str:
        """A sentence, if fewer variants are shown than have results. By default, those with a colour are."""
        count, total = shown or len(self.colours), len(self.figures.measured)
        if count >= total:
            return ""
        rest = f"{total - count:,} of {total:,} variants"
        return f"The baseline and the leaders are shown, which leaves out {rest}."

    def _regret(self, variant: str, finding: Finding) -> float:
        """How far it lies behind the best, as a share of how far the last does."""
        if variant in finding.front:
            return 0.0
        names = variant, finding.leader, finding.ranked[-1]
        own, best, last = (self.figures.like_for_like(name, finding.measure.name) for name in names)
        if own is None or best is None or last is None or best == last:
            return 1.0
        return (best - own) / (best - last)

    def _lags_notably(self, variant: str, finding: Finding) -> bool:
        """A sure but slight loss on a lesser metric is told as a cost, and makes no trade-off."""
        own, best = (self.figures.mean(name, finding.measure.name) for name in (variant, finding.leader))
        if variant in finding.front or own is None or best is None:
            return False
        size = abs(best)
        if finding.measure.percent:  # From 99.9% to 99% is ten times the misses.
            size = min(size, abs(1 - best))
        return abs(own - best) > _SLIGHT * size

    def _pick(self, front: list[str]) -> str:
        """A tie keeps the baseline."""
        if self.figures.baseline in front:
            return self.figures.baseline
        return front[0]

    def _find(self, measures: list[Measure]) -> list[Finding]:
        # The leader is picked after the fact. As in Hsu's comparisons with the best, that is paid for by
        # correcting for its comparisons with all others. Counting those that are out of the running too gives
        # a difference the same interval here as against the baseline.
        rankings = {measure: self._ranked(measure) for measure in measures}
        led = defaultdict(list)
        for measure, ranked in rankings.items():
            if ranked:
                led[ranked[0]].append(measure.name)
        for leader, metrics in led.items():
            self.figures.compare(leader, metrics)
        return [self._finding(measure, ranked) for measure, ranked in rankings.items() if ranked]

    def _ranked(self, measure: Measure) -> list[str]:
        own = self.figures.estimates[measure.name]
        names = [name for name in self.contenders if name in own]
        return sorted(
            names, key=lambda name: -measure.sign * (self.figures.like_for_like(name, measure.name) or 0)
        )

    def _finding(self, measure: Measure, ranked: list[str]) -> Finding:
        leader, *others = ranked
        gaps = {name: self.figures.gap(leader, name, measure.name) for name in others}
        sure = any(gap and gap.half_width is not None for gap in gaps.values())
        rivals = [name for name, gap in gaps.items() if not self._is_beaten(measure, gap, sure)]
        return Finding(measure, ranked, [leader, *rivals], sure)

    def _is_beaten(self, measure: Measure, gap: Comparison | None, sure: bool) -> bool:
        if not gap or self.figures.is_nil(gap) or (gap.difference or 0) * measure.sign >= 0:
            return False
        return gap.significant or not sure

    def _is_flattered(self, finding: Finding) -> bool:
        flatterers = self._find(self.figures.flatterers(finding.measure))
        return finding.decided and any({*each.front}.isdisjoint(finding.front) for each in flatterers)
