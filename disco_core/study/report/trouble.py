"""When a main metric is at its worst, for whom, and what may run out: as sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

from disco_core.study.analysis.risk import Risk
from disco_core.study.report.courses import Courses, Worst
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, counted, first_few


def trouble_of(standings: Standings, courses: Courses, others: list[str]) -> Iterator[tuple[str, str]]:
    """Each sentence after its topic. It is about the baseline, and says what the `others` make of it."""
    figures = standings.figures
    if figures.baseline not in figures.measured:
        return
    if figures.results.risks:
        yield "May run out", " ".join(_risks(figures, variant) for variant in (figures.baseline, *others))
        return
    directed = [each for each in figures.main if each.better and not figures.flatterers(each)]
    # A share that customers feel, such as a fill rate, says more of a bad time than a cost does.
    for measure in sorted(directed, key=lambda each: not each.percent):
        if figures.baseline not in figures.estimates[measure.name]:
            continue
        worst = None
        if courses.is_drawn([figures.baseline], measure.name):
            worst = courses.worst_time(figures.baseline, measure)
        whom = _worst_off(figures, courses, measure, worst, others)
        if worst:
            yield "Worst time", _worst_time(figures, courses, measure, worst, others)
        if whom:
            yield "Worst off", whom
        if worst or whom:
            return


def _within(figures: Figures, variant: str, sentence: str) -> str:
    if len(figures.variants) == 1:
        return capital(sentence)
    return f"With {figures.name.quoted(variant)}, {sentence}"


def _worst_time(figures: Figures, courses: Courses, measure: Measure, worst: Worst, others: list[str]) -> str:
    thens = [
        courses(variant, measure.name).over(worst.start, worst.end) for variant in (figures.baseline, *others)
    ]
    overall, then, *rest = measure.brief(figures.mean(figures.baseline, measure.name), *thens)
    spells = ""
    if worst.others:
        spells = f"has {counted(worst.others + 1, 'bad spell')}, and "
    sentence = f"{measure.label} {spells}is worst from {figures.clock.span(worst.start, worst.end)}"
    if figures.results.kinds[measure.name] == "count":  # Its total cannot be set beside a rate.
        return _within(figures, figures.baseline, f"{sentence}.")
    sentences = [_within(figures, figures.baseline, f"{sentence}: {then}, against {overall} overall.")]
    for variant, text, value in zip(others, rest, thens[1:], strict=True):
        if value is not None:
            sentences.append(_within(figures, variant, f"it is {text} then."))
    return " ".join(sentences)


def _worst_off(
    figures: Figures, courses: Courses, measure: Measure, worst: Worst | None, others: list[str]
) -> str:
    """Of the classes in `wait[urgent]` and its like, the one that surely fares worse than the best."""
    prefix, baseline = f"{measure.name}[", figures.baseline
    names = [name for name in figures.estimates if name.startswith(prefix) and name.endswith("]")]
    own = [figures.estimates[name][baseline] for name in names if baseline in figures.estimates[name]]
    if len(own) < 2 or figures.results.kinds[measure.name] not in ("tally", "ratio"):
        return ""
    last, *_, best = sorted(own, key=lambda each: measure.sign * (each.mean or 0))
    if last.half_width is None or best.half_width is None:
        return ""
    if abs((last.mean or 0) - (best.mean or 0)) <= math.hypot(last.half_width, best.half_width):
        return ""
    loser, winner = (each.metric.removeprefix(prefix).removesuffix("]") for each in (last, best))
    low, high, *rest = measure.brief(
        last.mean, best.mean, *(figures.mean(name, last.metric) for name in others)
    )
    sentence = f"{measure.label} is {low} for {loser}, against {high} for {winner}"
    if worst and courses.is_drawn([baseline], last.metric):
        then = courses(baseline, last.metric).over(worst.start, worst.end)
        if then is not None:
            sentence += f"; at the worst time it is {measure.text(then, digits=3)} for {loser}"
    sentences = [_within(figures, baseline, f"{sentence}.")]
    sentences += [
        _within(figures, name, f"it is {text} for {loser} overall.")
        for name, text in zip(others, rest, strict=True)
    ]
    return " ".join(sentences)


def _risks(figures: Figures, variant: str) -> str:
    likely = [each for each in figures.results.risks if each.variant == variant and each.chance >= 0.5]
    if not likely:
        return _within(figures, variant, "nothing is likely to.")
    named = [f"{each.key} ({each.chance:.0%}, from {first_shortage(figures, each)})" for each in likely]
    if len(figures.variants) == 1:
        return f"{first_few(named, 3)}."
    return _within(figures, variant, f"{first_few(named, 3)}.")


def first_shortage(figures: Figures, risk: Risk) -> str:
    """When a key is likely to run out, if it does."""
    if risk.period is None:
        return "–"
    if figures.clock.start:
        return figures.clock.moment(risk.period)
    return risk.date or f"period {risk.period}"
