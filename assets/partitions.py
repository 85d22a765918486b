"""The partition keys: a repid for each replication, and a name for each experiment."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import dropwhile

import dagster as dg
from croniter import CroniterBadDateError, croniter
from msgspec.structs import replace

from disco_assets.failures import cause_of
from disco_assets.resource import RunHome
from disco_core.errors import InputError
from disco_core.storage.locks import locked
from disco_core.study.analysis.loading import current_results
from disco_core.study.analysis.results import Analysis
from disco_core.study.home.home import Home
from disco_core.study.plan.definition import Experiment, experiment_of

REPIDS, EXPERIMENTS = "repid", "experiment"
by_repid = dg.DynamicPartitionsDefinition(name=REPIDS)
by_experiment = dg.DynamicPartitionsDefinition(name=EXPERIMENTS)

FIRST_TAG, LAST_TAG = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
PARTITION_TAG = "dagster/partition"
EXPERIMENT_TAG = "disco/experiment"
FAILED_RUN_TAG = "disco/failed_run"
"""On a run of `summarize` or `optimize`: the run that failed to bring the experiment up to date."""
_KEYS_AT_ONCE = 10_000  # Each is a parameter of one SQL statement.


def register(
    instance: dg.DagsterInstance, home: Home, experiment: Experiment, force: bool = False
) -> list[str]:
    """Checks the experiment, makes it the one that its name stands for, and returns the repids to run."""
    problem = experiment.schedule and _schedule_problem(experiment.schedule)
    if problem:
        raise InputError(f'{experiment.file}: schedule is "{experiment.schedule}", which {problem}.')
    RunHome.of(home).prepare(runnable(experiment, home), force=force)
    repids = first_repids(instance, home, experiment)
    instance.add_dynamic_partitions(EXPERIMENTS, [experiment.name])
    return repids


def first_repids(
    instance: dg.DagsterInstance, home: Home, experiment: Experiment, partitions: str = REPIDS
) -> list[str]:
    """The repids that a planned experiment is known to need. It adds their keys to those `partitions`."""
    count = experiment.replications
    if experiment.max_replications > count:
        count = current_results(experiment.name, home).wanted
    return add_repids(instance, home, experiment, count, partitions)


def further_repids(
    instance: dg.DagsterInstance, results: Analysis, done: int, partitions: str = REPIDS
) -> list[str]:
    """After the first `done` repids, those that `precision` asks for next. It adds their keys."""
    return add_repids(instance, results.home, results.experiment, results.wanted, partitions)[done:]


def _schedule_problem(schedule: str) -> str | None:
    if re.search(r"(?<![a-z])[rh](?![a-z])", schedule, re.IGNORECASE):
        return 'leaves a time to chance. Give a number in place of the letter, as in "17 6 * * *"'
    if not croniter.is_valid(schedule):
        return "is not valid cron"
    try:
        croniter(schedule).get_next()
        croniter(schedule).get_prev()
    except CroniterBadDateError:
        return "is never due"
    return None


def runnable(experiment: Experiment, home: Home) -> Experiment:
    """Checks an `optimize` section. A param that only `vary` gives gets a value from there."""
    if experiment.optimize is None:
        return experiment
    from disco_core.experiment.optimization.problem import Problem

    given, baseline = experiment.variants[0].params, Problem(experiment, home).params
    added = {name: value for name, value in baseline.items() if name not in given}
    variants = tuple(replace(each, params=added | each.params) for each in experiment.variants)
    return replace(experiment, variants=variants, optimize=replace(experiment.optimize, assumed=tuple(added)))


def add_repids(
    instance: dg.DagsterInstance, home: Home, experiment: Experiment, count: int, partitions: str = REPIDS
) -> list[str]:
    """Makes the repids of `count` rounds one unbroken range, and drops keys that the experiment has lost.

    A range follows the order of insertion, so an experiment that grows after another was added has
    to move to the end. Its keys keep their order and their history.
    """
    repids = experiment.repids(count)
    with locked(home.path / "partitions.lock"):
        known = instance.get_dynamic_partitions(partitions)
        prefix = f"{experiment.name}."
        own = [key for key in known if key.startswith(prefix)]
        keys = list(dict.fromkeys([*repids, *(key for key in own if _is_repid(experiment, key))]))
        leaving = set(own) - set(keys)
        onward = dropwhile(lambda key: not key.startswith(prefix), known)
        staying = [key for key in onward if key not in leaving]
        # Either all its keys are in their place, or those that are lie at the very end.
        is_in_place = staying[: len(keys)] == keys[: len(staying)]
        if not is_in_place:
            leaving, staying = set(own), []
        for key in leaving:
            instance.delete_dynamic_partition(partitions, key)
        for start in range(len(staying), len(keys), _KEYS_AT_ONCE):
            instance.add_dynamic_partitions(partitions, keys[start : start + _KEYS_AT_ONCE])
    return repids


def drop_cleaned_keys(instance: dg.DagsterInstance, home: Home) -> int:
    """Removes the keys of experiments that the home no longer has, and returns how many repids went."""
    with locked(home.path / "partitions.lock"):
        kept = set(home.experiments())
        repids = [key for key in instance.get_dynamic_partitions(REPIDS) if experiment_of(key) not in kept]
        for repid in repids:
            instance.delete_dynamic_partition(REPIDS, repid)
        for name in set(instance.get_dynamic_partitions(EXPERIMENTS)) - kept:
            instance.delete_dynamic_partition(EXPERIMENTS, name)
    return len(repids)


def range_tags(first: str, last: str) -> dict[str, str]:
    """The tags that make one run cover a range of one experiment's repids."""
    return {FIRST_TAG: first, LAST_TAG: last, EXPERIMENT_TAG: experiment_of(first)}


def repids_of(instance: dg.DagsterInstance, run: dg.DagsterRun) -> list[str]:
    """The repids that a run covers, as far as their keys still exist."""
    single = run.tags.get(PARTITION_TAG, "")
    first, last = run.tags.get(FIRST_TAG, single), run.tags.get(LAST_TAG, single)
    if "." not in first:  # No experiment's name has a dot.
        return []
    keys = list(instance.get_dynamic_partitions(REPIDS))
    if first not in keys or last not in keys:
        return []
    return keys[keys.index(first) : keys.index(last) + 1]


def outdated_by_failure(instance: dg.DagsterInstance, run: dg.DagsterRun) -> str | None:
    """Why a run that was started only to turn its partition red must fail."""
    failed = run.tags.get(FAILED_RUN_TAG)
    if failed:
        cause = cause_of(instance, failed)
        return f"Run {failed} failed, so the results may not be those of the files as they are now. {cause}"
    return None


def grouped(repids: Iterable[str]) -> dict[str, list[str]]:
    """The repids by experiment. A range that was picked by hand may span several."""
    groups = defaultdict(list)
    for repid in repids:
        groups[experiment_of(repid)].append(repid)
    return groups


def _is_repid(experiment: Experiment, key: str) -> bool:
    try:
        experiment.parse(key)
    except InputError:
        return False
    return True
