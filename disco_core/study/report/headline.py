"""The report's first line."""

from __future__ import annotations

from collections.abc import Iterator

from disco_core.study.analysis.results import Analysis
from disco_core.study.report.standings import Finding, Standings
from disco_core.study.wording.phrases import capital, counted, elide, listing

LONGEST = 100
"""Of the ways to say it, the fullest that is no longer than this is taken: four lines on a phone."""
_FAR = 1.5
"""Of an observation's `excess`. Among many, a sound model misses one narrowly by chance."""


def headline_of(standings: Standings) -> str:
    """What to choose and why; or with one variant, what was found."""
    for wording in _wordings(standings):
        if len(wording) <= LONGEST:
            break
    return capital(elide(wording, LONGEST))


def _is_discredited(results: Analysis) -> bool:
    if results.experiment.is_what_if:
        return False
    return any(match.is_possible is False and match.excess > _FAR for match in results.matches)


def _wordings(standings: Standings) -> Iterator[str]:
    """From the fullest to the shortest."""
    figures = standings.figures
    if not figures.results.finished_count:
        yield "no replication has finished"
    elif not figures.main:
        yield "the model measured nothing"
    elif _is_discredited(figures.results):
        yield "the model does not give what was observed, so do not rely on it yet"
    elif len(figures.variants) == 1:
        yield from _of_one(standings)
    elif standings.are_all_missing and len(standings.contenders) > 1:
        yield from _of_misses(standings)
    elif len(standings.contenders) == 1:
        yield from _of_last(standings)
    elif standings.decided:
        yield from _of_several(standings)
        yield f"the variants differ in {standings.decided[0].measure.label}"
    elif any(each.measure.better for each in standings.deciding):
        yield "no variant is clearly better"
    else:
        yield "no variant stands out"


def _of_one(standings: Standings) -> Iterator[str]:
    figures = standings.figures
    risks = figures.results.risks
    missed = [each.metric for each in figures.results.expectations if not each.met]
    if missed:
        yield f"the expectations are missed on {listing([figures.measure(each).label for each in missed])}"
        yield "the expectations are missed"
    if risks:
        likely = sum(each.chance >= 0.5 for each in risks)
        yield f"likely to run out: {likely or 'none'} of {counted(len(risks), 'item')}"
    values = [
        f"{each.label} is {each.text(figures.mean(figures.baseline, each.name), digits=3)}"
        for each in figures.main
    ]
    yield listing(values[:2])
    yield values[0]


def _of_misses(standings: Standings) -> Iterator[str]:
    claim = "no variant meets the expectations"
    for finding, pick in standings.picks[:1]:
        if finding.measure.name in standings.figures.results.experiment.expect:
            yield f"{claim}; {standings.figures.name.quoted(pick)} has {_aim(finding)}"
    yield claim


def _of_last(standings: Standings) -> Iterator[str]:
    """Where one variant is left in the running."""
    figures, [variant] = standings.figures, standings.contenders
    claim = "meets the expectations"
    if len(figures.measured) == 1:
        claim = "has results"
    elif any(each.undecided for each in figures.results.expectations):
        claim = "seems to meet the expectations"
    yield f"only {figures.name.quoted(variant)} {claim}"
    yield f"only one of the {len(figures.variants):,} variants {claim}"


def _of_several(standings: Standings) -> Iterator[str]:
    name = standings.figures.name
    (first, pick), *others = standings.picks
    if not all(each.sure for each in standings.decided):
        yield f"{name.quoted(first.leader)} seems to have {_aim(first)}"
    elif not first.measure.better:
        yield from _of_highest(standings, first)
    elif standings.balanced:
        yield f"{_do(standings, pick)}: it is the best or close to it on every main metric"
        yield from _by_changes(standings, first, pick)
    elif others:
        yield from _of_trade_off(standings)
    else:
        if not name.key:
            yield from _by_name(standings, first, pick)
        yield from _by_changes(standings, first, pick)


def _of_trade_off(standings: Standings) -> Iterator[str]:
    figures = standings.figures
    (first, one), (second, other) = standings.picks
    if not figures.name.key:
        yield f"{_for(standings, first, one)}; {_for(standings, second, other)}"
    if one == figures.baseline:  # The lines below tell of the other side.
        moves = [
            each.measure.move(*(figures.like_for_like(name, each.measure.name) for name in (one, other)))
            for each in (second, first)
        ]
        yield f"it is a trade-off: {', but '.join(moves)}"
    elif figures.name.key:
        yield from _by_changes(standings, first, one)
    else:
        yield f"{_for(standings, first, one)}, at a cost in {second.measure.label}"
        yield _for(standings, first, one)
    yield f"it is a trade-off between {first.measure.label} and {second.measure.label}"


def _of_highest(standings: Standings, finding: Finding) -> Iterator[str]:
    """Where nobody has said which way is better."""
    led = [each.measure.label for each in standings.decided if each.front == finding.front]
    leaders = listing(list(map(standings.figures.name.quoted, finding.front)))
    verb = "has"
    if len(finding.front) > 1:
        verb = "tie for"
    yield f"{leaders} {verb} the highest {listing(led)}"
    yield f"{leaders} {verb} the highest {led[0]}"


def _by_name(standings: Standings, finding: Finding, pick: str) -> Iterator[str]:
    among = ""
    if len(standings.contenders) < len(standings.figures.measured):
        among = "of those that meet the expectations, "
    is_gain_paid = standings.costs_that_are("higher", pick) and not among
    if is_gain_paid or not standings.unbeaten:
        yield _for(standings, finding, pick)
    elif standings.unbeaten == [pick]:
        yield f"{_do(standings, pick)}: {among}it has {_aim(finding)}"
    elif pick == standings.figures.baseline:
        yield f"{_do(standings, pick)}: {among}no other is clearly better"
    else:
        either = " or ".join(map(standings.figures.name.quoted, standings.unbeaten))
        yield f"choose {either}: {among}they tie for {_aim(finding)}"
    if among:
        yield f"{_do(standings, pick)} to meet the expectations"
    else:
        yield _for(standings, finding, pick)


def _by_changes(standings: Standings, finding: Finding, pick: str) -> Iterator[str]:
    """Where the names would say little. The sentence under the headline has the changes."""
    figures, measure = standings.figures, finding.measure
    if pick == figures.baseline:
        yield f"keep the baseline: no other variant is clearly better on {measure.label}"
        return
    old, new = figures.mean(figures.baseline, measure.name), figures.like_for_like(pick, measure.name)
    purpose = f"for {_aim(finding)}"
    if figures.baseline in standings.missing and pick not in standings.missing:
        purpose = "to meet the expectations"
    elif old is not None and new is not None:
        purpose = f"to {measure.aim(old, new)}"
    changes = [each.partition(" (was ")[0] for each in figures.name.differences(pick, figures.baseline)]
    if len(changes) == 1 and " = " in changes[0]:
        yield f"{purpose}, set {changes[0].replace(' = ', ' to ', 1)}"
    yield f"make {counted(len(changes), 'change')} {purpose}"


def _for(standings: Standings, finding: Finding, variant: str) -> str:
    return f"for {_aim(finding)}, {_do(standings, variant)}"


def _do(standings: Standings, variant: str) -> str:
    name = standings.figures.name.quoted(variant)
    if variant == standings.figures.baseline:
        return f"keep {name}"
    return f"choose {name}"


def _aim(finding: Finding) -> str:
    if finding.measure.better == "lower":
        return f"the lowest {finding.measure.label}"
    return f"the highest {finding.measure.label}"
