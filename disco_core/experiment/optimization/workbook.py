"""A search's answer as a workbook: what to change, and what the check found."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from disco_core.experiment.optimization.optimum import Optimum
from disco_core.study.report.workbook import format_for, notes, save, unit_of
from disco_core.study.wording.measures import Measure
from disco_core.tables.formats.styled import Formatted, Sheet

_FIGURES = ["figure", "key", "unit", "baseline", "best", "half_width", "min", "max", "verdict"]


def write_optimum(optimum: Optimum, path: Path) -> None:
    """Writes the sheets `changes`, `check` and `notes`. Raises InputError if the file cannot be written."""
    changes = [[name, old, new] for name, (old, new) in optimum.changed.items()]
    sheets = [Sheet("changes", ["path", "old", "new"], changes)]
    if optimum.checks:
        sheets.append(Sheet("check", _FIGURES, _figures(optimum)))
    save([*sheets, notes([optimum.headline, *optimum.warnings])], path)


def _figures(optimum: Optimum) -> Iterator[list[object]]:
    measure = optimum.measures[""]
    objective = _cells(measure, optimum.baseline.mean, *optimum.objective, None, None)
    yield [optimum.goal, None, *objective, optimum.verdict.value]
    yield ["improvement", None, *_cells(measure, None, *optimum.improvement, None, None), None]
    for each in optimum.constraints:
        figures = each.baseline, each.mean, each.half_width, each.min, each.max
        yield [each.metric, each.key, *_cells(optimum.measures[each.metric], *figures), each.verdict.value]


def _cells(measure: Measure, *values: float | None) -> list[object]:
    """The unit, and then the values in one format."""
    number_format = format_for(measure, max(abs(value or 0) for value in values))
    return [unit_of(measure) or None, *(Formatted(value, number_format) for value in values)]
