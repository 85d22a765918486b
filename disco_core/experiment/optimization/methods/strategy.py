"""Fits the methods to the problem, and divides the budget among them."""

from __future__ import annotations

from dataclasses import replace

from disco_core.errors import InputError
from disco_core.experiment.optimization.evaluation.trials import Trials
from disco_core.experiment.optimization.methods.evolution import Generation, centre, evolve
from disco_core.experiment.optimization.methods.guidance import follow_steps
from disco_core.experiment.optimization.methods.selection import COARSE, Selection, descend, select
from disco_core.experiment.optimization.methods.slopes import slide
from disco_core.experiment.optimization.methods.surface import refine
from disco_core.experiment.optimization.methods.together import move_together, numbers_of
from disco_core.experiment.optimization.sample import Sample
from disco_core.experiment.optimization.space import Point, Space
from disco_core.study.plan.goal import Range

MOST_UNGUIDED = 300
_MOST_RANKED = 200
_FEW = 12
_MOST_COMBINATIONS = 6
_MOST_ATTEMPTS = 3
_SLIDING = 0.65
_MANY = 4  # From so many numbers on, they are first moved together.
_TOGETHER = {False: 0.1, True: 0.3}  # The share of the budget for that. Limits take more.
_LEAST_A_DECISION = 20  # With fewer replications, evolution gets nowhere along a limit.


def search(trials: Trials, space: Space) -> Selection:
    """The best point that the budget can find."""
    if space.size <= min(max(trials.budget.left() // 8, _FEW), _MOST_RANKED, max(trials.budget.left(), 2)):
        trials.listener.notice(f"Ranking all {space.size} settings.")
        return select(trials, [space.start, *space.points()])
    return _guided(trials, space) or _unguided(trials, space)


def _guided(trials: Trials, space: Space) -> Selection | None:
    """The model's steps for what it knows, under each combination of the few decisions that it does not."""
    model = trials.problem.model
    spans = {at: each.values for at, each in enumerate(space.decisions) if isinstance(each.values, Range)}
    own = [at for at in space.free if at in spans and space.decisions[at].is_guided]
    if not (own and model.spec.propose_steps) or not model.can_be_called:
        return None
    rest = replace(space, free=sorted({*space.free} - {*own}))
    if rest.size > _MOST_COMBINATIONS:
        if len(space.free) <= 2 * _FEW:
            return None
        # The others are then searched once, in the middle, with the model's own held.
        point = follow_steps(trials, replace(space, free=own), 0.3)
        if not point:
            return None
        starts = [_unguided(trials, replace(rest, start=point), 0.6).best]
    else:
        starts = list(dict.fromkeys([space.start, *rest.points()]))
    # A few small whole numbers are rounded coarsely, so their neighbours are worth a look.
    is_coarse = len(space.free) <= _FEW and all(spans[at].step == 1 and spans[at].max <= COARSE for at in own)
    first, last = trials.budget.searched, 0.97
    if is_coarse and len(starts) == 1:
        last = 0.6
    share = 1.0
    if len(starts) > 1:  # The rest is for choosing among their results.
        share = 0.9
    points = []
    for number, start in enumerate(starts, 1):
        until = first + (last - first) * number / len(starts) * share
        point = follow_steps(trials, replace(space, start=start, free=own), until)
        if not point:
            return None
        points.append(point)
    if is_coarse:
        return descend(trials, space, points, 1.0)
    until = 1.0
    if len(points) == 1:
        until = min(trials.budget.searched + 0.02, 1.0)
    return select(trials, points, until, trusted=True)


def _unguided(trials: Trials, space: Space, until: float = 1.0) -> Selection:
    """Many numbers move together first, and then each on its own, if the budget can do anything with that."""
    first, has_limits = trials.budget.searched, bool(trials.criteria.rows)
    numbers = len(numbers_of(space))
    if numbers < _MANY:
        _require_few(trials, len(space.free))
        return _evolved(trials, space, until, None)
    is_short = has_limits and trials.budget.left(until) < _LEAST_A_DECISION * len(space.free)
    is_only_way = numbers == len(space.free) and (is_short or numbers > MOST_UNGUIDED)
    if not is_only_way:
        _require_few(trials, len(space.free))
        point = move_together(trials, space, first + _TOGETHER[has_limits] * (until - first))
        return _evolved(trials, space, until, point)
    point = move_together(trials, space, first + 0.95 * (until - first))
    remedy = "A larger budget would let each move on its own."
    if numbers > MOST_UNGUIDED:
        remedy = f"To move each on its own, vary at most {MOST_UNGUIDED}."
    trials.problem.warnings.append(f"The {numbers:,} numbers were only moved all together. {remedy}")
    return select(trials, [point, space.start], until)


def _require_few(trials: Trials, decisions: int) -> None:
    if decisions > MOST_UNGUIDED:
        raise InputError(
            f"{trials.problem.place}.vary has {decisions:,} decisions, with choices among them. A search can "
            f"cope with {MOST_UNGUIDED}. Vary fewer, or a few params that set them."
        )


def _evolved(trials: Trials, space: Space, until: float, together: Point | None) -> Selection:
    """`together` is the best point that moving all numbers together has found, if that was tried."""
    first = trials.budget.searched

    def share(part: float) -> float:
        return first + part * (until - first)

    evolving, refined = 0.85, 0.95
    if trials.criteria.rows:  # Finding just where a limit lies takes many replications.
        evolving, refined = 0.55, 0.87
    starts = [space.start]
    near = None
    if together is not None:
        starts.insert(0, together)
        space = replace(space, start=together)
    if not trials.criteria.rows:
        near = slide(trials, space, share(_SLIDING))
    elif together is not None and not trials.samples([together], 1)[0].failure:
        near = together
    space = replace(space, start=near or space.start)
    noun = "decisions" if len(space.free) > 1 else "decision"
    trials.listener.notice(f"Searching {len(space.free)} {noun} by CMA-ES.")
    finalists: list[Point] = []
    histories: list[list[Generation]] = []
    for attempt in range(_MOST_ATTEMPTS):
        began = trials.budget.searched
        history = evolve(trials, space, share(evolving), attempt, near is not None)
        if history:
            histories.append(history)
        # Another valley is worth a look only if there is time to reach its bottom.
        if 2 * trials.budget.searched - began > share(evolving):
            break
    for number, history in enumerate(histories, 1):
        recent = history[-max(len(history) // 3, 1) :]
        middle = centre(space, recent[len(recent) // 2 :])
        refining = share(evolving + (refined - evolving) * number / len(histories))
        finalists += [*refine(trials, space, recent, middle, refining), middle, history[-1].points[0]]
    if trials.criteria.rows:
        finalists += [point for history in histories for point in _safest(history, trials.budget.checks)]
    return descend(trials, space, [*finalists, space.start, *starts], until)


def _safest(history: list[Generation], checks: int) -> list[Point]:
    """To fall back on: the likeliest to be feasible, of the last generation and of the later half."""

    def safety(pair: tuple[Point, Sample]) -> tuple[float, float]:
        return float(pair[1].chances(checks).prod()), -float(pair[1].excess.max())

    groups = (history[-1:], history[len(history) // 2 :])
    return [
        max((pair for each in group for pair in zip(*each, strict=True)), key=safety)[0] for group in groups
    ]
