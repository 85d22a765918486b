"""The scenario's graph, as one replication's nodes see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from disco_core.errors import ModelError
from disco_core.scenario.scenario import Scenario
from disco_core.tables.arrays import Indices

if TYPE_CHECKING:
    from disco_core.graph.core import Graph


class GraphLoan:
    """GraphBLAS has no read-only matrix, so nodes share a copy, and a change to it is found afterwards."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._copy: Graph | None = None

    def view(self, vertices: Indices) -> Graph:
        import graphblas as gb

        if self._copy is None:
            graph = self._scenario.graph
            self._copy = type(graph)(
                [layer.dup() for layer in graph.layers],
                graph.num_vertices,
                label_matrix=graph.label_matrix,
                label_meta=graph.label_meta,
            )
        return self._copy.get_view(gb.Vector.from_coo(vertices, True, size=self._copy.num_vertices))

    def owns(self, graph: Graph) -> bool:
        """Whether it is one of these views, with at most another mask."""
        copy = self._copy
        return copy is not None and graph.layers is copy.layers and graph.label_matrix is copy.label_matrix

    def require_unchanged(self) -> None:
        if self._copy is None:
            return
        for lent, kept in zip(_matrices(self._copy), _matrices(self._scenario.graph), strict=True):
            if not lent.isequal(kept):
                raise ModelError("A node changed a matrix of self.graph, which is read-only. Change a dup().")


def _matrices(graph: Graph) -> list[Any]:
    return [matrix for matrix in (*graph.layers, graph.label_matrix) if matrix is not None]
