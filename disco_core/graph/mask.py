"""A set of vertices that SQL queries can join on."""

from __future__ import annotations

import uuid
from typing import TYPE_CHECKING

import graphblas as gb

if TYPE_CHECKING:
    from sqlalchemy.orm import Session


class GraphMask:
    """The vertices at which a boolean `vector` is true, under a random `mask_id`.

    It serves the graphs of its `scenario_id`. Raises TypeError for a vector that is not BOOL.
    """

    def __init__(self, vector: gb.Vector, scenario_id: str) -> None:
        if vector.dtype != gb.dtypes.BOOL:
            raise TypeError(f"A mask must be BOOL, not {vector.dtype}.")
        self.vector = vector
        self.scenario_id = scenario_id
        self.mask_id = str(uuid.uuid4())

    def ensure_persisted(self, session: Session) -> None:
        """Writes the vertices as they are now to `graph.vertex_masks`, and removes stale masks."""
        from disco_core.graph.rows import write_mask  # Workers hold masks, but load no SQLAlchemy.

        indices, selected = self.vector.to_coo()
        write_mask(session.connection(), self.scenario_id, self.mask_id, indices[selected])
