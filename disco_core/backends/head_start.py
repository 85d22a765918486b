"""Lets the workers of a command start from a copy of it, so that each need not import the model again.

They are forked once the model is imported and before any of its functions is called, so they hold what a
new process would. Where that cannot be known, workers start as new processes.
"""

from __future__ import annotations

import gc
import os
import sys
import threading
from pathlib import Path

from disco_core.model.dependencies.threads import OPENMP, owner_variables, thread_count
from disco_core.replication.pool.children import fork_ahead
from disco_core.replication.pool.compiling import start_numba, uses_numba
from disco_core.replication.pool.forking import threads_and_files
from disco_core.replication.pool.limits import usable_cpus
from disco_core.replication.pool.watch import WORKER_ENTRY
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.inputs.isolated_model import open_model
from disco_core.study.plan.inputs.plan_cache import preflight_key


def fork_workers(experiment: Experiment, home: Home, jobs: int | None, force: bool) -> None:
    """Forks the workers ahead of the run, where that is safe. Raises InputError for a faulty model.

    It is for a process that is disco's own and runs one experiment.
    """
    is_alike = owner_variables().items() <= os.environ.items()
    if sys.platform != "linux" or not is_alike or threading.active_count() > 1:
        return
    key = preflight_key(experiment, home)
    if key and home.files.exists(key) and not force:  # Most likely, every result is stored.
        return
    held = threads_and_files()
    openmp = os.environ.get(OPENMP)
    os.environ[OPENMP] = str(thread_count())
    try:
        if key:
            model = open_model(home, experiment.model, Path(experiment.file).parent)
            if uses_numba(model.node_classes.values()):
                start_numba()
        if threads_and_files() == held:
            gc.freeze()  # A collection would make each worker copy every page.
            jobs = min(jobs or usable_cpus(), experiment.replications * len(experiment.variants))
            fork_ahead(WORKER_ENTRY, min(jobs * experiment.workers, max(usable_cpus(), experiment.workers)))
    finally:
        del os.environ[OPENMP]
        if openmp is not None:
            os.environ[OPENMP] = openmp
