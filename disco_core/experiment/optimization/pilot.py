"""The first few replications, which show what the model logs and how long it takes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from disco_core.errors import InputError, ModelError, suggestion
from disco_core.experiment.optimization.criteria import Criteria
from disco_core.experiment.optimization.evaluation.trials import FIRST_REPNO, Trial, Trials
from disco_core.experiment.optimization.problem import Problem
from disco_core.experiment.optimization.space import Point, Space
from disco_core.kernel.output.percentiles import split_percentile
from disco_core.study.analysis.intervals import CONSTANT_AFTER
from disco_core.study.analysis.periods import NO_COURSE
from disco_core.study.wording.phrases import first_few

_RANDOM_POINTS = 20
_ENOUGH_TO_KNOW = 4  # So many settings that all lack a metric.
_ROOM_FOR_MORE = 100
_MOST_SPENT = 0.05


def run_pilot(trials: Trials) -> Criteria:
    """Runs the baseline, and other settings until each name of the goal has been seen.

    Raises InputError for a name that the model does not log, and ModelError if nothing at all runs.
    """
    problem, budget = trials.problem, trials.budget
    [seen] = trials.run([{}], range(FIRST_REPNO, FIRST_REPNO + 1), even_infeasible=True)
    # The first replication also starts a worker and compiles, so its time says little.
    counts = []
    if problem.goal.budget_s:
        counts = [2, 4, 7]
    elif budget.left() > _ROOM_FOR_MORE:
        counts = [4]
    for count in counts:
        if budget.spent() < _MOST_SPENT:
            [seen] = trials.run([{}], range(FIRST_REPNO, FIRST_REPNO + count), even_infeasible=True)

    def criteria() -> Criteria:
        return Criteria(problem, (trial.readings for trial in seen), trials.key_lists)

    def successes() -> int:
        return sum(not trial.failure for trial in seen)

    known = successes()
    for point in _probes(problem.space):
        if successes() and (not criteria().unknown or successes() - known >= _ENOUGH_TO_KNOW):
            break
        if not budget.left():
            break
        seen = seen + trials.run([problem.space.setting(point)], range(FIRST_REPNO, FIRST_REPNO + 1), True)[0]
    if not successes():
        raise ModelError(f"The baseline failed, and so did each candidate that was tried.\n{seen[0].failure}")
    problems = [*_unknown_names(problem, criteria(), seen), *_unknown_keys(problem, criteria())]
    problems += _lacking_a_course(problem, criteria(), seen)
    if problems:
        raise InputError(*problems)
    if any(trial.is_random for trial in seen if not trial.failure) and _forbids_an_event(criteria()):
        budget.essential_checks = CONSTANT_AFTER
    return criteria()


def _forbids_an_event(criteria: Criteria) -> bool:
    """Whether a limit asks that something never happens, or always does."""
    return any(row.name in criteria.kinds and (row.max == 0 or row.min == 1) for row in criteria.rows)


def _probes(space: Space) -> Iterator[Point]:
    rng = np.random.default_rng(0)
    corners = [space.at_share(share) for share in (0.5, 0, 1)]
    counts = [space.decisions[at].count for at in space.free]
    yield from dict.fromkeys(
        [*corners, *(space.point(rng.integers(counts).tolist()) for _ in range(_RANDOM_POINTS))]
    )


def _unknown_names(problem: Problem, criteria: Criteria, seen: list[Trial]) -> Iterator[str]:
    logged = sorted({name for trial in seen for name in trial.others})
    for name in criteria.unknown:
        tally, _ = split_percentile(name) or ("", "")
        hint = suggestion(name, logged) or f" It logs {', '.join(logged) or 'nothing':.300}."
        if tally in logged:
            hint = f' Only a tally has percentiles, and "{tally}" is none.'
        yield f'{problem.place} names "{name}", which is no param, no cell and no metric of the model.{hint}'


def _lacking_a_course(problem: Problem, criteria: Criteria, seen: list[Trial]) -> Iterator[str]:
    for name in sorted(problem.periods.keys() - criteria.unknown):
        if not any(trial.readings[name].has_course for trial in seen if name in trial.readings):
            yield f"{problem.place}.subject-to.{name} cannot hold in each period: {NO_COURSE}"


def _unknown_keys(problem: Problem, criteria: Criteria) -> Iterator[str]:
    """The errors of limits whose bounds fit none of their keys. Where only some do not fit, it warns."""
    for name, bounds in problem.bounds.items():
        if not problem.goal.limits[name].each or name in criteria.unknown:
            continue
        keys = criteria.keys(name)
        bounded = [key for key in bounds if key is not None]
        if bounded and not {*keys} & {*bounded}:
            yield (
                f"{problem.place}.subject-to.{name}: its bounds are for {first_few(bounded)}, "
                f"but its keys are {first_few(keys)}."
            )
        unused = sorted({*bounded} - {*keys})
        if unused:
            problem.warnings.append(
                f"There is no {name} at {first_few(unused)}, so the bound there is not used."
            )
        free = sorted({*keys} - {*bounded})
        if free and None not in bounds:
            problem.warnings.append(
                f"The bound of {name} is blank at {first_few(free)}, so it is not held there."
            )
