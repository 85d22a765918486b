"""One replication's state: its job, its nodes, its checkpoints and its result. `TestRun` runs one here."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.replication.testrun import TestRun

__all__ = ["TestRun"]
__getattr__ = lazy_exports(__name__, {"TestRun": "replication.testrun"})
