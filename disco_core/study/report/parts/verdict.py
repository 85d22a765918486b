"""Which variant is better and how sure that is, in words."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from disco_core.study.analysis.results import Results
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
        return any(gap and gap.half_width is not None for gap in self.gaps.values())

    @property
    def front(self) -> tuple[str, ...]:
        """The leader, and the variants that it does not beat."""
        return (self.leader.variant, *(name for name, gap in self.gaps.items() if not self._beats(gap)))

    @property
    def decided(self) -> bool:
        return len(self.front) <= len(self.gaps)

    @property
    def remark(self) -> str:
        """How the leader stands to the others."""
        leader, (runner_up, gap) = self.leader, next(iter(self.gaps.items()), ("", None))
        if not self.gaps:
            low, high = map(self.measure.text, (leader.p05, leader.p95))
            return f"Nine in ten replications: {low} to {high}." if leader.n >= 20 and low != high else ""
        equal = tuple(name for name, each in self.gaps.items() if each and self._is_nil(each))
        if len(equal) == len(self.gaps):
            return "The same in every variant."
        if rivals := self.front[1:]:
            standing = "Level with" if rivals == equal else "Too close to call against"
            rest = f"; clear of {len(self.gaps) - len(rivals)} more" if self.decided else ""
            return f"{standing} {_names(rivals)}{rest}."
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
    headline: str
    certainty: str
    findings: list[Finding]


def verdict_of(results: Results, measures: list[Measure]) -> Verdict:
    """Where only some variants meet the expectations, the choice is among those."""
    if not measures:
        ran = bool(results.finished())
        return Verdict("The model measured nothing" if ran else "No replication has finished", "", [])
    measured = list(dict.fromkeys(estimate.variant for estimate in results.estimates))
    missing = {each.variant for each in results.expectations if not each.met and each.variant in measured}
    contenders = [name for name in measured if name not in missing] or measured
    findings = [found for measure in measures if (found := _find(results, measure, contenders))]
    deciding = [each for each in findings if each.measure.better] or findings
    if len(contenders) > 1:
        headline = _ranking(deciding, "best" if deciding[0].measure.better else "highest")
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


def _find(results: Results, measure: Measure, contenders: list[str]) -> Finding | None:
    ranked = sorted(
        (e for e in results.estimates if e.metric == measure.name and e.mean is not None),
        key=lambda estimate: -measure.sign * (estimate.mean or 0),
    )
    if not (ranked := [estimate for estimate in ranked if estimate.variant in contenders]):
        return None
    # The leader is picked after the fact. As in Hsu's comparisons with the best, that is paid for by
    # correcting for its comparisons with all others. Counting those that are out of the running too gives
    # a difference the same interval here as against the baseline.
    leader, *others = ranked
    gaps: dict[str, Comparison | None] = {}
    for other in others:
        compared = results.compare(leader.variant, other.variant, [measure.name])
        gaps[other.variant] = next(iter(compared), None)
    return Finding(measure, leader, gaps)


def _ranking(findings: list[Finding], superlative: str) -> str:
    leads: dict[tuple[tuple[str, ...], bool], list[str]] = defaultdict(list)
    for finding in findings:
        if finding.decided:
            front = next((each for each, _ in leads if {*each} == {*finding.front}), finding.front)
            leads[front if front[3:] else tuple(sorted(front)), finding.sure].append(finding.measure.label)
    if not leads:
        return "no variant is clearly better" if superlative == "best" else "no variant stands out"
    clauses = []
    for (front, sure), labels in list(leads.items())[:3]:
        verb = "tie for" if len(front) > 1 else "is" if sure else "looks"
        clauses.append(f"{_names(front, 3)} {verb} {superlative} on {listing(labels)}")
    return "; ".join(clauses)


def _certainty(findings: list[Finding]) -> str:
    if all(each.leader.half_width is None for each in findings):
        return "One replication cannot say how sure this is, so it is undecided: another seed may differ."
    if not any(each.gaps for each in findings):
        return "Each ± gives the 95% confidence interval of a figure over the replications."
    if not any(each.decided for each in findings):
        return "Any differences are within what chance would give. More replications may tell them apart."
    fronts = [set(each.front) for each in findings if each.decided]
    trade_off = bool(findings[0].measure.better) and not set.intersection(*fronts)
    sure = all(each.sure for each in findings if each.decided)
    sentences = {
        "It is a trade-off: no variant wins on every count.": trade_off,
        "Each lead holds with 95% confidence, in paired comparisons with those that it leads.": sure,
        "Too few replications pair up to say how sure this is.": not sure,
        "Variants that tie are equal, or need more replications.": max(map(len, fronts)) > 1,
    }
    return " ".join(text for text, applies in sentences.items() if applies)


def _reservations(results: Results, findings: list[Finding], missing: set[str]) -> list[str]:
    total, unfinished = len(results.replications), len(results.replications) - len(results.finished())
    measured = {each.variant for each in results.finished()}
    lost = tuple(name for name in results.plan.jobs if name not in measured)
    reservations = {
        f"Nothing is known of {_names(lost)}, of which no replication finished.": lost,
        "The model does not say whether higher or lower is better.": any(
            each.gaps and not each.measure.better for each in findings
        ),
        "No variant meets all the expectations.": missing >= measured,
        "An expectation is undecided, so more replications may change this.": any(
            each.undecided for each in results.expectations
        ),
        f"{unfinished:,} of the {total:,} replications did not finish, which may bias this.": unfinished,
    }
    return [text for text, applies in reservations.items() if applies]


def _names(variants: tuple[str, ...], most: int = 4) -> str:
    """Of too many, it names the first ones."""
    named = variants if len(variants) <= most else variants[: most - 2]
    rest = [f"{len(variants) - len(named)} others"] * (named != variants)
    return listing([*(f"“{spelt(name)}”" for name in named), *rest])
