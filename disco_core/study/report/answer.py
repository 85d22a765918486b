"""What the report and the terminal open with: what to do, what it gains and costs, and how sure that is."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property

from disco_core.study.analysis.expectations import Expectation
from disco_core.study.analysis.results import Analysis
from disco_core.study.report.courses import Courses
from disco_core.study.report.elements.frame import Card
from disco_core.study.report.figures import Figures
from disco_core.study.report.headline import headline_of
from disco_core.study.report.input_leads import observed_lead, uncertain_lead
from disco_core.study.report.standings import Standings
from disco_core.study.report.trouble import trouble_of
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, clauses, first_few, listing

_EXACT = "Nothing was random, so these figures are exact for these inputs, and say nothing of others."
_MOST_NAMED = 3
_QUOTED = re.compile(r'"([^"]+)"')
_METRIC_OF = re.compile(r'^(\S+)(?= of ")')


class Answer:
    """It goes by the main metrics, or by those that are given. Its parts are worked out when asked for."""

    def __init__(self, results: Analysis, *metrics: str) -> None:
        self.results = results
        self.figures = Figures(results)
        self.standings = Standings(self.figures, list(map(self.figures.measure, metrics)))
        self.courses = Courses(self.figures)

    @cached_property
    def headline(self) -> str:
        """The answer in a line or two, with no full stop."""
        return headline_of(self.standings)

    @cached_property
    def subjects(self) -> list[str]:
        """The variants whose gains and costs are told: the picks, or else the best but for the baseline."""
        baseline = self.figures.baseline
        picks = [name for _, name in self.standings.picks if name != baseline]
        return picks or [name for name in self.standings.leading if name != baseline][:1]

    @cached_property
    def lead(self) -> list[tuple[str, str]]:
        """The sentences that back the headline, each after its topic."""
        figures = self.figures
        if not figures.main:
            return []
        lines = []
        if self.results.expectations:
            lines.append(("Expectations", self._expectations()))
        lines += observed_lead(self.results)
        if figures.baseline in figures.measured:
            for subject in self.subjects:
                lines += self._against_baseline(subject)
        lines += uncertain_lead(figures, self.subjects)
        lines += trouble_of(self.standings, self.courses, self.subjects[:1])
        if figures.name.key:
            lines.append(("Names", figures.name.key))
        return lines

    @cached_property
    def cards(self) -> list[Card]:
        """The main metrics of the variant to choose, or of the only one."""
        figures, standings = self.figures, self.standings
        if not figures.main:
            return []
        variant = [*self.subjects, *figures.measured][0]
        if [name for _, name in standings.picks] == [figures.baseline]:
            variant = figures.baseline
        cards = []
        for measure in figures.main:
            if variant not in figures.estimates[measure.name]:
                continue
            card = Card(measure.title, figures.text(variant, measure.name), self._remark(variant, measure))
            if len(figures.variants) > 1:
                card = card._replace(subject=figures.name(variant), swatch=standings.colours.get(variant, ""))
            cards.append(card)
        return cards

    @cached_property
    def certainty(self) -> str:
        """How sure the headline is, and what else limits it."""
        if not self.figures.main:
            return ""
        return " ".join([self._confidence(), *self._ties(), *self._reservations()])

    @cached_property
    def warnings(self) -> list[str]:
        """With the page's names for variants and metrics. Expectations have a section of their own."""
        told = {text for each in self.results.expectations for text in self._told(each)}
        return [self._reworded(warning) for warning in self.results.warnings if warning not in told]

    @staticmethod
    def _told(expectation: Expectation) -> Iterator[str]:
        if not expectation.unchecked:
            yield str(expectation)
        if expectation.undecided:
            yield expectation.doubt

    def _reworded(self, warning: str) -> str:
        def variant(found: re.Match[str]) -> str:
            if found[1] in self.results.plan.jobs:
                return self.figures.name.quoted(found[1])
            return found[0]

        def metric(found: re.Match[str]) -> str:
            if found[1] in self.results.kinds:
                return self.figures.measure(found[1]).title
            return found[0]

        return _QUOTED.sub(variant, _METRIC_OF.sub(metric, warning))

    def _expectations(self) -> str:
        figures, missing = self.figures, self.standings.missing
        meeting = [figures.name.quoted(name) for name in self.standings.leading if name not in missing]
        if len(figures.variants) == 1 and missing:
            missed = [each.metric for each in self.results.expectations if not each.met]
            return f"Missed on {listing([figures.measure(metric).label for metric in missed])}."
        if len(figures.variants) == 1:
            return "All are met."
        if not meeting:
            return "No variant meets them all."
        if not missing:
            return "Every variant that has results meets them."
        count = f"Met by {len(meeting):,} of {len(figures.measured):,} variants"
        if len(meeting) > _MOST_NAMED:
            return f"{count}."
        return f"{count}: {listing(meeting)}."

    def _against_baseline(self, variant: str) -> Iterator[tuple[str, str]]:
        figures, quoted = self.figures, self.figures.name.quoted
        main = [each.name for each in figures.main]
        names = list(dict.fromkeys([*main, *self._minor()]))
        figures.compare(figures.baseline, names)
        outcomes = {name: figures.outcome(variant, name) for name in names}
        gains = [name for name in main if outcomes[name] == "better"]
        gains += self.standings.costs_that_are("lower", variant)
        costs = self.standings.costs_that_are("higher", variant)
        costs += [name for name in names if outcomes[name] == "worse"]
        moved = [name for name in names if outcomes[name] in ("higher", "lower")]
        change = clauses(figures.name.differences(variant, figures.baseline), _MOST_NAMED)
        topic = "The change"
        if all(name != variant for _, name in self.standings.picks):
            topic = "The runner-up"
        elif variant != self.subjects[0]:
            topic = "Or else"
        if figures.name.axes and "variant" not in figures.name.axes and change:  # The names would repeat it.
            yield topic, f"{capital(change)}."
        else:
            yield (
                topic,
                f"{quoted(variant)} against {quoted(figures.baseline)}: {change or 'the same inputs'}.",
            )
        if gains or costs:
            yield "It gains", self._moves(variant, gains) or "Nothing for sure."
            yield "It costs", self._moves(variant, costs) or "No metric gets surely worse."
        moved = [name for name in moved if not figures.measure(name).better and name not in gains + costs]
        if moved and not self.results.plan.metrics:
            yield "It moves", self._moves(variant, moved)

    def _minor(self) -> list[str]:
        """The other metrics that may show a cost. All that a function gives are the user's own."""
        if self.results.plan.metrics:
            return [name for name in self.figures.declared if self.figures.measure(name).better]
        return list(self.figures.estimates)

    def _moves(self, variant: str, metrics: list[str]) -> str:
        """Such as "Wait down from 12 s to 9.7 s; fill rate up from 94% to 97%."."""
        figures = self.figures
        measures = [figures.measure(metric) for metric in dict.fromkeys(metrics)]
        moves = [
            each.move(figures.mean(figures.baseline, each.name), figures.like_for_like(variant, each.name))
            for each in measures[:_MOST_NAMED]
        ]
        if measures[_MOST_NAMED:]:
            moves.append(f"also {first_few([each.label for each in measures[_MOST_NAMED:]], _MOST_NAMED)}")
        if not moves:
            return ""
        if not figures.is_whole(variant):
            moves[-1] += ", going by the replications that both finished"
        return f"{capital('; '.join(moves))}."

    def _remark(self, variant: str, measure: Measure) -> str:
        figures = self.figures
        if variant == figures.baseline:
            estimate = figures.estimates[measure.name][variant]
            low, high = measure.brief(estimate.p05, estimate.p95)
            if estimate.n < 20 or low == high:
                return ""
            return f"Nine in ten replications: {low} to {high}."
        gap = figures.gap(figures.baseline, variant, measure.name)
        outcome = figures.outcome(variant, measure.name)
        if not (gap and outcome):
            return ""
        if outcome == "same":
            return "The same as in the baseline."
        if outcome == "unclear":
            return "No clear difference from the baseline."
        return f"{capital(outcome)} than the baseline by {measure.amount(gap.difference, gap.half_width)}."

    def _confidence(self) -> str:
        standings = self.standings
        if self.results.exact:
            return _EXACT
        if all(each.half_width is None for each in self.results.estimates):
            return "One replication cannot say how sure this is, so it is undecided: another seed may differ."
        if len(standings.contenders) == 1:
            return "Each ± gives the 95% confidence interval of a figure over the replications."
        if not standings.decided:
            return "Any differences are within what chance would give. More replications may tell them apart."
        if all(each.sure for each in standings.decided):
            return "Each lead holds with 95% confidence, and each ± gives a 95% interval."
        return "Too few replications pair up to say how sure this is."

    def _ties(self) -> Iterator[str]:
        quoted = self.figures.name.quoted
        for finding, pick in self.standings.picks:
            rivals = [quoted(name) for name in finding.front if name != pick]
            if rivals and pick in finding.front:
                named = first_few(rivals, 2)
                yield f"On {finding.measure.label}, {quoted(pick)} cannot be told from {named}."

    def _reservations(self) -> Iterator[str]:
        figures, standings, results = self.figures, self.standings, self.results
        for finding in standings.flattered:
            causes = " or ".join(each.label for each in figures.flatterers(finding.measure))
            yield f"{finding.measure.title} does not decide, as it looks better where {causes} is worse."
        lost = [figures.name.quoted(name) for name, own in results.outcomes.items() if not own.finished]
        if lost:
            yield f"Nothing is known of {first_few(lost, _MOST_NAMED)}, of which no replication finished."
        if len(standings.contenders) > 1 and not any(each.measure.better for each in standings.deciding):
            yield "The experiment's metrics do not say whether higher or lower is better."
        if any(each.undecided for each in results.expectations):
            yield "An expectation is undecided, so more replications may change this."
        total = len(results.replications)
        unfinished = total - results.finished_count
        if unfinished:
            yield f"{unfinished:,} of the {total:,} replications did not finish, which may bias this."
