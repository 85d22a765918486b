"""What was run, and what did not finish."""

from __future__ import annotations

from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path

from disco_core.storage.records import checksum
from disco_core.study.analysis.results import Analysis
from disco_core.study.report.elements.frame import Block, Facts, Section, Text
from disco_core.study.report.elements.table import Cell, Entry, table
from disco_core.study.report.figures import Figures
from disco_core.study.wording.inputs import setting_text
from disco_core.study.wording.phrases import elide, first_few

_NOT_RUN = {"CREATED": "not run", "ACTIVE": "still running"}
_MOST_ERRORS = 5


def unfinished_section(results: Analysis) -> Section:
    """The repids of each cause and error, the most frequent first."""
    groups = defaultdict(list)
    for each in results.replications.unfinished():
        cause = each.failure or _NOT_RUN.get(each.status.name, each.status.lower())
        groups[cause.replace("_", " "), each.error].append(each.repid)
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    blocks: list[Block] = []
    for (cause, error), repids in ranked[:_MOST_ERRORS]:
        blocks.append(Text(f"{len(repids):,} × {cause}: {first_few(repids, 4)}"))
        if error:
            blocks.append(Text(elide(error, 2000), "code"))
    others = sum(len(repids) for _, repids in ranked[_MOST_ERRORS:])
    if others:
        blocks.append(Text(f"And {others:,} more, with other errors.", "note"))
    return Section("Replications that did not finish", blocks, id="unfinished")


def provenance_section(figures: Figures) -> Section:
    """Files go by their names alone: a report is sent to people who need not know the sender's folders."""
    results, experiment = figures.results, figures.results.experiment
    inputs = {
        variant.name: _inputs_of(results, variant.name, variant.scenario) for variant in experiment.variants
    }
    first = inputs[figures.baseline]
    shared = {
        name: text for name, text in first.items() if all(own.get(name) == text for own in inputs.values())
    }
    rows = []
    for variant, own in inputs.items():
        differing = {name: text for name, text in own.items() if name not in shared}
        rows.append([figures.name(variant), _pairs(differing), *_progress(results, variant)])
    facts = {
        "Experiment": f"{Path(experiment.file).name} ({results.plan.digest[:12]})",
        "Model": f"{Path(experiment.model).name} ({results.plan.model.digest[:12]})",
        "Common inputs": _pairs(shared),
        "Seed": str(experiment.seed),
        "Run with": ", ".join(f"{name} {value}" for name, value in results.environment.items()) or "–",
        "Written": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    }
    header = ["Variant", "Differs in", "Finished", "Digest of the results"]
    blocks: list[Block] = [table(header, rows, text_columns=(0, 1), shown=8), Facts(facts)]
    note = "The same model, scenario, params and seed give the same digest, on any number of workers."
    return Section("What was run", blocks, note, "provenance")


def _inputs_of(results: Analysis, variant: str, scenario: str) -> dict[str, str]:
    job = results.plan.jobs[variant]
    inputs = {"scenario": f"{Path(scenario).name} ({job.scenario[:12]})"}
    inputs |= {name: setting_text(value, in_full=True) for name, value in job.params.items()}
    return inputs | results.plan.changes.get(variant, {})


def _pairs(inputs: dict[str, str]) -> str:
    return ", ".join(f"{name} = {elide(text, 200)}" for name, text in inputs.items()) or "–"


def _progress(results: Analysis, variant: str) -> list[Entry]:
    """How many replications finished, and a digest of their digests."""
    outcomes = results.outcomes[variant]
    count = Cell(f"{outcomes.finished:,} of {len(outcomes):,}")
    if outcomes.standings:
        count = count._replace(tone="bad")
    if not outcomes.finished:
        return [count, "–"]
    return [count, checksum(repr(list(filter(None, outcomes.digests))).encode())[:12]]
