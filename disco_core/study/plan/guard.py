"""The earlier figures that `against` holds an experiment to, as archives keep them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import msgspec

from disco_core.replication.job import Job
from disco_core.replication.output.observations import Observations, Observed
from disco_core.replication.result import Result
from disco_core.storage.records import unpack
from disco_core.study.plan.definition import Experiment

FIGURES, PLAN = "figures.json", "plan"
"""The members of an archive that hold its `Figures` and its plan."""

Values = dict[str, dict[str, dict[int, float]]]
"""By variant, metric and replication number."""
AllObserved = dict[str, dict[str, Observed]]
"""By variant and metric."""

_REMEDY = "If it is meant to start the record, add --first-run (in Python, first_run=True)."


class Figures(msgspec.Struct, frozen=True):
    """Of an experiment's finished replications: each one's digest by variant and number, and its metrics.

    Archives of earlier releases lack `observed`, and do not say which variants are `exact`.
    """

    digests: dict[str, dict[int, str]]
    values: Values
    observed: AllObserved = {}
    exact: list[str] = []


class Guard(msgspec.Struct, frozen=True):
    """What `expect` needs of the archive, and by variant and metric the reason where it cannot be had."""

    earlier: AllObserved = {}
    gaps: dict[str, dict[str, str]] = {}


class _Jobs(msgspec.Struct):
    """Of a plan, all that finds its results."""

    jobs: dict[str, Job]


def read_guard(experiment: Experiment) -> tuple[Guard, list[str]]:
    """The guard of an experiment, and a warning for each change that is rightly left unchecked.

    Raises InputError for a file that is no whole archive.
    """
    names = [variant.name for variant in experiment.variants]
    guarded = [
        (variant, metric)
        for metric, bounds in experiment.expect.items()
        for variant in names
        if bounds.limits_change and bounds.covers(variant)
    ]
    if not (experiment.against and guarded):
        return Guard(), []
    path = Path(experiment.against)
    archived = _read_archive(path)
    guard = Guard({}, {})
    warnings: dict[str, None] = {}
    for variant, metric in guarded:
        if archived and metric in archived.get(variant, {}):
            guard.earlier.setdefault(variant, {})[metric] = archived[variant][metric]
            continue
        lack = f'{path.name} has no {metric} of "{variant}"'
        if archived is None:
            lack = f"there is no archive {path}"
        # A variant that was added beside all the earlier ones has no past. One that was renamed has.
        is_added = archived is not None and variant not in archived and archived.keys() <= set(names)
        if experiment.is_first_run or is_added:
            warnings[f"No change is checked, as {lack}."] = None
        else:
            guard.gaps.setdefault(variant, {})[metric] = f"{lack}. {_REMEDY}"
    return guard, list(warnings)


def observed_in(figures: Figures, member: Callable[[str], bytes]) -> AllObserved:
    """What each replication of an archive observed. `member` reads the archive, or raises KeyError."""
    if figures.observed or not figures.values:
        return figures.observed
    jobs = unpack("plan", 1, member(PLAN), _Jobs).jobs
    return {
        variant: _of_earlier_release(jobs[variant], figures.digests[variant], values, member)
        for variant, values in figures.values.items()
    }


def _read_archive(path: Path) -> AllObserved | None:
    if not path.exists():
        return None

    from disco_core.storage.sealed import Sealed

    archive = Sealed(path)
    with archive.refusing():
        return observed_in(msgspec.json.decode(archive.get(FIGURES), type=Figures), archive.get)


def _of_earlier_release(
    job: Job, digests: dict[int, str], values: dict[str, dict[int, float]], member: Callable[[str], bytes]
) -> dict[str, Observed]:
    """Such an archive has the parts only in each replication's whole result."""
    observations, kinds = Observations(), {}
    for repno in digests:
        fingerprint = msgspec.structs.replace(job, repno=repno).fingerprint
        try:
            result = unpack("result", 1, member(f"results/{fingerprint}"), Result)
        except KeyError:
            return {metric: Observed.of_values(own) for metric, own in values.items()}
        observations.add(repno, result.metrics)
        kinds.update({name: metric.kind for name, metric in result.metrics.items()})
    # A count that only other variants logged is 0 here.
    return {metric: observations.observed(metric, kinds.get(metric, "count")) for metric in values}
