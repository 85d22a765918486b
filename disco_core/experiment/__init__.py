"""The front: running an experiment from Python, and the coordinator that sees each plan through."""

from typing import TYPE_CHECKING

from disco_core.exports import lazy_exports

if TYPE_CHECKING:
    from disco_core.experiment.api import run_experiment, run_experiment_async
    from disco_core.experiment.listener import Listener
    from disco_core.study.home.status import ExperimentStatus
    from disco_core.study.report.notebook import Results, load_results

__all__ = [
    "ExperimentStatus",
    "Listener",
    "Results",
    "load_results",
    "run_experiment",
    "run_experiment_async",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "ExperimentStatus": "study.home.status",
        "Listener": "experiment.listener",
        "Results": "study.report.notebook",
        "load_results": "study.report.notebook",
        "run_experiment": "experiment.api",
        "run_experiment_async": "experiment.api",
    },
)
