"""From a Scenario back to files."""

from __future__ import annotations

import codecs
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from disco_core.errors import InputError, StorageError
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import contiguous
from disco_core.tables.columns import SPREADSHEET_ERROR, inferred, stray_text
from disco_core.tables.grids import KEEPS_TYPES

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
    import pyarrow.parquet as pq

    folder, files = Path(folder), []
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use. Name a new or an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in scenario.tables.items():
            as_csv = _survives_csv(name, table)
            files.append(folder / f"{name}.{'csv' if as_csv else 'parquet'}")
            with files[-1].open("wb") as file:
                if as_csv:
                    file.write(codecs.BOM_UTF8)  # Without it, Excel garbles accents.
                    pa.csv.write_csv(table, file)
                else:
                    pq.write_table(table.replace_schema_metadata(KEEPS_TYPES), file)
        (folder / EXPORT_MARK).write_text("These tables are read as they are, without a scenario-reader.\n")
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
        if title not in declared and (not inferred(texts).equals(column) or stray_text(column, title).any()):
            return False
    return True
