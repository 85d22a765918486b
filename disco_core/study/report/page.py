"""Puts the report together, and writes it when there is something new to tell."""

from __future__ import annotations

import hashlib
import json
import re
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from disco_core.model.spec import NO_DURATION
from disco_core.storage.records import checksum
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.definition import Variant
from disco_core.study.report.markup import render
from disco_core.study.report.measures import MAX_MAIN, main_measures, measure_of
from disco_core.study.report.parts.by_key import key_tables
from disco_core.study.report.parts.charts import distribution_chart
from disco_core.study.report.parts.comparison import panel_of
from disco_core.study.report.parts.hotspots import views_of
from disco_core.study.report.parts.risk import risk_blocks
from disco_core.study.report.parts.sections import MAX_VARIANTS, sections_of
from disco_core.study.report.parts.sweep import sweeps_of, trade_offs
from disco_core.study.report.parts.targets import targets_of
from disco_core.study.report.parts.timeline import colour_variants, timeline_of
from disco_core.study.report.parts.verdict import verdict_of

_MAX_COMPARED = 100
_NOT_RUN = {"CREATED": "not run", "ACTIVE": "still running"}


class Setting(NamedTuple):
    """What sets a variant apart, and how far it got. `digest` covers its replications' digests."""

    variant: str
    inputs: dict[str, str]
    finished: int
    asked: int
    digest: str
    cells: dict[str, str]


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
    measures = main_measures(results)
    verdict = verdict_of(results, measures)
    colours = colour_variants(results, [finding.leader.variant for finding in verdict.findings])
    shared, settings = _settings(results)
    expectations = set(map(str, results.expectations))  # They have a section of their own.
    # A function has no network, and only some of its metrics have a course over time.
    is_network = not results.plan.model.is_function
    views, vertices, tables = [], [], []
    candidates = measures
    if is_network:
        views = views_of(results, list(colours), measures)
    else:
        tables = list(key_tables(results, list(colours)))
        candidates = [measure_of(results, name) for name in sorted(results.kinds)]
    timed = [measure for measure in candidates if results.has_curve(measure.name)]
    if views:
        vertices = views[0].keys
    tallies = list(results.experiment.percentiles)[:MAX_MAIN]
    distributions = [
        distribution_chart(results, measure_of(results, each), list(colours)) for each in tallies
    ]
    return render(
        "report.html",
        stamp=stamp,
        is_timed=results.experiment.duration != NO_DURATION,
        results=results,
        experiment=results.experiment,
        measure_of=partial(measure_of, results),
        verdict=verdict,
        warnings=[warning for warning in results.warnings if warning not in expectations],
        has_intervals=results.rounds > 1 and not results.exact,
        unfinished=_unfinished(results),
        panels=[panel_of(results, measure, _MAX_COMPARED) for measure in measures if len(settings) > 1],
        colours=colours,
        timelines=[timeline_of(results, measure, colours) for measure in timed[:MAX_MAIN]],
        key_tables=tables,
        distributions=[chart for chart in distributions if chart],
        views=views,
        measured=len({each.variant for each in results.estimates}),
        sweeps=list(sweeps_of(results, verdict.findings)),
        trade_offs=trade_offs(results, verdict.findings),
        sections=list(sections_of(results, colours, vertices)),
        risks=risk_blocks(results, list(colours)[:MAX_VARIANTS]),
        targets=targets_of(results, list(colours)[:MAX_VARIANTS]),
        swept=re.findall(r"([^+=]+)=", settings[0].variant),
        shared=shared,
        settings=settings,
        provenance=_provenance(results),
    )


def _unfinished(results: Analysis) -> list[tuple[str, str | None, list[str]]]:
    """The repids of each cause and error, the most frequent first."""
    groups = defaultdict(list)
    for each in results.replications.unfinished():
        cause = each.failure or _NOT_RUN.get(each.status.name, each.status.lower())
        groups[cause.replace("_", " "), each.error].append(each.repid)
    return sorted(((*key, repids) for key, repids in groups.items()), key=lambda group: -len(group[2]))


def _settings(results: Analysis) -> tuple[dict[str, str], list[Setting]]:
    """The inputs that all variants share, and each variant's own."""
    inputs = {variant.name: _inputs_of(results, variant) for variant in results.experiment.variants}
    first = next(iter(inputs.values()))
    shared = {name: text for name, text in first.items() if all(o.get(name) == text for o in inputs.values())}
    settings = []
    for variant, own in inputs.items():
        outcomes, cells = results.outcomes[variant], results.plan.changes.get(variant, {})
        digest = "–"
        if outcomes.finished:
            digest = checksum(repr(list(filter(None, outcomes.digests))).encode())[:12]
        own_inputs = {name: text for name, text in own.items() if name not in shared}
        own_cells = {path: text for path, text in cells.items() if path not in shared}
        settings.append(Setting(variant, own_inputs, outcomes.finished, len(outcomes), digest, own_cells))
    return shared, settings


def _inputs_of(results: Analysis, variant: Variant) -> dict[str, str]:
    job = results.plan.jobs[variant.name]
    inputs = {"Scenario": f"{Path(variant.scenario).name} ({job.scenario[:12]})"}
    for name, value in job.params.items():
        inputs[name] = value
        if not isinstance(value, str):
            inputs[name] = json.dumps(value, ensure_ascii=False, default=str)
    return inputs | results.plan.changes.get(variant.name, {})


def _provenance(results: Analysis) -> dict[str, str]:
    """Files go by their names alone: a report is sent to people who need not know the sender's folders."""
    experiment, job = results.experiment, next(iter(results.plan.jobs.values()))
    return {
        "Experiment": f"{Path(experiment.file).name} ({results.plan.digest[:12]})",
        "Model": f"{Path(experiment.model).name} ({job.model.digest[:12]})",
        "Seed": str(experiment.seed),
        "Events": f"{sum(sum(each.events) for each in results.outcomes.values()):,}",
        "Run with": ", ".join(f"{name} {value}" for name, value in results.environment.items()) or "–",
        "Written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }
