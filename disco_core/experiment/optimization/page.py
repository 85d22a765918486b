"""The report of a search."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from disco_core.experiment.optimization.optimum import Constraint, Feasibility, Optimum
from disco_core.study.analysis.verdicts import Verdict
from disco_core.study.plan.definition import Experiment
from disco_core.study.report.elements.axes import Labels
from disco_core.study.report.elements.chart import COLOURS, Chart, Line, Point, Rule, chart
from disco_core.study.report.elements.frame import Block, Card, Facts, Page, Section
from disco_core.study.report.elements.table import Cell, Entry, Tone, table
from disco_core.study.report.parts.expectations import bounds_text
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import capital, clauses, counted, first_few

_MOST_POINTS = 200
_MOST_NAMED = 3
_TONES: dict[Verdict, Tone] = {Verdict.MET: "good", Verdict.MISSED: "bad", Verdict.UNDECIDED: ""}
_BASELINE, _BEST = COLOURS[:2]


def page_of(optimum: Optimum, experiment: Experiment) -> str:
    """The report, as one page of HTML."""
    certainty = ""
    if optimum.checks:
        certainty = (
            f"Every figure is from {optimum.checks:,} replications that the search never saw, "
            "and each ± gives a 95% interval."
        )
    page = Page(
        optimum.name,
        f"{counted(optimum.candidates, 'candidate')} · {counted(optimum.replications, 'replication')}",
        optimum.title,
        lead_of(optimum),
        certainty,
        list(_cards(optimum)),
        optimum.warnings,
        [_changes(optimum), _limits(optimum), _course(optimum), _goal(optimum, experiment)],
    )
    return page.html()


def tightest_first(constraints: list[Constraint]) -> list[Constraint]:
    """Those that are missed, then the undecided, then the met; within a metric, by their slack."""
    return sorted(constraints, key=lambda each: (each.met, not each.sure, each.metric, each.slack))


def lead_of(optimum: Optimum) -> list[tuple[str, str]]:
    """What to change, what that gains and what it costs; or why there is no answer."""
    if not optimum.feasible:
        return [("Why", capital(optimum.reason))]
    if not optimum.changed:
        return []
    changes = [f"{name} = {new} (was {old})" for name, old, new in change_rows(optimum)]
    change = clauses(changes, _MOST_NAMED)
    gains, costs = list(_limits_gained(optimum)), []
    if (optimum.improvement.mean or 0) > 0:
        gains.insert(0, _objective_moved(optimum))
    elif optimum.improvement.mean:
        costs.append(_objective_moved(optimum))
    costs += _slack_given_up(optimum)
    lines = [("The change", f"{change}."), ("It gains", " ".join(gains)), ("It costs", " ".join(costs))]
    return [(topic, capital(sentence)) for topic, sentence in lines if sentence]


def change_rows(optimum: Optimum) -> list[list[str]]:
    """The name in words, the old value and the new one, of each param and cell that changes.

    For a blank cell, the old value is what the model took it for.
    """
    return [
        [optimum.labels[name], setting_text(optimum.implied.get(name, old)), setting_text(new)]
        for name, (old, new) in optimum.changed.items()
    ]


def best_name(optimum: Optimum) -> str:
    """What to call the setting that the search ended with."""
    if optimum.verdict == Feasibility.INFEASIBLE:
        return "Nearest"
    if optimum.feasible:
        return "Best"
    return "Best so far"


def _objective_moved(optimum: Optimum) -> str:
    measure, gain = optimum.measures[""], optimum.improvement
    old, new = optimum.baseline.mean or 0, optimum.objective.mean or 0
    side = "down"
    if new > old:
        side = "up"
    sentence = f"{measure.title} {side} by {measure.amount(*gain)}"
    if old and not measure.percent:
        sentence += f", which is {abs((new - old) / old):.1%}"
    return f"{sentence}."


def _limits_gained(optimum: Optimum) -> Iterator[str]:
    missed = [each for each in optimum.constraints if each.baseline_verdict == Verdict.MISSED]
    if missed:
        worst = min(missed, key=lambda each: each.room(each.baseline))
        old, new = optimum.measures[worst.metric].brief(worst.baseline, worst.mean)
        count = f"{len(missed):,} of {len(optimum.constraints):,}"
        doubtful = sum(each.baseline_verdict == Verdict.UNDECIDED for each in optimum.constraints)
        if doubtful:
            count += f", and may miss {doubtful:,} more"
        yield f"Every limit is met, where the baseline misses {count}."
        yield f"{capital(optimum.limit_name(worst))} goes from {old} to {new}."
    elif optimum.baseline_verdict == Feasibility.INFEASIBLE:
        yield "It copes with the work, which the baseline cannot."
    elif optimum.baseline_verdict == Feasibility.UNDECIDED:
        yield "Every limit is met, where the baseline may miss one."


def _slack_given_up(optimum: Optimum) -> Iterator[str]:
    """The limited figure that comes nearer to its bound by the most, as a share of its size."""

    def loss(each: Constraint) -> float:
        if each.mean is None or not each.baseline:
            return 0.0
        return (each.room(each.baseline) - each.slack - (each.half_width or 0)) / abs(each.baseline)

    worst = max(optimum.constraints, key=loss, default=None)
    if worst and loss(worst) > 0:
        old, new = optimum.measures[worst.metric].brief(worst.baseline, worst.mean)
        yield f"{capital(optimum.limit_name(worst))} goes from {old} to {new}, which is within its limit."


def _cards(optimum: Optimum) -> Iterator[Card]:
    """A setting that is not known to meet the limits saves nothing."""
    if not optimum.checks:
        return
    measure, gain = optimum.measures[""], optimum.improvement
    yield Card(measure.title, measure.text(*optimum.baseline), subject="Baseline", swatch=_BASELINE)
    if optimum.changed:
        yield Card(measure.title, measure.text(*optimum.objective), subject=best_name(optimum), swatch=_BEST)
    if optimum.changed and optimum.feasible and gain.mean:
        title = "Saving"
        if gain.mean < 0:
            title = "Price of the change"
        elif (optimum.objective.mean or 0) > (optimum.baseline.mean or 0):
            title = "Gain"
        yield Card(title, measure.amount(*gain), "On the same random numbers.")


def _changes(optimum: Optimum) -> Section:
    title = "Where the search ended"
    if optimum.feasible:
        title = "What to change"
    if not optimum.changed:
        return Section(title, [])
    rows = [
        [capital(name), *values, path]
        for (name, *values), path in zip(change_rows(optimum), optimum.changed, strict=True)
    ]
    header = ["", "Baseline", best_name(optimum), "In the experiment"]
    note = f"{len(rows):,} of the {len(optimum.best):,} that were varied."
    if optimum.implied:
        note += " Where the baseline's cell is blank, this is the value that the model derives."
    return Section(title, [table(header, rows, text_columns=(0, 3), style="paths")], note, "changes")


def _limits(optimum: Optimum) -> Section:
    blocks: list[Block] = [
        _by_period(optimum, metric)._replace(is_half=False) for metric in sorted(optimum.periodic)
    ]
    rows: list[list[Entry]] = []
    by_period = [each for each in optimum.constraints if each.metric in optimum.periodic]
    others = [each for each in optimum.constraints if each.metric not in optimum.periodic]
    for each in [*tightest_first(others), *by_period]:
        measure = optimum.measures[each.metric]
        old = Cell(measure.text(each.baseline, digits=3))
        if each.baseline_verdict == Verdict.MISSED:
            old = old._replace(remark="missed", tone="bad")
        elif each.baseline_verdict == Verdict.UNDECIDED:
            old = old._replace(remark="undecided")
        new = Cell(measure.text(each.mean, each.half_width), each.verdict.value, _TONES[each.verdict])
        rows.append([capital(optimum.limit_name(each)), bounds_text(measure, each.min, each.max), old, new])
    if not rows:
        return Section("The limits", [])
    blocks.append(table(["", "Limit", "Baseline", best_name(optimum)], rows, text_columns=(0, 1)))
    note = "A limit is met or missed if the whole interval says so, and otherwise undecided."
    return Section("The limits", blocks, note, "constraints")


def _by_period(optimum: Optimum, metric: str) -> Chart:
    own = [each for each in optimum.constraints if each.metric == metric and each.key]
    measure, edges = optimum.measures[metric], np.arange(len(own) + 1)
    old, new = np.array([(each.baseline, each.mean) for each in own], float).reshape(-1, 2).T
    lines = [Line(best_name(optimum), edges, new, style="steps", colour=_BEST)]
    lines.append(Line("Baseline", edges, old, style="steps", colour=_BASELINE))
    starts = Labels([(at, str(each.key).partition(" to ")[0]) for at, each in enumerate(own)])
    bounds = {bound for each in own for bound in (each.min, each.max) if bound is not None}
    return chart(
        f"{measure.title} in each period",
        starts,
        measure,
        lines,
        rules=[Rule("limit", at) for at in sorted(bounds)],
    )


def _course(optimum: Optimum) -> Section:
    if len(optimum.course) < 2:
        return Section("The course of the search", [])
    measure = optimum.measures[""]
    course = optimum.course[:: -(len(optimum.course) // _MOST_POINTS + 1)][::-1]
    values = np.array([incumbent.objective for incumbent in course])
    low, high = np.quantile(values, [0.1, 0.9])
    usual = values
    if high > low:  # A wild first guess would flatten all the rest.
        usual = values[np.abs(values - (low + high) / 2) <= 4 * (high - low)]
    checked = {"baseline": optimum.baseline.mean, "checked": optimum.objective.mean}
    spent = [incumbent.replications for incumbent in course]
    points = [
        Point(
            "",
            each.replications,
            each.objective,
            is_hollow=not each.seems_feasible,
            hint=measure.text(each.objective),
        )
        for each in course
        if usual.min() <= each.objective <= usual.max()
    ]
    rules = [Rule(name, mean) for name, mean in checked.items() if mean is not None]
    line = Line("", [*spent, spent[-1]], values, style="steps", colour="#9cc7e0")
    title = f"{measure.title} of the best so far"
    drawn = chart(
        title, Measure("replications spent"), measure, [line], points, rules=rules, y_range=usual.tolist()
    )
    note = "These are the search's own estimates, and so noisy."
    if optimum.constraints:
        note += " A ring seemed to miss a limit."
    return Section("The course of the search", [drawn._replace(is_half=False)], note, "course")


def _goal(optimum: Optimum, experiment: Experiment) -> Section:
    assert experiment.optimize
    aim = "To cut"
    if experiment.optimize.maximize:
        aim = "To raise"
    facts = {
        "Aim": f"{aim} {optimum.measures[''].label}",
        "That is": optimum.goal,
        "Varied": first_few(list(experiment.optimize.vary), 10),
        "Seed": str(experiment.seed),
    }
    return Section("What was sought", [Facts(facts)], id="goal")
