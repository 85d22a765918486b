"""disco's engine: a distributed discrete-event simulator whose results never depend on where it ran."""

import sys
from typing import TYPE_CHECKING

from disco_core.errors import DiscoError, InputError, ModelError
from disco_core.exports import lazy_exports
from disco_core.findings import Infeasible

if sys.platform == "win32":
    raise ImportError(
        "disco needs Linux or macOS. On Windows, run `wsl --install`, and install disco in WSL."
    )

if TYPE_CHECKING:
    from disco_core.experiment.fitting.api import fit
    from disco_core.experiment.inference.api import calibrate, sensitivity
    from disco_core.experiment.optimization.api import optimize
    from disco_core.experiment.simulating import simulate
    from disco_core.kernel.compiled import compiled, uncompiled
    from disco_core.kernel.events import Event
    from disco_core.model.code.simpy_node import SimPyNode
    from disco_core.model.node import Node
    from disco_core.model.scene import Scene
    from disco_core.model.ticks import next_tick
    from disco_core.replication.testrun import TestRun

__all__ = [
    "DiscoError",
    "Event",
    "Infeasible",
    "InputError",
    "ModelError",
    "Node",
    "Scene",
    "SimPyNode",
    "TestRun",
    "calibrate",
    "compiled",
    "fit",
    "next_tick",
    "optimize",
    "sensitivity",
    "simulate",
    "uncompiled",
]
__getattr__ = lazy_exports(
    __name__,
    {
        "Event": "kernel.events",
        "Node": "model.node",
        "Scene": "model.scene",
        "TestRun": "replication.testrun",
        "SimPyNode": "model.code.simpy_node",
        "calibrate": "experiment.inference.api",
        "compiled": "kernel.compiled",
        "fit": "experiment.fitting.api",
        "next_tick": "model.ticks",
        "optimize": "experiment.optimization.api",
        "sensitivity": "experiment.inference.api",
        "simulate": "experiment.simulating",
        "uncompiled": "kernel.compiled",
    },
)
