"""An exception of the model as text, to be shown far from where it was raised."""

from __future__ import annotations

import traceback
from pathlib import Path

from disco_core.errors import ModelError

# Compiled frames give their file relative to the package's parent.
_ENGINE = (str(Path(__file__).parents[1]), "disco_core/")


def explain(error: BaseException) -> str:
    """The node, simproc, epoch and cause, then the traceback without the engine's frames."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_ENGINE)]
    if type(error) is ModelError:
        return "\n".join([str(error), *map(str.rstrip, report.stack.format())])
    place = "".join(getattr(error, "__notes__", ())[-1:])
    details = "".join(report.format()).rstrip().removesuffix(place).rstrip()
    return "\n".join(filter(None, [f"{type(error).__name__}: {error}", place, details]))
