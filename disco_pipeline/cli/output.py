"""Results as tables, CSV or JSON on standard output, with warnings on standard error."""

from __future__ import annotations

import csv
import io
import math
import os
import shlex
import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from disco_core.study.analysis.results import Analysis
from disco_core.study.report.answer import Answer
from disco_core.study.report.figures import Figures
from disco_core.study.report.inputs.brief import Brief
from disco_core.study.report.inputs.design import DesignView
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.phrases import first_few, sentences
from disco_core.tables.formats.writing import guarded

if TYPE_CHECKING:
    from disco_core.experiment.archives.changes import Difference
    from disco_core.study.analysis.summary import Comparison

_WIDTH = 110
_MOST_EXPECTATIONS = 3
_FEW_METRICS, _MOST_METRICS = 12, 20
_PLAIN = str.maketrans("“”−\xa0", '""- ')


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Sends whatever is printed meanwhile to standard error, also by C code and by child processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def print_results(results: Analysis, as_json: bool, said: Collection[str] = ()) -> None:
    """Warnings that were `said` during the run are not repeated."""
    if as_json:
        print_json(results.to_json())
    else:
        _print_answer(results)
        print(f"\nResults: {results.latest_folder}")
        if results.latest_report.exists():
            print(f"Report:  {results.latest_report}")
    sys.stdout.flush()
    surplus = []
    if not as_json:
        surplus = _of_expectations(results)[_MOST_EXPECTATIONS:]
    print_warnings(results, {*said, *surplus})
    if surplus:
        print(f"Warning: The report has {len(surplus):,} more about expectations.", file=sys.stderr)


def _of_expectations(results: Analysis) -> list[str]:
    missed = [str(each) for each in results.expectations if not each.met]
    return missed + [each.doubt for each in results.expectations if each.undecided]


def print_warnings(results: Analysis, said: Collection[str] = ()) -> None:
    for warning in results.warnings:
        if warning not in said:
            print(f"Warning: {warning}", file=sys.stderr)


def print_json(document: object) -> None:
    """Strict JSON, in UTF-8 whatever the locale: a number that is not finite becomes null."""
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe. It is always UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)

    def defuse(cell: object) -> object:
        if isinstance(cell, str):
            return guarded(cell)
        return cell

    # All text is quoted, so that a spreadsheet that splits on semicolons cannot start a cell inside it.
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(defuse, header))
    writer.writerows(map(defuse, row) for row in rows)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 2) -> None:
    """Aligned columns that are never cut short, the first `text_columns` of them flush left."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    for line in _aligned(lines, text_columns):
        print(line)


def _aligned(lines: list[list[str]], text_columns: int) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        texts = map(str.ljust, line[:text_columns], widths)
        figures = map(str.rjust, line[text_columns:], widths[text_columns:])
        yield "  ".join([*texts, *figures]).rstrip()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if value is None:
        return "-"
    return " ".join(str(value).splitlines())


def interval(mean: float | None, half_width: float | None, sign: str = "") -> list[object]:
    """The mean and its half-width, rounded to the half-width's second digit."""
    if mean is None or not half_width or not 1e-8 < half_width < 1e12:
        return [mean, half_width]
    decimals = max(0, 1 - math.floor(math.log10(half_width)))
    return [f"{mean:{sign},.{decimals}f}", f"{half_width:,.{decimals}f}"]


def print_answer(name: str, headline: str, lead: Sequence[tuple[str, str]]) -> None:
    """A page's opening, with straight quotes, and each sentence wrapped beside its topic."""
    print(f"{name}: {headline.translate(_PLAIN)}")
    if lead:
        print()
    indent = max((len(topic) + 2 for topic, _ in lead), default=0)
    for topic, sentence in lead:
        _print_wrapped(sentence, topic.ljust(indent))


def _print_wrapped(text: str, prefix: str = "") -> None:
    width = min(shutil.get_terminal_size((_WIDTH, 0)).columns, _WIDTH)
    lines = textwrap.wrap(
        text.translate(_PLAIN), max(width - len(prefix), 40), break_long_words=False, break_on_hyphens=False
    )
    print(prefix + f"\n{' ' * len(prefix)}".join(lines))


def print_brief(brief: Brief) -> None:
    """An answer, with its table under it."""
    print_answer(brief.name, brief.headline, brief.lead)
    if brief.rows:
        print()
        rows = ([text.translate(_PLAIN) for text in row] for row in brief.rows)
        print_table(brief.header, rows, brief.text_columns)


def _print_answer(results: Analysis) -> None:
    if results.design:
        print_brief(DesignView(results).brief())
        return
    answer = Answer(results)
    print_answer(results.experiment.name, answer.headline, [*answer.lead, *_targets(answer)])
    figures, left_out = answer.figures, answer.standings.left_out()
    measures = _listed(figures)
    if measures:
        print()
        _print_figures(figures, measures, list(answer.standings.colours))
    print()
    _print_wrapped(sentences(_progress(results), answer.certainty, left_out))
    if left_out or len(measures) < len(figures.estimates):
        command = f"disco results {shlex.quote(results.experiment.name)} --view summary"
        print(f"For every figure: {command}")


def _listed(figures: Figures) -> list[Measure]:
    """The main metrics, and after them the others if those are few, or there is only one variant."""
    others = [figures.measure(name) for name in figures.estimates if "[" not in name]
    measures = list(dict.fromkeys([*figures.main, *others]))
    if len(figures.variants) > 1 and len(measures) > _FEW_METRICS:
        return figures.main
    return measures[:_MOST_METRICS]


def _print_figures(figures: Figures, measures: list[Measure], variants: list[str]) -> None:
    """A metric goes by the name that an experiment file needs, and has its label at the end of its row."""
    header = ["", *(figures.name.among_others(name) or "mean" for name in variants)]
    rows = []
    for measure in measures:
        texts = [figures.text(name, measure.name).translate(_PLAIN) for name in variants]
        rows.append([measure.name, *texts])
    first, *lines = _aligned([header, *rows], text_columns=1)
    print(first)
    for line, measure in zip(lines, measures, strict=True):
        if measure.label != measure.name.replace("_", " "):
            line += f"   {measure.label}"
        print(line)


def _progress(results: Analysis) -> str:
    finished = results.finished_count
    cached = sum(sum(outcomes.cached) for outcomes in results.outcomes.values())
    sentence = f"{finished:,} of {len(results.replications):,} replications finished"
    if 0 < cached < finished:
        sentence += f", {cached:,} of them earlier"
    return f"{sentence}."


def _targets(answer: Answer) -> Iterator[tuple[str, str]]:
    """Of the variants that are shown, the keys that are below their targets."""
    figures = answer.figures
    for delivery in answer.results.deliveries:
        if delivery.variant not in answer.standings.colours:
            continue
        text = figures.measure(delivery.targets.metric).text
        below = [each for each in delivery.attainments() if each.verdict == "below"]
        named = first_few(
            [f"{each.key} ({text(each.mean, digits=3)} for {text(each.target)})" for each in below], 3
        )
        if below and len(figures.variants) > 1:
            yield "Below target", f"With {figures.name.quoted(delivery.variant)}, {named}."
        elif below:
            yield "Below target", f"{named}."


def significance(row: Comparison | Difference) -> str:
    """Whether a difference is more than chance. Where ± would seem to deny it, the interval is shown."""
    if row.exact:
        return "exact"
    if row.half_width is None:
        return "undecided"
    if not row.significant:
        return "no"
    if abs(row.difference or 0) <= row.half_width:
        return f"yes, {row.low:+.2g} to {row.high:+.2g}"
    return "yes"


def print_timings(results: Analysis) -> None:
    """Where each worker's time went, in the replications that this command ran."""
    by_variant = [outcomes.computed_timings() for outcomes in results.outcomes.values()]
    totals = np.zeros((max(map(len, by_variant)), 4))
    for timings in by_variant:
        totals[: len(timings)] += timings[:, :4]
    if len(totals):
        print("\nSeconds spent, over all replications:")
        print_table(
            ["worker", "handlers", "waiting", "transport", "checkpoints"],
            ([worker, *(f"{seconds:.2f}" for seconds in row)] for worker, row in enumerate(totals)),
            text_columns=1,
        )
