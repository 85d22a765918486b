"""Models that do nothing, for tests of what is read and partitioned."""

import yaml

from disco_core.model.loading import load_model

IDLE = "from disco_core import Node\n\nclass Idle(Node):\n    def on_events(self, simproc, events): ...\n"


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def idle_model(folder, simprocs=("flow",), node_types=None, source="", **extras):
    """Loads a model whose node types (by default one, a node a vertex) are all of the class Idle."""
    node_types = node_types or {"site": {"distinct-nodes": ["key"]}}
    spec = {
        "simprocs": simprocs,
        "node-types": {name: {"class": "nodes:Idle"} | options for name, options in node_types.items()},
    } | {key.replace("_", "-"): value for key, value in extras.items()}
    files = {"model.yml": yaml.safe_dump(spec, sort_keys=False), "nodes.py": IDLE + source}
    return load_model(write_files(folder / "model", files))
