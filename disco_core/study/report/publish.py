"""An experiment's `results` folder: a Parquet data set for each recorded table."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import pyarrow as pa

from disco_core.errors import ModelError
from disco_core.replication.store import BLOCK
from disco_core.storage.blobs import unwritable
from disco_core.storage.folders import remove_if_empty, remove_own
from disco_core.storage.locks import locked
from disco_core.study.analysis.replications import Outcomes
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.holds import Held, Hold
from disco_core.study.report.page import is_reported, page_of, stamp_of, write_report

OUTPUTS = "outputs"
_TABLE_FILE = r"\d{3,}-\d{6,}-[0-9a-f]{16}\.parquet|\.draft"
_REPLAY_FILE = r"replay-[0-9a-f]{16}\.html"
_ROWS_IN_FILE = 100_000
"""Replications share a file up to so many rows. Those of a shared file are in memory together."""


class _File(NamedTuple):
    """The replications whose rows a file holds, by their places among a variant's outcomes."""

    outcomes: Outcomes
    places: list[int]


class Published(Analysis):
    """Results with a folder and a report of their own, which no later run changes.

    Each is written when it is first asked for, and stays until a clean-up finds no holder of the results.
    """

    def hold(self) -> Self:
        """Keeps a clean-up from removing these results while this object lives."""
        blobs = set[str]().union(*(each.blobs for each in self.outcomes.values())) - {""}
        held = Held(self.experiment.name, self.plan.digest, blobs, self._outputs.name)
        self._hold = Hold(self.home, held)
        return self

    @cached_property
    def _outputs(self) -> Path:
        return self.home.folder(self.experiment.name) / OUTPUTS / stamp_of(self)[:32]

    @cached_property
    def folder(self) -> Path:
        """The folder with one Parquet data set for each recorded table."""
        return self._own("results", self.latest_folder, self._write_folder)

    @cached_property
    def report(self) -> Path:
        """The HTML report."""
        return self._own("report.html", self.latest_report, self._write_report)

    def write_replay(self, html: str, path: str | Path | None) -> Path:
        """At that path, or else beside these results' own report, under a name that its content decides."""
        page = html.encode()
        if path is None:
            path = self._outputs / f"replay-{hashlib.sha256(page).hexdigest()[:16]}.html"
            self.home.files.put(path.relative_to(self.home.path).as_posix(), page)
            return path
        try:
            Path(path).write_bytes(page)
        except OSError as error:
            raise unwritable(Path(path), error) from None
        return Path(path).resolve()

    def _own(self, name: str, latest: Path, write: Callable[[Path], None]) -> Path:
        path = self._outputs / name
        if not os.access(latest.parent, os.W_OK) and is_reported(self):
            return latest
        with locked(latest.with_name("results.lock")):
            write(path)
        return path

    def _write_report(self, path: Path) -> None:
        if path.exists() and path.read_bytes().rstrip().endswith(b"</html>"):
            return
        if is_reported(self):
            page = self.latest_report.read_bytes()
        else:
            page = page_of(self, stamp_of(self)).encode()
        self.home.files.put(path.relative_to(self.home.path).as_posix(), page)

    def _write_folder(self, path: Path) -> None:
        if path.exists():
            _publish_tables(self, path)  # It mends what is damaged.
            return
        draft = path.with_name(".results")
        draft.mkdir(parents=True, exist_ok=True)
        if is_reported(self):
            for file in self.latest_folder.glob("*/*.parquet"):
                link = draft / file.parent.name / file.name
                if re.fullmatch(_TABLE_FILE, file.name):
                    link.parent.mkdir(exist_ok=True)
                    with suppress(OSError):  # Without hard links, the file is written anew.
                        os.link(file, link)
        _publish_tables(self, draft)
        draft.rename(path)


def publish(results: Analysis) -> None:
    """Makes the experiment's folder and report show exactly these replications. Files that are right stay."""
    with locked(results.latest_folder.with_name("results.lock")):
        _publish_tables(results, results.latest_folder)
        write_report(results)


def remove_latest(experiment_folder: Path) -> None:
    """Deletes what `publish` wrote."""
    _remove_tables(experiment_folder / "results")
    (experiment_folder / "report.html").unlink(missing_ok=True)


def remove_outputs(experiment_folder: Path, keep: Collection[str]) -> None:
    """Deletes the folders and reports that were written for holders of results, but for those named."""
    for outputs in (experiment_folder / OUTPUTS).glob("*"):
        if outputs.name not in keep and re.fullmatch("[0-9a-f]{32}", outputs.name):
            _remove_tables(outputs / ".results")
            remove_latest(outputs)
            remove_own(outputs, _REPLAY_FILE)
            remove_if_empty(outputs)
    remove_if_empty(experiment_folder / OUTPUTS)


def _remove_tables(folder: Path) -> None:
    for table in folder.glob("*"):
        _remove_table(table)
    remove_if_empty(folder)


def _remove_table(folder: Path) -> None:
    if any(re.fullmatch(_TABLE_FILE, path.name) for path in folder.glob("*")):
        remove_own(folder, _TABLE_FILE)


def _publish_tables(results: Analysis, folder: Path) -> None:
    tables = {table: _files_of(results, table) for table in results.table_names()}
    folder.mkdir(exist_ok=True)
    for other in folder.iterdir():
        if other.name not in tables:
            _remove_table(other)
    _check_apart(folder, tables)
    for table, files in tables.items():
        _publish_table(results, folder / table, files)


def _files_of(results: Analysis, table: str) -> dict[str, _File]:
    """By name, which follows from the content."""
    files = {}
    for position, outcomes in enumerate(results.outcomes.values()):
        for places in _sharing_a_file(outcomes, table):
            content = " ".join(f"{outcomes.repid(place)} {outcomes.digests[place]}" for place in places)
            digest = hashlib.sha256(content.encode()).hexdigest()[:16]
            files[f"{position:03d}-{outcomes.repnos[places[0]]:06d}-{digest}.parquet"] = _File(
                outcomes, places
            )
    return files


def _sharing_a_file(outcomes: Outcomes, table: str) -> Iterator[list[int]]:
    """A file lies within a block of numbers, so a further replication changes few files."""
    recorded = [place for place, tables in enumerate(outcomes.tables) if table in tables]
    recorded.sort(key=outcomes.repnos.__getitem__)
    for _, block in itertools.groupby(recorded, lambda place: outcomes.repnos[place] // BLOCK):
        places: list[int] = []
        rows = 0
        for place in block:
            if places and rows + outcomes.row_counts[place] > _ROWS_IN_FILE:
                yield places
                places, rows = [], 0
            places.append(place)
            rows += outcomes.row_counts[place]
        yield places


def _check_apart(folder: Path, tables: Iterable[str]) -> None:
    """Makes each table's folder. On a Mac, two whose names differ only in case would be one."""
    owners: dict[int, str] = {}
    for table in sorted(tables):
        (folder / table).mkdir(exist_ok=True)
        owner = owners.setdefault((folder / table).stat().st_ino or hash(table), table)
        if owner != table:
            raise ModelError(
                f'The model records the tables "{owner}" and "{table}", which the disk of {folder} '
                "cannot tell apart. Rename one of them."
            )


def _publish_table(results: Analysis, folder: Path, files: dict[str, _File]) -> None:
    import pyarrow.parquet as pq

    for path in folder.iterdir():
        if path.name not in files and re.fullmatch(_TABLE_FILE, path.name):
            path.unlink()
    # Readers take a data set's schema from its first file, and variants may record other columns or types.
    by_schema = defaultdict(list)
    for name, file in sorted(files.items()):
        schema = _whole_schema(folder / name)
        if schema is None:
            _write(folder / name, _rows_in(results, file, folder.name))
            schema = pq.read_schema(folder / name)
        by_schema[schema].append(folder / name)
    if len(by_schema) > 1:
        common = _common_schema(folder.name, list(by_schema))
        by_schema.pop(common, None)
        for path in itertools.chain.from_iterable(by_schema.values()):
            _write(path, (_conform(batch, common) for batch in pq.ParquetFile(path).iter_batches()))


def _rows_in(results: Analysis, file: _File, table: str) -> Iterable[pa.Table]:
    """In pieces of one schema."""
    replications = map(file.outcomes.record, file.places)
    pieces = itertools.chain.from_iterable(results.rows(each, table) for each in replications)
    if len(file.places) == 1:
        return pieces
    read = list(pieces)
    schemas = [schema for schema, _ in itertools.groupby(piece.schema for piece in read)]
    if len(schemas) > 1:
        common = _common_schema(table, schemas)
        read = [_conform(piece, common) for piece in read]
    return [pa.concat_tables(read).combine_chunks()]


def _whole_schema(path: Path) -> pa.Schema | None:
    """None if the file is missing or cut short. Parquet keeps its schema at the end."""
    import pyarrow.parquet as pq

    try:
        return pq.read_schema(path)
    except (OSError, pa.ArrowException):
        return None


def _common_schema(table: str, schemas: list[pa.Schema]) -> pa.Schema:
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise ModelError(
            f'Replications recorded the table "{table}" with types that clash: {error}'
        ) from None


def _conform(rows: pa.RecordBatch | pa.Table, schema: pa.Schema) -> pa.Table:
    columns = []
    for field in schema:
        if field.name in rows.schema.names:
            columns.append(rows[field.name].cast(field.type, safe=False))
        else:
            columns.append(pa.nulls(len(rows), field.type))
    return pa.Table.from_arrays(columns, schema=schema)


def _write(path: Path, parts: Iterable[pa.Table]) -> None:
    import pyarrow.parquet as pq

    remaining = iter(parts)
    first = next(remaining)
    draft = path.with_name(".draft")  # Readers of a data set skip hidden files.
    try:
        with pq.ParquetWriter(draft, first.schema) as writer:
            for part in itertools.chain([first], remaining):
                writer.write_table(part)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise unwritable(path, error) from None
    draft.replace(path)
