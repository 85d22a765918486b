"""Results as tables, CSV or JSON on standard output, with warnings on standard error."""

from __future__ import annotations

import csv
import io
import itertools
import math
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from disco_core.study.analysis.results import Analysis
from disco_core.tables.formats.writing import guarded

if TYPE_CHECKING:
    from disco_core.experiment.archives.changes import Difference
    from disco_core.study.analysis.summary import Comparison

_TARGET_ROWS = 5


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
        _print_summary(results)
        _print_comparisons(results)
        _print_targets(results)
        _print_timings(results)
        print(f"\nResults: {results.latest_folder}")
        if results.latest_report.exists():
            print(f"Report:  {results.latest_report}")
    sys.stdout.flush()
    print_warnings(results, said)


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
        return guarded(cell) if isinstance(cell, str) else cell

    # All text is quoted, so that a spreadsheet that splits on semicolons cannot start a cell inside it.
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(defuse, header))
    writer.writerows(map(defuse, row) for row in rows)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 2) -> None:
    """Aligned columns that are never cut short, the first `text_columns` of them flush left."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (f"{cell:{'<' if n < text_columns else '>'}{widths[n]}}" for n, cell in enumerate(line))
        print("  ".join(cells).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else " ".join(str(value).splitlines())


def interval(mean: float | None, half_width: float | None, sign: str = "") -> list[object]:
    """The mean and its half-width, rounded to the half-width's second digit."""
    if mean is None or not half_width or not 1e-8 < half_width < 1e12:
        return [mean, half_width]
    decimals = max(0, 1 - math.floor(math.log10(half_width)))
    return [f"{mean:{sign},.{decimals}f}", f"{half_width:,.{decimals}f}"]


def _print_summary(results: Analysis) -> None:
    finished = results.finished_count
    cached = sum(sum(outcomes.cached) for outcomes in results.outcomes.values())
    line = f"{results.experiment.name}: {finished:,} of {len(results.replications):,} replications finished"
    if 0 < cached < finished:
        line += f", {cached:,} of them earlier"
    print(line)
    if results.exact:
        print("Nothing was random, so these figures are exact for these inputs, and say nothing of others.")
    if results.estimates:
        print()
        estimates = sorted(results.estimates, key=lambda estimate: estimate.metric)
        print_table(
            ["metric", "variant", "mean", _spread_title(results), "n"],
            ([e.metric, e.variant, *interval(e.mean, e.half_width), e.n] for e in estimates),
        )


def _print_comparisons(results: Analysis) -> None:
    if results.comparisons:
        print(f'\nPaired differences from "{results.comparisons[0].baseline}":')
        header = ["metric", "variant", "difference", _spread_title(results), "n", "significant"]
        print_table(
            header,
            (
                [c.metric, c.variant, *interval(c.difference, c.half_width, "+"), c.n, significance(c)]
                for c in sorted(results.comparisons, key=lambda comparison: comparison.metric)
            ),
        )


def _print_targets(results: Analysis) -> None:
    """Of each of the first variants, the keys that are farthest from their targets."""
    firsts = (
        itertools.islice(each.attainments(), _TARGET_ROWS) for each in results.deliveries[:_TARGET_ROWS]
    )
    if rows := [each for own in firsts for each in own]:
        rest = len(results.targets) - len(rows)
        more = f" (the farthest off; disco results --view target has {rest:,} more)" if rest else ""
        print(f"\nTargets{more}:")
        print_table(
            ["metric", "variant", "key", "target", "delivered", _spread_title(results), "verdict"],
            (
                [t.metric, t.variant, t.key, t.target, *interval(t.mean, t.half_width), t.verdict]
                for t in rows
            ),
            text_columns=3,
        )


def _spread_title(results: Analysis) -> str:
    if results.exact:
        return "±"
    return "± 95%"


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


def _print_timings(results: Analysis) -> None:
    """Of the replications that this command ran."""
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
