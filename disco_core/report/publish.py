"""An experiment's `results` folder: one Parquet data set a table, with one file a replication."""

from __future__ import annotations

import hashlib
import itertools
import shutil
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from disco_core.analysis.replications import Replication
from disco_core.analysis.results import Results
from disco_core.errors import ModelError
from disco_core.home.claims import holding
from disco_core.report.page import write_report
from disco_core.storage.locks import locked


class Published(Results):
    """Results with a folder and a report of their own."""


def publish(results: Results) -> None:
    """Brings the folder and the report in step with exactly these replications. Files that are right stay."""
    tables: dict[str, dict[str, Replication]] = defaultdict(dict)
    positions = {variant: position for position, variant in enumerate(results.plan.jobs)}
    for replication in results.finished():
        for table in replication.tables:
            content = hashlib.sha256(f"{replication.repid} {replication.digest}".encode()).hexdigest()[:16]
            name = f"{positions[replication.variant]:03d}-{replication.repno:06d}-{content}.parquet"
            tables[table][name] = replication
    with locked(results.folder.with_name("results.lock")):
        results.folder.mkdir(exist_ok=True)
        for folder in results.folder.iterdir():
            if folder.is_dir() and folder.name not in tables:
                shutil.rmtree(folder)
        _check_apart(results.folder, tables)
        for table, files in tables.items():
            _publish_table(results, results.folder / table, files)
        write_report(results)


def _check_apart(folder: Path, tables: Iterable[str]) -> None:
    """Makes each table's folder. On a Mac, two whose names differ only in case would be one."""
    owners: dict[int, str] = {}
    for table in sorted(tables):
        (folder / table).mkdir(exist_ok=True)
        if (owner := owners.setdefault((folder / table).stat().st_ino or hash(table), table)) != table:
            raise ModelError(
                f'The model records the tables "{owner}" and "{table}", which the disk of {folder} '
                "cannot tell apart. Rename one of them."
            )


def _publish_table(results: Results, folder: Path, files: dict[str, Replication]) -> None:
    import pyarrow.parquet as pq

    for path in folder.iterdir():
        if path.name not in files:
            path.unlink()
    # Readers take a data set's schema from its first file, and variants may record other columns or types.
    by_schema = defaultdict(list)
    for name, replication in sorted(files.items()):
        if (schema := _whole_schema(folder / name)) is None:
            # The claim keeps a forced run elsewhere from removing the rows while they are being read.
            with holding(results.home, replication.fingerprint):
                _write(folder / name, results.rows(replication, folder.name))
            schema = pq.read_schema(folder / name)
        by_schema[schema].append(folder / name)
    if len(by_schema) > 1:
        common = _common_schema(folder.name, list(by_schema))
        for path in itertools.chain.from_iterable(
            by_schema[schema] for schema in by_schema.keys() - {common}
        ):
            _write(path, (_conform(batch, common) for batch in pq.ParquetFile(path).iter_batches()))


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


def _conform(rows: pa.RecordBatch, schema: pa.Schema) -> pa.Table:
    columns = [
        rows[field.name].cast(field.type, safe=False)
        if field.name in rows.schema.names
        else pa.nulls(len(rows), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _write(path: Path, parts: Iterable[pa.Table]) -> None:
    import pyarrow.parquet as pq

    remaining = iter(parts)
    first = next(remaining)
    draft = path.with_name(".draft")  # Readers of a data set skip hidden files.
    with pq.ParquetWriter(draft, first.schema) as writer:
        for part in itertools.chain([first], remaining):
            writer.write_table(part)
    draft.replace(path)
