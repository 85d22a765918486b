"""A scenario in the model's own tables, with all that it would derive filled in, for a person to edit."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from disco_core.errors import InputError, StorageError
from disco_core.model.interface import Model
from disco_core.scenario.edits.overrides import Edition
from disco_core.scenario.writing import write_grids
from disco_core.tables.formats.writing import write_workbook
from disco_core.tables.grids import grid_of


def write_editable(model: Model, edition: Edition, params: Mapping[str, Any], target: Path) -> list[Path]:
    """Writes what the model's `scenario-writer` gives: as a new workbook, or as CSV files in a new folder."""
    writer = model.spec.scenario_writer
    if not writer:
        raise InputError(f"{model.folder} has no scenario-writer in its model.yml, so it derives no tables.")
    tables = model.call(writer, edition.source(), model.params(params))
    grids = {name: grid_of(name, table) for name, table in tables.items()}
    if target.suffix.lower() != ".xlsx":
        with_marks = {name: (grid, ".") for name, grid in grids.items()}
        return write_grids(with_marks, target, keeps_types=False, is_export=False)
    if target.exists():
        raise InputError(f"{target} exists. Name a new file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_workbook(target, {name: pa.table(grid.columns, grid.header) for name, grid in grids.items()})
    except OSError as error:
        raise StorageError(f"{target} cannot be written: {error.strerror or error}.") from None
    return [target]
