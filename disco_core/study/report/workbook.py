"""An experiment's results as a workbook, with a sheet for each view."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from disco_core.errors import InputError
from disco_core.study.analysis.results import Analysis
from disco_core.study.plan.labels import Measures
from disco_core.study.wording.clock import Clock
from disco_core.study.wording.measures import Measure
from disco_core.study.wording.numbers import exponent
from disco_core.tables.formats.styled import GENERAL, Formatted, Sheet, size_problem, workbook_of

if TYPE_CHECKING:
    import pandas as pd

_SHARE, _DAY, _MOMENT = "0.00%", "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"
_IN_METRICS_UNIT = re.compile(r"mean|difference|half_width|(\w+_)?(low|high)|p\d\d|target|observed")
_OF_RISKS = {
    "chance": _SHARE,
    "low": _SHARE,
    "high": _SHARE,
    "units_short": "#,##0.0",
    "order_now": "#,##0.0",
}
_REPEATED = ["pooled", "pooled_half_width", "quantiles"]
_TITLES = {name: f"{name} of replications" for name in ("p05", "p50", "p95")}


class _Style(NamedTuple):
    label: str
    unit: str
    format: str

    @classmethod
    def of(cls, measure: Measure, size: float) -> _Style:
        return cls(measure.title, unit_of(measure), format_for(measure, size))


def write_results(results: Analysis, views: Mapping[str, pd.DataFrame], path: Path) -> list[str]:
    """Writes a sheet for each view that has rows, and one of notes. Returns a sentence for each left out.

    Raises InputError if the only view is too large for a sheet, or the file cannot be written.
    """
    sheets, left_out = [], []
    for view, frame in views.items():
        problem = size_problem(*frame.shape)
        if problem:
            command = f"disco results {results.experiment.name} --view {view} --csv"
            left_out.append(f'The view "{view}" does not fit in a workbook: {problem}. Use: {command}')
        elif len(frame) or len(views) == 1:
            sheets.append(_sheet(results, view, frame))
    if left_out and len(views) == 1:
        raise InputError(*left_out)
    heading = f'The results of "{results.experiment.name}". Intervals are at 95%.'
    if results.exact:
        heading = f'The results of "{results.experiment.name}". Nothing was random, so they are exact.'
    save([*sheets, notes([heading, *left_out, *results.warnings])], path)
    return left_out


def require_workbook_name(path: Path) -> None:
    """Raises InputError unless a workbook may go there. So a slip cannot replace a file of another kind."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: the name of a workbook must end in .xlsx.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}.")


def save(sheets: Iterable[Sheet], path: Path) -> None:
    """Raises InputError if the file cannot be written."""
    content = workbook_of(sheets)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def notes(sentences: Iterable[str]) -> Sheet:
    """A sheet with a row for each."""
    return Sheet("notes", ["note"], [[sentence] for sentence in sentences], frozen_columns=0)


def unit_of(measure: Measure) -> str:
    """Of the numbers as a sheet shows them."""
    if measure.percent:
        return "%"
    return measure.plain_unit


def format_for(measure: Measure, size: float) -> str:
    """The number format that shows four digits of a value of that size."""
    if measure.percent:
        return _SHARE
    if not math.isfinite(size):
        return GENERAL
    decimals = 3 - exponent(size)
    if not -12 < decimals < 9:
        return "0.000E+00"
    if decimals <= 0:
        return "#,##0"
    return "#,##0." + "0" * decimals


def _sheet(results: Analysis, view: str, frame: pd.DataFrame) -> Sheet:
    measures = Measures.of(results.plan)
    if view == "replication":
        return _of_replications(view, frame, results.kinds, measures)
    if view == "risk":
        return Sheet(view, list(frame.columns), map(_risk_row, _records(frame)), frozen_columns=2)
    frame = frame.drop(columns=_REPEATED, errors="ignore")
    styles = _styles(frame, measures)
    if view == "series":
        styles |= _as_rates(results, styles, measures.clock)
        frame = _with_dates(frame, measures.clock)
    header = []
    for name in frame.columns:
        header.append(_TITLES.get(name, name))
        if name == "metric":
            header += ["label", "unit"]
    rows = (list(_metric_row(record, styles[record["metric"]])) for record in _records(frame))
    return Sheet(view, header, rows, frozen_columns=header.index("metric") + 1)


def _styles(frame: pd.DataFrame, measures: Measures) -> dict[str, _Style]:
    """A metric has one format on a sheet, which suits its largest figure there."""
    figures = frame[[name for name in frame.columns if _IN_METRICS_UNIT.fullmatch(name)]].astype(float)
    sizes = figures.abs().max(axis=1).groupby(frame["metric"]).max()
    return {str(metric): _Style.of(measures(str(metric)), size) for metric, size in sizes.items()}


def _of_replications(view: str, frame: pd.DataFrame, metrics: Container[str], measures: Measures) -> Sheet:
    """It has a column for each metric, with the unit in its header."""
    header, formats = [], []
    for name in frame.columns:
        style = _Style(name, "", GENERAL)
        if name in metrics and frame[name].dtype == float:
            style = _Style.of(measures(name), frame[name].abs().max())
        title = name
        if style.unit:
            title = f"{name} ({style.unit})"
        header.append(title)
        formats.append(style.format)
    rows = (list(map(_formatted, record.values(), formats)) for record in _records(frame))
    return Sheet(view, header, rows)


def _as_rates(results: Analysis, styles: Mapping[str, _Style], clock: Clock) -> dict[str, _Style]:
    """Those of the counts, whose curves are their gain in some time."""
    return {
        metric: style._replace(unit=f"{style.unit} {clock.per(results.points.unit)}".strip())
        for metric, style in styles.items()
        if results.kinds[metric] == "count"
    }


def _with_dates(curves: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    if clock.start:
        dates = [Formatted(clock.date(time), _MOMENT) for time in curves["time"].tolist()]
        curves.insert(list(curves.columns).index("time") + 1, "date", dates)
    if clock.unit:
        return curves.rename(columns={name: f"{name} ({clock.unit}s)" for name in ("start", "time")})
    return curves


def _metric_row(record: dict[str, Any], style: _Style) -> Iterator[object]:
    for name, value in record.items():
        if _IN_METRICS_UNIT.fullmatch(name):
            yield _formatted(value, style.format)
        else:
            yield value
        if name == "metric":
            yield from (style.label, style.unit or None)


def _risk_row(record: dict[str, Any]) -> list[object]:
    with suppress(ValueError):  # A model may name its periods in any way.
        record["date"] = Formatted(date.fromisoformat(record["date"] or ""), _DAY)
    return [_formatted(value, _OF_RISKS.get(name, GENERAL)) for name, value in record.items()]


def _formatted(value: object, number_format: str) -> object:
    if isinstance(value, float):
        return Formatted(value, number_format)
    return value


def _records(frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """With Python's own numbers, and None for what is missing."""
    plain = frame.astype(object).where(frame.notna(), None)
    for row in plain.itertuples(index=False, name=None):
        yield dict(zip(frame.columns, row, strict=True))
