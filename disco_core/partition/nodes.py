"""Groups a scenario's vertices into nodes, and names them."""

from __future__ import annotations

from functools import cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.errors import InputError
from disco_core.graph.arrays import Groups, positions, take, text_array
from disco_core.model.spec import ModelSpec
from disco_core.scenario.grids import squash


def group_vertices(spec: ModelSpec, vertices: pa.Table) -> tuple[list[str], list[str], NDArray[np.int32]]:
    """The nodes' names in order, their types, and the node of each vertex.

    A node of one vertex by `distinct-nodes: [key]` is named by that key. Any other is named by its type
    and its labels: "depot/north/2".
    """
    columns = {squash(name): vertices[name] for name in vertices.column_names}
    of_type = Groups(positions(columns["nodetype"], text_array(list(spec.node_types))), len(spec.node_types))
    vertex_names = np.empty(len(vertices), object)
    types: dict[str, str] = {}
    for index, (type_name, node_type) in enumerate(spec.node_types.items()):
        rows = of_type[index]
        labels = [squash(label) for label in node_type.distinct_nodes]
        if "key" in labels:
            names = take(columns["key"], rows).to_pylist()
        else:
            values = [take(columns[label], rows).cast(pa.string()).to_pylist() for label in labels]
            names = list(map(cache(_name), [type_name] * len(rows), *values))
        vertex_names[rows] = names
        if shared := types.keys() & names:
            name = min(shared)
            raise InputError(
                f'Two nodes would be named "{name}": a {types[name]} and a {type_name}. Rename one.'
            )
        types |= dict.fromkeys(names, type_name)
    if "self" in types:
        raise InputError('No node can be named "self", which is how a node names itself. Rename it.')
    nodes = sorted(types)
    numbers = {name: number for number, name in enumerate(nodes)}
    vertex_node = np.fromiter(map(numbers.__getitem__, vertex_names), np.int32, len(vertices))
    return nodes, [types[name] for name in nodes], vertex_node


def _name(*parts: str) -> str:
    """Escaping keeps ("a/b", "c") and ("a", "b/c") apart."""
    return "/".join(part.replace("\\", "\\\\").replace("/", "\\/") for part in parts)
