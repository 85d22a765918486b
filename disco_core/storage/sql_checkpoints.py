"""A CheckpointStore in SQLite or Postgres."""

from __future__ import annotations

import sqlalchemy as sa

from disco_core.storage.sql import lock, open_engine, transaction

# Both databases limit a value to about a gigabyte, so a blob is kept in pieces.
PIECE_BYTES = 64 * 1024 * 1024

# The name carries the table's version; the blobs carry their own.
_TABLE = sa.Table(
    "disco_checkpoints_v1",
    sa.MetaData(),
    sa.Column("fingerprint", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("piece", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)


def _rows(fingerprint: str, name: str | None = None) -> sa.ColumnElement[bool]:
    """The condition for the rows of one blob, or with no name for all of a fingerprint's."""
    condition = _TABLE.c.fingerprint == fingerprint
    if name is not None:
        condition &= _TABLE.c.name == name
    return condition


class SQLCheckpointStore:
    """A CheckpointStore in one table, which it makes if need be."""

    def __init__(self, url: str) -> None:
        self._engine = open_engine(url)
        with transaction(self._engine) as connection:
            lock(connection, _TABLE.name)
            _TABLE.create(connection, checkfirst=True)

    def save(self, fingerprint: str, name: str, data: bytes) -> None:
        with transaction(self._engine) as connection:
            connection.execute(_TABLE.delete().where(_rows(fingerprint, name)))
            for piece, start in enumerate(range(0, len(data) or 1, PIECE_BYTES)):
                row = {"fingerprint": fingerprint, "name": name, "piece": piece}
                connection.execute(_TABLE.insert(), {**row, "data": data[start : start + PIECE_BYTES]})

    def load(self, fingerprint: str, name: str) -> bytes:
        query = sa.select(_TABLE.c.data).where(_rows(fingerprint, name)).order_by(_TABLE.c.piece)
        with transaction(self._engine) as connection:
            pieces = connection.scalars(query).all()
        if not pieces:
            raise KeyError(name)
        return b"".join(pieces)

    def list(self, fingerprint: str) -> list[str]:
        with transaction(self._engine) as connection:
            return sorted(connection.scalars(sa.select(_TABLE.c.name).where(_rows(fingerprint)).distinct()))

    def delete(self, fingerprint: str, name: str | None = None) -> None:
        with transaction(self._engine) as connection:
            connection.execute(_TABLE.delete().where(_rows(fingerprint, name)))
