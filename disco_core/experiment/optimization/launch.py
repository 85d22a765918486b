"""Where and how a search, a calibration or a sensitivity analysis runs."""

from __future__ import annotations

from typing import NamedTuple

from disco_core.backends.base import Backend
from disco_core.experiment.optimization.listener import SearchListener
from disco_core.study.home.home import Home


class Launch(NamedTuple):
    """Where and how to run. `force` has it ignore what an earlier command has learnt."""

    home: Home
    backend: Backend
    jobs: int | None = None
    force: bool = False
    listener: SearchListener | None = None
