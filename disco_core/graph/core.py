"""The layered graph in memory. It knows nothing of databases."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import graphblas as gb
import numpy as np
from numpy.typing import ArrayLike, NDArray

from disco_core.errors import suggestion
from disco_core.graph.mask import GraphMask

Indices = NDArray[np.int64]


class Graph:
    """Vertices 0 .. num_vertices - 1, one weighted adjacency matrix a layer, labels, and a mask.

    A label is a (type, value) pair, and a column of the boolean vertex × label matrix. The mask selects
    vertices for the extraction functions; the methods here always see the whole graph. Matrices are
    shared between views, so `dup()` one before changing it.

    Making one raises ValueError unless each layer is num_vertices square, and checks the mask and the
    labels as `set_mask` and `set_labels` do.
    """

    def __init__(
        self,
        layers: Sequence[gb.Matrix],
        num_vertices: int,
        scenario_id: str = "",
        *,
        mask: gb.Vector | None = None,
        label_matrix: gb.Matrix | None = None,
        label_meta: Mapping[int, tuple[str, str]] | None = None,
    ) -> None:
        self._layers = tuple(layers)
        self.num_vertices = num_vertices
        self.scenario_id = scenario_id
        self._label_matrix: gb.Matrix | None = None
        self._label_meta: dict[int, tuple[str, str]] = {}
        self._labels_by_type: dict[str, dict[str, int]] = {}
        self._mask: GraphMask | None = None
        for number, layer in enumerate(self._layers):
            if layer.shape != (num_vertices, num_vertices):
                raise ValueError(f"Layer {number} has shape {layer.shape}, for {num_vertices} vertices.")
        self.set_mask(mask)
        if label_matrix is not None:
            self.set_labels(label_matrix, label_meta)

    @classmethod
    def from_edges(
        cls,
        edge_layers: Mapping[int, tuple[ArrayLike, ArrayLike, ArrayLike]],
        *,
        num_vertices: int,
        scenario_id: str = "",
    ) -> Graph:
        """Builds a graph from the (sources, targets, weights) of layers 0, 1, 2 and so on.

        Raises ValueError for a gap among the layers, a vertex out of range or a repeated edge, and
        TypeError for vertices that are not integers.
        """
        if sorted(edge_layers) != list(range(len(edge_layers))):
            raise ValueError(f"Layers must be contiguous from 0, but they are {sorted(edge_layers)}.")
        layers = [
            gb.Matrix.from_coo(
                _vertex_indices(sources, num_vertices),
                _vertex_indices(targets, num_vertices),
                np.asarray(weights, np.float64),
                nrows=num_vertices,
                ncols=num_vertices,
            )
            for _, (sources, targets, weights) in sorted(edge_layers.items())
        ]
        return cls(layers, num_vertices, scenario_id)

    def validate(self, check_cycles: bool = True) -> None:
        """Raises ValueError for a self-loop in any layer and, with `check_cycles`, for any cycle."""
        for number, layer in enumerate(self._layers):
            sources, targets, _ = layer.to_coo(values=False)
            looped = sources[sources == targets]
            if looped.size:
                raise ValueError(f"Layer {number} has a self-loop at vertex {looped[0]}.")
            if check_cycles:
                caught = _on_cycles(sources, targets, self.num_vertices)
                if caught.size:
                    raise ValueError(f"Layer {number} has a cycle through vertex {caught[0]}.")

    @property
    def layers(self) -> tuple[gb.Matrix, ...]:
        """Each layer's weights, as a source × target matrix."""
        return self._layers

    def get_matrix(self, layer: int) -> gb.Matrix:
        """One layer's weights, as a source × target matrix. Raises IndexError if there is no such layer."""
        return self._layers[layer]

    def get_out_edges(self, layer: int, vertex_index: int) -> gb.Vector:
        """The weights of the edges that leave a vertex, by target."""
        return self._layers[layer][vertex_index, :].new()

    def get_in_edges(self, layer: int, vertex_index: int) -> gb.Vector:
        """The weights of the edges that reach a vertex, by source."""
        return self._layers[layer][:, vertex_index].new()

    @property
    def graph_mask(self) -> GraphMask | None:
        """The mask, in the form that the extraction functions take; None if all vertices are selected."""
        return self._mask

    @property
    def mask_vector(self) -> gb.Vector | None:
        """The mask, as a boolean vector over the vertices; None if all are selected."""
        if self._mask is None:
            return None
        return self._mask.vector

    def set_mask(self, mask_vector: gb.Vector | None) -> None:
        """Selects the vertices at which the boolean vector is true; None selects them all.

        Raises ValueError for a vector of another size, and TypeError for one that is not BOOL.
        """
        if mask_vector is None:
            self._mask = None
            return
        if mask_vector.size != self.num_vertices:
            raise ValueError(f"The mask has size {mask_vector.size}, for {self.num_vertices} vertices.")
        self._mask = GraphMask(mask_vector, self.scenario_id)

    def get_view(self, mask: gb.Vector | None = None) -> Graph:
        """A graph that shares these layers and labels, under another mask if one is given."""
        view = copy.copy(self)
        if mask is None:
            mask = self.mask_vector
        view.set_mask(mask)
        return view

    @property
    def label_matrix(self) -> gb.Matrix | None:
        """The boolean vertex × label matrix, with an entry only where it is true; None if none was set."""
        return self._label_matrix

    @property
    def label_meta(self) -> Mapping[int, tuple[str, str]]:
        """The (type, value) of each label, by its column of the label matrix. Read-only."""
        return MappingProxyType(self._label_meta)

    @property
    def num_labels(self) -> int:
        """How many columns the label matrix has; 0 without one."""
        if self._label_matrix is None:
            return 0
        return int(self._label_matrix.ncols)

    def set_labels(
        self, label_matrix: gb.Matrix, label_meta: Mapping[int, tuple[str, str]] | None = None
    ) -> None:
        """Replaces all labels. `label_meta` gives the (type, value) of each column of the matrix.

        Other views keep their labels. Raises TypeError unless the matrix is BOOL, and ValueError unless
        it has a row for each vertex and each label names one of its columns.
        """
        meta = dict(sorted((label_meta or {}).items()))
        if label_matrix.dtype != gb.dtypes.BOOL:
            raise TypeError(f"The label matrix must be BOOL, not {label_matrix.dtype}.")
        if label_matrix.nrows != self.num_vertices:
            raise ValueError(f"The label matrix needs {self.num_vertices} rows, not {label_matrix.nrows}.")
        if len(set(meta.values())) < len(meta) or not meta.keys() <= set(range(label_matrix.ncols)):
            raise ValueError("Each label must name one column of the label matrix.")
        # New objects throughout, because views share the old ones.
        self._label_matrix = label_matrix.select("==", True).new()
        self._label_meta = meta
        self._labels_by_type = {}
        for index, (label_type, value) in meta.items():
            self._labels_by_type.setdefault(label_type, {})[value] = index

    def add_labels(self, label_type: str, labels: Mapping[str, ArrayLike]) -> None:
        """Gives each value to its vertices, on top of the labels that they already have.

        Raises ValueError for a vertex out of range, and TypeError for one that is not an integer.
        """
        known = self._labels_by_type.get(label_type, {})
        meta, count = dict(self._label_meta), self.num_labels
        rows, columns = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for value, vertices in labels.items():
            if value not in known:
                meta[count] = (label_type, value)
                count += 1
            rows.append(_vertex_indices(vertices, self.num_vertices))
            columns.append(np.full(len(rows[-1]), known.get(value, count - 1)))
        matrix = gb.Matrix.from_coo(
            np.concatenate(rows), np.concatenate(columns), True, nrows=self.num_vertices, ncols=count
        )
        if self.num_labels:
            matrix[:, : self.num_labels](gb.binary.lor) << self._label_matrix
        self.set_labels(matrix, meta)

    def label_info(self, label_index: int) -> tuple[str, str]:
        """The (type, value) of a label; KeyError if there is none."""
        return self._label_meta[label_index]

    def label_value_to_index(self, label_type: str) -> Mapping[str, int]:
        """The index of each label of a type, by its value. Read-only. An unknown type is a KeyError."""
        if label_type not in self._labels_by_type:
            raise KeyError(f'No label has type "{label_type}".{suggestion(label_type, self._labels_by_type)}')
        return MappingProxyType(self._labels_by_type[label_type])

    def label_index_to_value_for_type(self, label_type: str) -> Mapping[int, str]:
        """The value of each label of a type, by its index. An unknown type is a KeyError."""
        return {index: value for value, index in self.label_value_to_index(label_type).items()}

    def labels_for_type(self, label_type: str) -> tuple[Indices, gb.Matrix]:
        """A type's labels, ascending, and their columns of the label matrix; KeyError if it has none."""
        indices = np.fromiter(self.label_value_to_index(label_type).values(), np.int64)
        assert self._label_matrix is not None
        return indices, self._label_matrix[:, indices].new()

    def get_vertices_for_label(self, label_id: int) -> Indices:
        """The vertices that carry the label of this index, ascending. An unknown index is an IndexError."""
        if self._label_matrix is None or not 0 <= label_id < self.num_labels:
            raise IndexError(f"There is no label {label_id}; the graph has {self.num_labels}.")
        return np.asarray(self._label_matrix[:, label_id].new().to_coo()[0], np.int64)

    def by_distinct_labels(self, distinct: Sequence[str]) -> Indices:
        """Each combination of one label a type that some vertex carries, as sorted rows of label indices.

        `distinct` lists the types, one for each column. An unknown type is a KeyError.
        """
        if not distinct:
            return np.empty((0, 0), np.int64)
        # A join, type by type, costs what the vertices carry. A Kronecker product would need a column
        # for every conceivable combination.
        vertices = np.arange(self.num_vertices)
        combinations = np.empty((self.num_vertices, 0), np.int64)
        for label_type in distinct:
            indices, matrix = self.labels_for_type(label_type)
            rows, columns, _ = matrix[vertices, :].new().to_coo(values=False)
            vertices = vertices[rows]
            combinations = np.column_stack([combinations[rows], indices[columns]])
        return np.unique(combinations, axis=0)


def _vertex_indices(values: ArrayLike, num_vertices: int) -> Indices:
    indices = np.asarray(values)
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"Vertex indices must be integers, not {indices.dtype}.")
    outside = indices[(indices < 0) | (indices >= num_vertices)]
    if outside.size:
        raise ValueError(f"There is no vertex {outside[0]}; the graph has {num_vertices}.")
    return indices.astype(np.int64, copy=False)


def _on_cycles(sources: Indices, targets: Indices, num_vertices: int) -> Indices:
    """The vertices that lie on a cycle of two or more."""
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(sources)), (sources, targets)), shape=(num_vertices, num_vertices))
    _, component = csgraph.connected_components(adjacency, connection="strong")
    return np.flatnonzero(np.bincount(component)[component] > 1)
