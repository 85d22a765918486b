"""From a user's files to a Scenario."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from disco_core.errors import InputError, ModelError
from disco_core.model.interface import Model
from disco_core.model.spec import OWN_COLUMNS
from disco_core.scenario.given import function_scenario
from disco_core.scenario.repeated_check import RepeatedCheck
from disco_core.scenario.scenario import Scenario
from disco_core.scenario.writing import EXPORT_MARK
from disco_core.tables.conventions import Conventions
from disco_core.tables.source import Source
from disco_core.tables.text import nearest, squash
from disco_core.tables.unread import CLOSE

_TEXT_IN_CODE = re.compile(r"""["'](\w[\w -]*)["']""")
_COLUMN_IN_CODE = re.compile(rf"\[{_TEXT_IN_CODE.pattern}\]|{_TEXT_IN_CODE.pattern} (?:not )?in ")


def read_scenario(
    model: Model,
    path: str | Path,
    *,
    time_unit: str | None = None,
    start: str | None = None,
    encoding: str | None = None,
) -> Scenario:
    """Reads a folder, a workbook or a file. Raises InputError with every problem found.

    The model's `scenario-reader` does the reading, unless `write_scenario` made the folder.
    If the reader fails on sound tables, the error is a ModelError.
    The keywords are the keys of an experiment file with those names.
    """
    conventions = Conventions.checked(time_unit, start, encoding)
    return read_source(model, partial(Source, path, None), conventions, uses_reader(model, Path(path)))


def uses_reader(model: Model, path: Path) -> bool:
    """Whether the tables at a path are for the model's scenario-reader, and not the engine's own."""
    return bool(model.spec.scenario_reader) and not (path / EXPORT_MARK).exists()


def read_source(
    model: Model,
    opener: Callable[[Conventions], Source],
    conventions: Conventions,
    has_reader: bool,
    needs_edges: bool = True,
    check: RepeatedCheck | None = None,
) -> Scenario:
    """As `read_scenario`, from the source that `opener` makes. It may have to be read twice.

    `check` is for one of many sources that differ in a few cells.
    """
    if model.spec.orm:  # Files need no provider, but a faulty one should not wait for a database to show.
        from disco_core.model.orm import declared_tables

        declared_tables(model, model.spec.orm)
    source = opener(conventions)
    try:
        scenario = _read(model, source, has_reader, needs_edges, check)
    except InputError:
        if conventions.start or not _started_late(source):
            raise
    else:
        if conventions.start or not _started_late(source):
            return scenario
    conventions = replace(conventions, start=str(source.timescale.earliest))
    return read_source(model, opener, conventions, has_reader, needs_edges, check)


def _started_late(source: Source) -> bool:
    """Epoch 0 is the earliest date of all tables, which shows only once the last of them has been read."""
    return source.timescale.earliest != source.timescale.start


def _read(
    model: Model, source: Source, has_reader: bool, needs_edges: bool, check: RepeatedCheck | None
) -> Scenario:
    source.read_for(partial(_is_asked_for, model), model.ref.is_function)
    if model.ref.is_function:
        return function_scenario(model, source)
    reader = model.spec.scenario_reader
    if reader is None or not has_reader:
        scenario = Scenario.from_source(model, source, needs_edges)
        scenario.warnings = source.closing_warnings()
        if reader is None:
            scenario.warnings += _misnamed_columns(model, scenario, source)
        return scenario
    try:
        with model.tracker.ignoring(source.path):
            tables = model.call(reader, source)
    except InputError as error:
        raise InputError(*dict.fromkeys((*source.problems, *error.problems))) from None
    except ModelError:
        source.raise_problems()  # The reader most likely tripped over the blank that a bad cell left.
        raise
    source.raise_problems()
    if not isinstance(tables, Mapping):
        raise ModelError(f"{reader} must return a dict of tables by name, not {type(tables).__name__}.")
    if check:
        scenario = check.scenario(tables, str(source.path))
    else:
        scenario = Scenario.from_tables(model, tables, str(source.path))
    scenario.warnings = source.closing_warnings()
    return scenario


def _is_asked_for(model: Model, column: str) -> bool:
    """Whether the engine or the model may use a column that nobody has declared."""
    if model.spec.orm or (column in OWN_COLUMNS and not model.ref.is_function):
        return True
    # In quotes, or as an attribute of a DataFrame; in any case and spacing.
    opening = "[\"']"
    if model.ref.is_function:
        opening = "[\"'.]"
    name = r"[\s_-]*".join(map(re.escape, squash(column)))
    pattern = re.compile(rf"{opening}{name}(?!\w)", re.IGNORECASE)
    return bool(pattern.search(model.code_text))


def _misnamed_columns(model: Model, scenario: Scenario, source: Source) -> Iterator[str]:
    """Nodes get every column. One is surely meant for them if their code asks for a near name in vain."""
    code = model.code_text
    given = {squash(title) for table in scenario.tables.values() for title in table.column_names}
    asked = ["".join(groups) for groups in _COLUMN_IN_CODE.findall(code)]
    missed = [name for name in dict.fromkeys(asked) if squash(name) not in given]
    if not missed:
        return
    named = {
        *map(squash, _TEXT_IN_CODE.findall(code + model.spec.model_dump_json())),
        *map(squash, OWN_COLUMNS),
    }
    for name, table in scenario.tables.items():
        for title in table.column_names:
            if squash(title) in named:
                continue
            near = nearest(title, missed, CLOSE)
            if near:
                yield (
                    f'{source.path}, table {name}: the model\'s code never names the column "{title}", '
                    f'but asks for "{near}", which no table has.'
                )
