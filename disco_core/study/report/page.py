"""Puts the report together, and writes it when there is something new to tell."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version

from disco_core.model.spec import NO_DURATION
from disco_core.study.analysis.results import Analysis
from disco_core.study.report.answer import Answer
from disco_core.study.report.elements.frame import Page, Section
from disco_core.study.report.figures import Figures
from disco_core.study.report.inputs.design import DesignView
from disco_core.study.report.inputs.sections import observed_section, uncertain_section
from disco_core.study.report.parts.comparison import comparison_section, estimates_section
from disco_core.study.report.parts.distributions import distributions_section
from disco_core.study.report.parts.expectations import expectations_section, target_sections
from disco_core.study.report.parts.hotspots import network_sections, views_of
from disco_core.study.report.parts.keys import ByKey, keys_section
from disco_core.study.report.parts.provenance import provenance_section, unfinished_section
from disco_core.study.report.parts.risk import risk_section
from disco_core.study.report.parts.sections import OwnSections
from disco_core.study.report.parts.sweep import sweep_section, trade_offs_section
from disco_core.study.report.parts.timeline import time_section
from disco_core.study.wording.phrases import counted


def write_report(results: Analysis) -> None:
    """Writes `results.latest_report`, unless it already shows these results."""
    if not is_reported(results):
        key = results.latest_report.relative_to(results.home.path).as_posix()
        results.home.files.put(key, page_of(results, stamp_of(results)).encode())


def is_reported(results: Analysis) -> bool:
    """Whether `results.latest_report` is whole, and shows exactly these results."""
    with suppress(FileNotFoundError), results.latest_report.open("rb") as file:
        page = file.read()
        return stamp_of(results).encode() in page[:512] and page.rstrip().endswith(b"</html>")
    return False


def stamp_of(results: Analysis) -> str:
    """A checksum of all that the report shows."""
    stamp = hashlib.sha256(ascii((_version(), results.plan.digest, results.environment)).encode())
    for outcomes in results.outcomes.values():
        standings = [(row, each.status.name, each.error) for row, each in sorted(outcomes.standings.items())]
        stamp.update(ascii((len(outcomes), standings)).encode())
        stamp.update(outcomes.repnos)
        stamp.update(" ".join(outcomes.digests).encode())
    return stamp.hexdigest()


@cache
def _version() -> str:
    return version("disco-pipeline")


def page_of(results: Analysis, stamp: str) -> str:
    """The report, as HTML."""
    if results.design:
        return DesignView(results).page(stamp).html()
    answer = Answer(results)
    page = Page(
        results.experiment.name,
        _about(answer.figures),
        answer.headline,
        answer.lead,
        answer.certainty,
        answer.cards,
        answer.warnings,
        _sections(answer),
        stamp,
    )
    return page.html()


def _sections(answer: Answer) -> list[Section]:
    results, figures, standings = answer.results, answer.figures, answer.standings
    by_key = ByKey(standings)
    vertices = []
    if results.plan.model.is_function:
        one_by_one = [keys_section(standings, by_key)]
    else:
        views = views_of(standings, by_key)
        one_by_one = list(network_sections(standings, by_key, views))
        vertices = list(dict.fromkeys(key for view in views for key in view.keys))
    own = OwnSections(answer, by_key, vertices)
    return [
        unfinished_section(results),
        expectations_section(standings),
        observed_section(results),
        uncertain_section(figures),
        risk_section(standings),
        sweep_section(standings),
        trade_offs_section(standings),
        comparison_section(standings),
        *own.sections,
        *target_sections(standings),
        time_section(answer, own.drawn),
        distributions_section(standings),
        *one_by_one,
        estimates_section(standings),
        provenance_section(figures),
    ]


def _about(figures: Figures) -> str:
    """Such as "3 variants × 50 replications · Mon 5 Jan 2026 08:00 to 20:30"."""
    experiment, clock = figures.results.experiment, figures.clock
    parts = [counted(figures.results.rounds, "replication")]
    if len(figures.variants) > 1:
        parts[0] = f"{len(figures.variants):,} variants × {parts[0]}"
    if experiment.duration != NO_DURATION and clock.start:
        parts.append(clock.span(0, experiment.duration, in_full=True))
    elif clock.start:
        parts.append(f"from {clock.moment(0, in_full=True)}")
    elif experiment.duration != NO_DURATION:
        parts.append(f"duration {clock.duration(experiment.duration, digits=6)}")
    if experiment.warmup:
        parts.append(f"warm-up {clock.duration(experiment.warmup, digits=6)}")
    return " · ".join(parts)
