"""The experiment's expectations, and each key's target beside what it delivers."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

from disco_core.study.analysis.expectations import Expectation
from disco_core.study.analysis.targets import Attainment
from disco_core.study.plan.definition import Bounds, Change
from disco_core.study.report.elements.frame import Block, Section
from disco_core.study.report.elements.table import Cell, Entry, Table, Tone, table
from disco_core.study.report.figures import Figures
from disco_core.study.report.standings import Standings
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import sentences

_LEAST_TARGETS, _MOST_TARGETS = 20, 200
_TONES: dict[str, Tone] = {"met": "good", "missed": "bad", "below": "bad"}


def expectations_section(standings: Standings) -> Section:
    """A table for each metric under `expect`, with a row for each variant."""
    figures, results = standings.figures, standings.figures.results
    places = {name: place for place, name in enumerate(standings.colours)}
    by_metric = defaultdict(list)
    for each in sorted(results.expectations, key=lambda each: places.get(each.variant, len(places))):
        by_metric[each.metric].append(each)
    tables = [_expected(figures, metric, own) for metric, own in by_metric.items()]
    notes = ["Judged by the estimate."]
    if figures.has_intervals:
        notes.append("It is undecided where the bound lies within the 95% interval.")
    elif not results.exact:
        notes.append("One replication leaves each undecided.")
    if results.experiment.against:
        notes.append(
            f"A change is the paired difference from {results.experiment.against.rpartition('/')[2]}."
        )
    return Section("Expectations", tables, " ".join(notes), "expectations")


def bounds_text(measure: Measure, least: float | None, most: float | None) -> str:
    """Such as "at least 80%"."""
    sides = ("at least", least), ("at most", most)
    return " and ".join(f"{side} {measure.text(bound)}" for side, bound in sides if bound is not None)


def _expected(figures: Figures, metric: str, own: list[Expectation]) -> Table:
    measure, bounds = figures.measure(metric), figures.results.experiment.expect[metric]
    header = ["", "Mean"]
    if bounds.every:
        header = ["", "Worst period"]
    if bounds.limits_change:
        header.append("Change")
    rows = []
    for each in own:
        row: list[Entry] = [figures.name(each.variant), Cell(measure.text(each.mean, each.half_width))]
        if each.period:
            row[1] = Cell(measure.text(each.mean, each.half_width), f"from {each.period}")
        if bounds.limits_change:
            row.append(measure.text(each.change, each.change_half_width, change=True))
        rows.append([*row, _verdict(each)])
    title = f"{measure.title} should {_demand(figures, measure, bounds)}"
    return table([*header, "Verdict"], rows, title=title, text_columns=(0, len(header)), shown=8)


def _demand(figures: Figures, measure: Measure, bounds: Bounds) -> str:
    demands = []
    within = bounds_text(measure, bounds.min, bounds.max)
    if within and bounds.every:
        within += f" in each period of {figures.clock.duration(bounds.every)}"
    if within:
        demands.append(f"be {within}")
    sides = ("at least", bounds.min_change), ("at most", bounds.max_change)
    changes = [f"{side} {_amount(measure, change)}" for side, change in sides if change]
    if changes:
        demands.append(f"change by {' and '.join(changes)}")
    return ", and ".join(demands)


def _amount(measure: Measure, change: Change) -> str:
    if change.relative:
        return f"{100 * change.amount:+g}%"
    return measure.text(change.amount, change=True)


def _verdict(expectation: Expectation) -> Cell:
    if expectation.mean is None:
        return Cell("no result to judge", tone="muted")
    if expectation.unchecked:
        return Cell("cannot be checked", tone="bad")
    word = "missed"
    if expectation.met:
        word = "met"
    if expectation.undecided:
        return Cell(f"{word}, undecided")
    return Cell(word, tone=_TONES[word])


def target_sections(standings: Standings) -> Iterator[Section]:
    """For each metric that has targets, a table for each variant that is shown."""
    figures = standings.figures
    blocks: dict[tuple[str, str], list[Block]] = defaultdict(list)
    for delivery in figures.results.deliveries:
        if delivery.variant not in standings.colours:
            continue
        every = list(delivery.attainments())
        if every:
            blocks[delivery.targets.metric, delivery.targets.noun].append(_delivered(figures, every))
    for (metric, noun), tables in blocks.items():
        note = f"By {noun}, with those that miss their target first. {standings.left_out()}".rstrip()
        yield Section(f"{figures.measure(metric).title} against its target", tables, note)


def _count_of_verdicts(attainments: list[Attainment]) -> str:
    """Such as "2 below, 1 on target, 1 above"."""
    counts = Counter(each.verdict for each in attainments)
    text = f"{counts['below']:,} below, {counts['on']:,} on target, {counts['above']:,} above"
    if counts["undecided"]:
        text += f", {counts['undecided']:,} undecided"
    return text


def _delivered(figures: Figures, every: list[Attainment]) -> Table:
    """All the keys that are off their targets, as far as a table goes, or else the first few."""
    measure = figures.measure(every[0].metric)
    listed = every[: min(max(sum(bool(each.cause) for each in every), _LEAST_TARGETS), _MOST_TARGETS)]
    causes = list(dict.fromkeys(each.cause for each in listed if each.cause))
    rows: list[list[Entry]] = []
    for each in listed:
        verdict = Cell(each.verdict.replace("on", "on target"), tone="muted")
        if each.cause:
            verdict = Cell(
                f"{each.verdict} ({causes.index(each.cause) + 1})", tone=_TONES.get(each.verdict, "")
            )
        rows.append([each.key, measure.text(each.target), measure.text(each.mean, each.half_width), verdict])
    notes = [f"({number}) Likely cause: {cause}." for number, cause in enumerate(causes, 1)]
    if len(listed) < len(every):
        notes.append(f"{len(every) - len(listed):,} more are left out; disco results --view target has them.")
    title, remark = _count_of_verdicts(every), ""
    if len(figures.variants) > 1:
        title, remark = figures.name(every[0].variant), title
    shown = min(max(sum(each.verdict == "below" for each in every), 5), _LEAST_TARGETS)
    header = ["", "Target", "Delivered", "Verdict"]
    return table(header, rows, title=title, remark=remark, note=sentences(*notes), shown=shown, is_half=True)
