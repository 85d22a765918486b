"""What the opening of a page says of the observed figures and the uncertain inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from disco_core.study.analysis.inputs.uncertainty import Uncertainty, uncertainties
from disco_core.study.analysis.inputs.validation import Match
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.labels import Measures
from disco_core.study.report.figures import Figures
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import listing


def observed_lead(results: Analysis) -> list[tuple[str, str]]:
    """For the opening of a page: whether the model fits what was observed, if anything was."""
    if not results.matches:
        return []
    sentence = observed_sentence(results.matches, Measures.of(results.plan))
    if results.experiment.is_what_if:
        sentence += " That is with this run's changes."
    return [("Observed", sentence)]


def uncertain_lead(figures: Figures, subjects: Sequence[str]) -> list[tuple[str, str]]:
    """For the opening of a page: the first main metric's ranges, in the first subject if there is one."""
    if not figures.results.experiment.uncertain:
        return []
    variant = [*subjects, *figures.measured][0]
    for measure in figures.main:
        estimate = figures.estimates[measure.name].get(variant)
        if estimate and estimate.half_width:
            return [("Not known", _sentence(figures, measure, *uncertainties(figures.results, [estimate])))]
    return []


def observed_sentence(matches: Sequence[Match], measures: Measures) -> str:
    """Whether the model could have produced what was observed. Empty if nothing was."""
    missed = [observed_measure(each, measures).label for each in matches if each.is_possible is False]
    if missed:
        return f"The model could hardly have produced the observed {listing(missed)}."
    if any(each.is_possible is None for each in matches):
        return "There are too few replications to tell whether the model could have produced the observed."
    if matches:
        return "The model could have produced each figure that was observed."
    return ""


def observed_measure(match: Match, measures: Measures) -> Measure:
    """That of the metric, with any key in its label."""
    measure, key = measures(match.gauge.base), match.gauge.metric.partition("@")[2]
    if key:
        return replace(measure, called=f"{measure.label} at {key}")
    return measure


def span_text(measure: Measure, low: float | None, high: float | None, *, change: bool = False) -> str:
    """Such as "3.1 to 4.6"."""
    if low is None or high is None:
        return "–"
    ends = measure.brief(low, high)
    if change:
        ends = [measure.text(end, change=True, digits=3) for end in (low, high)]
    return " to ".join(dict.fromkeys(ends))


def _sentence(figures: Figures, measure: Measure, found: Uncertainty) -> str:
    subject = measure.label
    if len(figures.variants) > 1:
        subject += f" of {figures.name.quoted(found.variant)}"
    opening = "As the inputs are uncertain,"
    mean = span_text(measure, found.mean_low, found.mean_high)
    if found.difference_low is None:
        run = span_text(measure, found.run_low, found.run_high)
        return f"{opening} {subject} may be {mean} in the long run. One run may give {run}."
    change = span_text(measure, found.difference_low, found.difference_high, change=True)
    return f"{opening} {subject} may be {mean}, which is a change of {change}."
