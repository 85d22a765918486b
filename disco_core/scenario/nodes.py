"""Groups a scenario's vertices into nodes, and names them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from disco_core.errors import InputError
from disco_core.model.spec import ModelSpec
from disco_core.tables.arrays import Groups, positions, take, text_array, to_numpy
from disco_core.tables.text import squash


def group_vertices(spec: ModelSpec, vertices: pa.Table) -> tuple[list[str], list[str], NDArray[np.int32]]:
    """The nodes' names in order, their types, and the node of each vertex.

    A node of one vertex by `distinct-nodes: [key]` is named by that key. Any other is named by its type
    and its labels: "depot/north/2".
    """
    columns = {squash(name): vertices[name] for name in vertices.column_names}
    of_type = Groups(positions(columns["nodetype"], text_array(list(spec.node_types))), len(spec.node_types))
    names, types, vertex_node = text_array([]), list[str](), np.empty(len(vertices), np.int32)
    for index, (type_name, node_type) in enumerate(spec.node_types.items()):
        rows = of_type[index]
        if not len(rows):
            continue
        labels = [squash(label) for label in node_type.distinct_nodes]
        if "key" in labels:
            own, codes = take(columns["key"], rows), np.arange(len(rows))
        else:
            values = [take(columns[label], rows).cast(pa.string()).to_pylist() for label in labels]
            encoded = text_array(
                list(map(cache(_name), [type_name] * len(rows), *values))
            ).dictionary_encode()
            own, codes = encoded.dictionary, to_numpy(encoded.indices)
        taken = positions(own, names).max(initial=-1)
        if taken >= 0:
            raise InputError(
                f'Two nodes would be named "{names[taken]}": a {types[taken]} and a {type_name}. Rename one.'
            )
        vertex_node[rows] = len(names) + codes
        names = pa.concat_arrays([names, own])
        types += [type_name] * len(own)
    order = to_numpy(pc.sort_indices(names))  # UTF-8 sorts by code point.
    nodes = take(names, order).to_pylist()
    if "self" in nodes:
        raise InputError('No node can be named "self", which is how a node names itself. Rename it.')
    return nodes, [types[node] for node in order.tolist()], np.argsort(order).astype(np.int32)[vertex_node]


def layout_of(spec: ModelSpec, tables: Mapping[str, pa.Table], with_loads: bool) -> dict[str, pa.Table]:
    """The columns that decide the nodes and their links and, `with_loads`, their placement on workers."""
    deciding = {"key", "nodetype"}
    for node_type in spec.node_types.values():
        deciding.update(map(squash, node_type.distinct_nodes))
    vertices, edges = tables["vertices"], tables["edges"]
    if with_loads:
        deciding.add("load")
    else:
        edges = edges.drop_columns("weight")
    titles = [title for title in vertices.column_names if squash(title) in deciding]
    return {"vertices": vertices.select(titles), "edges": edges}


def _name(*parts: str) -> str:
    """Escaping keeps ("a/b", "c") and ("a", "b/c") apart."""
    return "/".join(part.replace("\\", "\\\\").replace("/", "\\/") for part in parts)
