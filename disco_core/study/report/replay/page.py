"""Chooses what a replay shows, runs it, and writes the page."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from disco_core.errors import InputError
from disco_core.replication.job import Replay
from disco_core.study.analysis.replications import Replication
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.definition import Experiment
from disco_core.study.report.elements.markup import render
from disco_core.study.report.figures import Figures
from disco_core.study.report.names import Names
from disco_core.study.report.replay.choosing import chosen_level, chosen_replications
from disco_core.study.report.replay.data import MOST_PLACES, ReplayData
from disco_core.study.report.replay.rerun import Rerunner, present_model
from disco_core.study.report.replay.takes import Take, take_of
from disco_core.study.report.replay.window import When, window_of
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.phrases import capital, listing
from disco_core.tables.times import MONTHS, SECONDS

_MOST_SETTINGS = 3


class ReplayPage(NamedTuple):
    """The HTML, and the sentences in it that say what it shows and what it leaves out."""

    html: str
    notes: list[str]


class _Panel(NamedTuple):
    repid: str
    title: str
    setting: str


def replay_page(
    results: Analysis, only: Sequence[str], start: When | None, until: When | None, level: str | None
) -> ReplayPage:
    """As `Results.replay` describes. The home is only read."""
    replications = chosen_replications(results, only)
    model = present_model(results)
    replay = Replay(*window_of(results.experiment, start, until), chosen_level(results, model.spec, level))
    takes = []
    changes = set()
    with tempfile.TemporaryDirectory() as folder, closing(Rerunner(results, model, Path(folder))) as rerunner:
        for replication in replications:
            rerun = rerunner.run(replication, replay)
            takes.append(take_of(rerun, replay, results.home.blobs, shows_jobs=not level))
            changes.add(rerun.change)
    figures = Figures(results)
    end = _end_of(takes, replay, figures.clock)
    data = ReplayData(takes, replay.start, end)
    notes = _notes(takes, replay, end, figures.clock, is_start_given=start is not None)
    if data.left_out:
        notes.append(f"It shows the {MOST_PLACES:,} busiest places, and leaves out {data.left_out:,}.")
    notes += [f"Since the run {change}, but this shows what was stored." for change in changes if change]
    document = data.to_json() | {"clock": _clock_json(figures.clock), "level": "Events so far"}
    if replay.level:
        document["level"] = figures.measure(replay.level).title
    html = render(
        "replay/replay.html",
        name=results.experiment.name,
        notes=notes,
        start=replay.start,
        end=end,
        panels=_panels(replications, results.experiment, figures.name),
        origin=_origin(replications, results.experiment),
        data=_as_script_data(document),
    )
    return ReplayPage(html, notes)


def _end_of(takes: list[Take], replay: Replay, clock: Clock) -> float:
    """A run that ends before another stands still. A window that is cut ends at a round time."""
    if not any(len(take.visits) or take.places or len(take.said("end")) for take in takes):
        raise InputError(
            f"{takes[0].replication.repid} has nothing to replay. A function needs SimPy resources, stores "
            'or containers, or must return a table "visits".'
        )
    run_end = max(take.end for take in takes)
    if run_end <= replay.start:
        raise InputError(
            f"The run ends at {clock.moment(run_end, in_full=True)}, so a replay must start before that, "
            f"and not at {clock.moment(replay.start, in_full=True)}."
        )
    end = min(run_end, replay.until)
    full_at = min([take.until for take in takes if take.until < take.end], default=math.inf)
    if full_at >= end:
        return end
    factor, _ = clock.unit_for(full_at - replay.start)
    step = 10.0 ** (math.floor(math.log10((full_at - replay.start) * factor)) - 1) / factor
    return float(f"{(math.ceil(full_at / step) - 1) * step:.14g}")


def _notes(takes: list[Take], replay: Replay, end: float, clock: Clock, is_start_given: bool) -> list[str]:
    run_end = max(take.end for take in takes)
    window = f"From {clock.span(replay.start, end, in_full=True)}"
    if replay.start and not is_start_given:
        window += ", after the warm-up"
    if end < run_end:
        window += f", of a run that goes on to {clock.moment(run_end, in_full=True)}"
    notes = [f"{window}."]
    if end < min(run_end, replay.until):
        notes.append(f"No more fits in one page; --from {end:.14g} shows what follows.")
    notes += dict.fromkeys(text for take in takes for text in take.said("note")["text"])
    return notes


def _panels(replications: list[Replication], experiment: Experiment, names: Names) -> list[_Panel]:
    """The second of two variants says what it has otherwise than the first."""
    first = replications[0]
    if experiment.design:
        rows = [experiment.identity(each.variant, each.repno)[0] for each in replications]
        return [_Panel(each.repid, row, "") for each, row in zip(replications, rows, strict=True)]
    if len(experiment.variants) == 1 or [each.variant for each in replications[1:]] == [first.variant]:
        return [_Panel(each.repid, f"Replication {each.repno:,}", "") for each in replications]
    panels = [_Panel(first.repid, names(first.variant), "")]
    for other in replications[1:]:
        differences = names.differences(other.variant, first.variant)
        if len(differences) > _MOST_SETTINGS:
            differences[_MOST_SETTINGS:] = [f"{len(differences) - _MOST_SETTINGS:,} more"]
        panels.append(_Panel(other.repid, names(other.variant), capital("; ".join(differences))))
    return panels


def _origin(replications: list[Replication], experiment: Experiment) -> str:
    names = listing([each.repid for each in replications])
    origin = f"This is {names}, run again and checked against the stored result."
    numbers = {experiment.identity(each.variant, each.repno)[1] for each in replications}
    if len(replications) > 1 and len(numbers) == 1:
        origin += " The two have the same random numbers."
    return (
        f"{origin} A replication is one way that things may go; the report has the figures over all of them."
    )


def _clock_json(clock: Clock) -> dict[str, Any]:
    """`began` is in milliseconds since 1970, with the start's own time of day taken for UTC."""
    began = None
    if clock.start:
        began = (clock.start - datetime(1970, 1, 1)) / timedelta(milliseconds=1)
    unit = clock.unit or ""
    return {"unit": clock.unit, "seconds": SECONDS.get(unit), "months": MONTHS.get(unit), "began": began}


def _as_script_data(document: dict[str, Any]) -> Markup:
    """With no `<`, no text in it can end its element or begin a comment."""
    return Markup(json.dumps(document, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
