"""The one way to run a search. The command line, Python and Dagster all enter here."""

from __future__ import annotations

import time
from contextlib import ExitStack, closing
from importlib.metadata import version

from msgspec.structs import replace

from disco_core.backends.base import Backend
from disco_core.errors import InputError
from disco_core.experiment.dispatch.control import announce_search
from disco_core.experiment.optimization.check import check, unchecked
from disco_core.experiment.optimization.evaluation.candidates import Candidates
from disco_core.experiment.optimization.evaluation.evaluator import Cancelled, Evaluator
from disco_core.experiment.optimization.evaluation.journal import Journal
from disco_core.experiment.optimization.evaluation.trials import Trials, has_finished, used_by
from disco_core.experiment.optimization.listener import SearchListener
from disco_core.experiment.optimization.methods.strategy import search
from disco_core.experiment.optimization.optimum import Optimum
from disco_core.experiment.optimization.outputs import write_outputs
from disco_core.experiment.optimization.pilot import run_pilot
from disco_core.experiment.optimization.problem import Problem
from disco_core.model.dependencies.threads import limited_threads
from disco_core.replication.inputs import present_of
from disco_core.replication.job import Job
from disco_core.replication.reuse import staleness
from disco_core.storage.locks import try_lock, unlock
from disco_core.storage.records import checksum
from disco_core.study.home.home import Home
from disco_core.study.plan.checks import require_passwords
from disco_core.study.plan.definition import Experiment
from disco_core.study.plan.inputs.sources import source_key
from disco_core.study.plan.preflight import make_plan, prepare


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a search. `optimum` is the best so far, unchecked; `__cause__` is the interrupt."""

    def __init__(self, optimum: Optimum) -> None:
        super().__init__(repr(optimum))
        self.optimum = optimum


def run_search(
    experiment: Experiment,
    home: Home,
    backend: Backend,
    *,
    jobs: int | None = None,
    force: bool = False,
    listener: SearchListener | None = None,
) -> Optimum:
    """Searches as the experiment's `optimize` section asks, checks the best, and writes the outputs.

    It goes on from where an earlier search stopped, unless `force`. Candidates leave no results and no files.
    To stop it, raise from the listener or in this thread: its jobs are stopped, and all that it has learnt is
    kept. A KeyboardInterrupt comes out as Interrupted, with the best so far; any other exception as it is.
    After `disco cancel` it returns the best so far, unchecked, or raises Stopped if there is none yet.
    Raises InputError for bad input, and ModelError if no setting can be run.
    """
    began, listener = time.monotonic(), listener or SearchListener()
    require_passwords(experiment)
    folder = home.folder(experiment.name) / "optimum"
    with ExitStack() as stack:
        problem = Problem(experiment, home)
        control = stack.enter_context(announce_search(home, experiment.name))
        # Once it has a plan, `disco clean` knows the experiment. One that it has already is for `disco run`.
        if home.has_experiment(experiment.name):
            plan = make_plan(problem.experiment, home, force=force).plan
        else:
            plan = prepare(problem.experiment, home, force=force).plan
        [baseline] = plan.jobs.values()
        problem.experiment = replace(problem.experiment, warmup=baseline.warmup)  # It may be the model's.
        if try_lock(folder / ".lock") is None:
            raise InputError(f'Another search of "{experiment.name}" is running in {home.path}. Wait for it.')
        stack.callback(unlock, folder / ".lock")
        journal = stack.enter_context(
            closing(Journal(folder / ".journal", _subject(problem, home, baseline)))
        )
        _review(journal, home, baseline, force, listener)
        candidates = stack.enter_context(closing(Candidates(problem, home, baseline)))
        evaluator = stack.enter_context(closing(Evaluator(problem.experiment, home, backend, jobs, control)))
        # A search's small matrices gain nothing from threads, and its answer must not depend on them.
        stack.enter_context(limited_threads())
        problem.warnings += problem.source.scenario(problem.cells).warnings
        trials = Trials(problem, candidates, evaluator, journal, listener, began)
        try:
            trials.criteria = run_pilot(trials)
            optimum = check(trials, search(trials, problem.space))
        except KeyboardInterrupt as interrupt:
            evaluator.close()
            if trials.best is None:
                raise
            raise Interrupted(write_outputs(problem, unchecked(trials, trials.best), folder)) from interrupt
        except Cancelled:
            evaluator.close()
            if trials.best is None:
                raise
            return write_outputs(problem, unchecked(trials, trials.best), folder)
        trials.finish()
        return write_outputs(problem, optimum, folder)


def _subject(problem: Problem, home: Home, baseline: Job) -> str:
    """All that a journal's entries depend on, beside the settings. A new budget or bound can use them."""
    goal, experiment = problem.goal, problem.experiment
    source = experiment.variants[0].scenario
    read = sorted((name, name in goal.limits and goal.limits[name].each) for name in problem.sums)
    parts = (
        version("disco-pipeline"),
        baseline.fingerprint,
        read,
        *sorted((name, periods.names) for name, periods in problem.periods.items()),
        experiment.time_limit_s,
        experiment.fixed_seeds,
    )
    return checksum(
        repr((*parts, source_key(home, problem.model.digest, source, experiment.conventions))).encode()
    )


def _review(journal: Journal, home: Home, baseline: Job, force: bool, listener: SearchListener) -> None:
    """Empties the journal if it is not to be used."""
    if force:
        journal.clear()
        return
    used = used_by(journal)
    present = present_of(home.blobs, baseline.model)
    reasons = (staleness(each, present, is_of_this_launch=not has_finished(journal)) for each in used)
    reason = next(filter(None, reasons), None)
    if journal.was_outdated:
        listener.notice("The replications of the earlier search do not apply to this one.")
    elif reason:
        listener.starting_again(f"Searching again, since {reason}.")
        journal.clear()
    elif used:
        listener.notice("Going on from the replications of an earlier search.")
