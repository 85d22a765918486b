"""An exception of the model as text, to be shown far from where it was raised."""

from __future__ import annotations

import traceback
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from disco_core.errors import ModelError
from disco_core.model.code.returned import FunctionFailed
from disco_core.model.node import Node

# Compiled frames give their file relative to the package's parent.
_ENGINE = (str(Path(__file__).parents[1]), "disco_core/")
_MANY_ITEMS = 10_000
_NO_TERMINAL = (
    "The debugger has quit, as it does in a worker, which has no terminal. To stop at a breakpoint, replay "
    'the replication in yours: disco trace EXPERIMENT [REPID], or from Python with backend="inline".'
)


def explain(error: BaseException) -> str:
    """The node, simproc, epoch and cause, then the traceback without the engine's frames."""
    if isinstance(error, FunctionFailed):
        if error.__cause__:
            return explain(error.__cause__)
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_ENGINE)]
    if type(error).__name__ == "BdbQuit":
        own = [frame for frame in report.stack if Path(frame.filename).name not in ("bdb.py", "pdb.py")]
        return "\n".join([_NO_TERMINAL, *map(str.rstrip, traceback.format_list(own))])
    if type(error) is ModelError:
        return "\n".join([str(error), *map(str.rstrip, report.stack.format())])
    place = "".join(getattr(error, "__notes__", ())[-1:])
    details = "".join(report.format()).rstrip().removesuffix(place).rstrip()
    return "\n".join(filter(None, [f"{type(error).__name__}: {error}", place, details]))


def out_of_memory(error: MemoryError, running: str | None, nodes: Iterable[Node]) -> str:
    """As `explain`. The node that met the limit need not be the one that filled it, so it looks for that."""
    lengths = (
        (len(value), node.name, name)
        for node in nodes
        for name, value in vars(node).items()
        if isinstance(value, list | dict | set | deque)
    )
    length, owner, attribute = max(lengths, default=(0, "", ""))
    text = f'Node "{running}" ran out of memory.' if running else "A worker ran out of memory."
    if length > _MANY_ITEMS:
        text += f' The longest attribute is "{attribute}" of node "{owner}", with {length:,} items.'
    return f"{text}\n{explain(error)}"
