"""Which variant is better and how sure that is, in words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from disco_core.study.analysis.results import Analysis
from disco_core.study.analysis.summary import Comparison, Estimate
from disco_core.study.report.measures import Measure, listing, spelt

_EXACT = "Nothing was random, so these figures are exact for these inputs, and say nothing of others."


@dataclass(frozen=True)
class Finding:
    """The variant with the best estimate of one metric, and each other's paired difference from it."""

    measure: Measure
    leader: Estimate
    gaps: dict[str, Comparison | None]
    """From the runner-up down. None for a variant that has no replication in common with the leader."""

    @property
    def sure(self) -> bool:
        """Whether there are replications enough for some difference to have an interval."""
        return any(gap and gap.half_width is not None for gap in self.gaps.values())

    @property
    def front(self) -> tuple[str, ...]:
        """The leader, and the variants that it does not beat."""
        return (self.leader.variant, *(name for name, gap in self.gaps.items() if not self._beats(gap)))

    @property
    def decided(self) -> bool:
        """Whether the leader beats at least one variant."""
        return len(self.front) <= len(self.gaps)

    @property
    def remark(self) -> str:
        """How the leader stands to the others."""
        if not self.gaps:
            return self._usual_range()
        equal = tuple(name for name, each in self.gaps.items() if each and self._is_nil(each))
        if len(equal) == len(self.gaps):
            return "The same in every variant."
        rivals = self.front[1:]
        if not rivals:
            return self._margin()
        standing = "Level with" if rivals == equal else "Too close to call against"
        if self.decided:
            return f"{standing} {_names(rivals)}; clear of {len(self.gaps) - len(rivals)} more."
        return f"{standing} {_names(rivals)}."

    def _usual_range(self) -> str:
        low, high = self.measure.text(self.leader.p05), self.measure.text(self.leader.p95)
        if self.leader.n < 20 or low == high:
            return ""
        return f"Nine in ten replications: {low} to {high}."

    def _margin(self) -> str:
        runner_up, gap = next(iter(self.gaps.items()))
        assert gap
        margin = self.measure.text(abs(gap.difference or 0), gap.half_width, change=True).lstrip("+")
        side = "higher" if self.measure.better == "lower" else "lower"
        margin = margin.replace(" ", "\N{NO-BREAK SPACE}")
        return f"Next is “{spelt(runner_up)}”, {side} by {margin}."

    def _is_nil(self, gap: Comparison) -> bool:
        noise = 1e-9 * abs(self.leader.mean or 0)
        return abs(gap.difference or 0) <= noise and (gap.half_width or 0) <= noise

    def _beats(self, gap: Comparison | None) -> bool:
        if not gap or self._is_nil(gap) or (gap.difference or 0) * self.measure.sign >= 0:
            return False
        return gap.significant or not self.sure


@dataclass(frozen=True)
class Verdict:
    """What the report opens with: the answer, how sure it is, and a finding for each main metric."""

    headline: str
    certainty: str
    findings: list[Finding]


def verdict_of(results: Analysis, measures: list[Measure]) -> Verdict:
    """The verdict on these metrics. Where only some variants meet the expectations, it is among those."""
    if not measures:
        if results.finished_count:
            return Verdict("The model measured nothing", "", [])
        return Verdict("No replication has finished", "", [])
    measured = list(dict.fromkeys(estimate.variant for estimate in results.estimates))
    missing = {each.variant for each in results.expectations if not each.met and each.variant in measured}
    contenders = [name for name in measured if name not in missing] or measured
    found = [_find(results, measure, contenders) for measure in measures]
    findings = [each for each in found if each]
    deciding = [each for each in findings if each.measure.better] or findings
    if len(contenders) > 1:
        headline = _ranking(deciding)
        if len(contenders) < len(measured):
            headline = f"Of the variants that meet the expectations, {headline}"
        elif len(measured) < len(results.plan.jobs):
            headline = f"Of the variants that have results, {headline}"
    elif len(measured) > 1:
        headline = f"only {_names(tuple(contenders))} meets the expectations"
        if len(measured) < len(results.plan.jobs):
            headline = f"Of the variants that have results, {headline}"
    elif len(results.plan.jobs) > 1:
        headline = f"only {_names(tuple(contenders))} has results"
    else:
        values = [f"{each.measure.label} is {each.measure.text(each.leader.mean)}" for each in findings]
        headline = listing(values[:2])
    sureness = _EXACT if results.exact else _certainty(deciding)
    certainty = " ".join(filter(None, [sureness, *_reservations(results, deciding, missing)]))
    return Verdict(headline[0].upper() + headline[1:], certainty, findings)


def _find(results: Analysis, measure: Measure, contenders: list[str]) -> Finding | None:
    own = [each for each in results.estimates if each.metric == measure.name and each.mean is not None]
    ranked = [estimate for estimate in own if estimate.variant in contenders]
    if not ranked:
        return None
    ranked.sort(key=lambda estimate: -measure.sign * (estimate.mean or 0))
    # The leader is picked after the fact. As in Hsu's comparisons with the best, that is paid for by
    # correcting for its comparisons with all others. Counting those that are out of the running too gives
    # a difference the same interval here as against the baseline.
    leader, *others = ranked
    gaps: dict[str, Comparison | None] = {}
    for other in others:
        compared = results.compare(leader.variant, other.variant, [measure.name])
        gaps[other.variant] = next(iter(compared), None)
    return Finding(measure, leader, gaps)


def _ranking(findings: list[Finding]) -> str:
    """Which variants lead on which metrics, as up to three clauses."""
    leads: dict[tuple[tuple[str, ...], bool], list[str]] = defaultdict(list)
    for finding in findings:
        if not finding.decided:
            continue
        front = next((each for each, _ in leads if {*each} == {*finding.front}), finding.front)
        if len(front) <= 3:  # A longer one is cut short, so it stays in the order of merit.
            front = tuple(sorted(front))
        leads[front, finding.sure].append(finding.measure.label)
    superlative, no_leader = "highest", "no variant stands out"
    if findings[0].measure.better:
        superlative, no_leader = "best", "no variant is clearly better"
    clauses = []
    for (front, sure), labels in list(leads.items())[:3]:
        if len(front) > 1:
            verb = "tie for"
        elif sure:
            verb = "is"
        else:
            verb = "looks"
        clauses.append(f"{_names(front, 3)} {verb} {superlative} on {listing(labels)}")
    return "; ".join(clauses) or no_leader


def _certainty(findings: list[Finding]) -> str:
    if all(each.leader.half_width is None for each in findings):
        return "One replication cannot say how sure this is, so it is undecided: another seed may differ."
    if not any(each.gaps for each in findings):
        return "Each ± gives the 95% confidence interval of a figure over the replications."
    if not any(each.decided for each in findings):
        return "Any differences are within what chance would give. More replications may tell them apart."
    fronts = [set(each.front) for each in findings if each.decided]
    sentences = []
    if findings[0].measure.better and not set.intersection(*fronts):
        sentences.append("It is a trade-off: no variant wins on every count.")
    if all(each.sure for each in findings if each.decided):
        sentences.append(
            "Each lead holds with 95% confidence, in paired comparisons with those that it leads."
        )
    else:
        sentences.append("Too few replications pair up to say how sure this is.")
    if max(map(len, fronts)) > 1:
        sentences.append("Variants that tie are equal, or need more replications.")
    return " ".join(sentences)


def _reservations(results: Analysis, findings: list[Finding], missing: set[str]) -> Iterator[str]:
    """What else limits the verdict. `missing` has the variants that do not meet an expectation."""
    measured = {variant for variant, outcomes in results.outcomes.items() if outcomes.finished}
    lost = tuple(name for name in results.plan.jobs if name not in measured)
    if lost:
        yield f"Nothing is known of {_names(lost)}, of which no replication finished."
    if any(each.gaps and not each.measure.better for each in findings):
        yield "The model does not say whether higher or lower is better."
    if missing >= measured:
        yield "No variant meets all the expectations."
    if any(each.undecided for each in results.expectations):
        yield "An expectation is undecided, so more replications may change this."
    total = len(results.replications)
    unfinished = total - results.finished_count
    if unfinished:
        yield f"{unfinished:,} of the {total:,} replications did not finish, which may bias this."


def _names(variants: tuple[str, ...], most: int = 4) -> str:
    """The variants in quotes. Of more than `most`, it names the first ones and counts the others."""
    names = [f"“{spelt(name)}”" for name in variants]
    if len(names) > most:
        named = most - 2
        names = [*names[:named], f"{len(names) - named} others"]
    return listing(names)
