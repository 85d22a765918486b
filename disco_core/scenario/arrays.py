"""The former home of disco_core.graph.arrays."""

from disco_core.graph.arrays import Indices, text_array, to_arrow

__all__ = ["Indices", "text_array", "to_arrow"]
