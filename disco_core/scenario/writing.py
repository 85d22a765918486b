"""From a Scenario back to files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from disco_core.errors import InputError, StorageError
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import contiguous, to_arrow
from disco_core.tables.columns import SPREADSHEET_ERROR, inferred, stray_text
from disco_core.tables.footers import footers
from disco_core.tables.formats.writing import write_table
from disco_core.tables.grids import KEEPS_TYPES, Grid

EXPORT_MARK = "exported-by-disco"
"""A file whose presence says that a folder's tables need no scenario-reader."""

_DECLARED = {
    "vertices": ("key", "node_type"),
    "edges": ("simproc", "source_key", "target_key", "weight", "min_delay"),
}


def write_scenario(scenario: Scenario, folder: str | Path) -> list[Path]:
    """Writes a file a table into a new or empty folder, which then reads back to the same digest.

    A table is written as CSV, or as Parquet if CSV would lose a type: the text "12", or the float 2.0.
    Returns the tables' files. Raises InputError if the folder is in use, and StorageError if it cannot be
    written.
    """
    tables = {
        name: (table, "," if _survives_csv(name, table) else None) for name, table in scenario.tables.items()
    }
    return _write(tables, Path(folder), is_export=True)[:-1]


def write_grids(
    grids: Mapping[str, tuple[Grid, str]], folder: Path, *, keeps_types: bool, is_export: bool
) -> list[Path]:
    """As `write_scenario`, for a user's tables, each with its decimal mark. Returns every file.

    With `keeps_types`, those that code made are written as Parquet.
    """
    tables = {}
    for name, (grid, mark) in grids.items():
        delimiter = ","
        if mark == ",":
            delimiter = ";"
        titled = [at for at, title in enumerate(grid.header) if title.strip()]
        columns = [_with_comma(grid, at) if mark == "," else grid.columns[at] for at in titled]
        table = pa.Table.from_arrays(columns, [grid.header[at] for at in titled])
        tables[name] = table, None if keeps_types and grid.typed else delimiter
    return _write(tables, folder, is_export=is_export)


def _with_comma(grid: Grid, at: int) -> pa.Array:
    """A column, with a decimal comma in each cell that was given as a number."""
    texts = grid.columns[at].cast(pa.string())
    stored = grid.stored_numbers.get(at, np.full(len(texts), grid.columns[at].type != texts.type))
    commas = pc.replace_substring_regex(texts, r"^(-?\d*)\.(\d+(?:e[-+]?\d+|%)?)$", r"\1,\2")
    return pc.if_else(to_arrow(stored), commas, texts)


def _write(tables: Mapping[str, tuple[pa.Table, str | None]], folder: Path, *, is_export: bool) -> list[Path]:
    """Each table as CSV with its delimiter, or without one as Parquet. An export's mark is the last file."""
    import pyarrow.parquet as pq

    files = []
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use. Name a new or an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, (table, delimiter) in tables.items():
            files.append(folder / f"{name}.{'csv' if delimiter else 'parquet'}")
            if delimiter:
                write_table(files[-1], table, delimiter)
            else:
                with files[-1].open("wb") as file:
                    pq.write_table(table.replace_schema_metadata(KEEPS_TYPES), file)
        if is_export:
            files.append(folder / EXPORT_MARK)
            files[-1].write_text("These tables are read as they are, without a scenario-reader.\n")
    except OSError as error:
        raise StorageError(f"{folder} cannot be written: {error.strerror or error}.") from None
    return files


def _survives_csv(name: str, table: pa.Table) -> bool:
    declared = _DECLARED.get(name) or (
        ("key",) if table.column_names[0] == "key" else _DECLARED["edges"][1:3]
    )
    for title in table.column_names:
        column = contiguous(table[title])
        texts = column.cast(pa.string())
        if pc.any(pc.match_substring_regex(texts, rf"\x00|{SPREADSHEET_ERROR}")).as_py():
            return False
        if title not in declared and (
            not inferred(texts, title).equals(column) or stray_text(column, title).any()
        ):
            return False
    return not any(footers(list(map(contiguous, table.columns))))
