"""Fits the methods to the problem, and divides the budget among them."""

from __future__ import annotations

from dataclasses import replace

from disco_core.errors import InputError
from disco_core.optimization.criteria import Sample
from disco_core.optimization.evaluation.trials import Trials
from disco_core.optimization.methods.evolution import Generation, centre, evolve
from disco_core.optimization.methods.guidance import follow_steps
from disco_core.optimization.methods.selection import COARSE, Selection, descend, select
from disco_core.optimization.methods.slopes import slide
from disco_core.optimization.methods.surface import refine
from disco_core.optimization.space import Point, Space
from disco_core.plan.goal import Range
from disco_core.plan.inputs.isolated_model import IsolatedModel

MOST_UNGUIDED = 300
_MOST_RANKED = 200
_FEW = 12
_MOST_COMBINATIONS = 6
_MOST_ATTEMPTS = 3
_SLIDING = 0.65


def search(trials: Trials, space: Space) -> Selection:
    """The best point that the budget can find."""
    if space.size <= min(max(trials.budget.left() // 8, _FEW), _MOST_RANKED, max(trials.budget.left(), 2)):
        trials.listener.notice(f"Ranking all {space.size} settings.")
        return select(trials, [space.start, *space.points()])
    return _guided(trials, space) or _evolved(trials, space)


def _guided(trials: Trials, space: Space) -> Selection | None:
    """The model's steps for what it knows, under each combination of the few decisions that it does not."""
    model = trials.problem.model
    spans = {at: span for at in space.free if isinstance(span := space.decisions[at].values, Range)}
    own = [at for at in spans if space.decisions[at].is_guided]
    if not (own and model.spec.propose_steps) or isinstance(model, IsolatedModel):
        return None
    rest = replace(space, free=sorted({*space.free} - {*own}))
    if rest.size > _MOST_COMBINATIONS:
        if len(space.free) <= 2 * _FEW:
            return None
        # The others are then searched once, in the middle, with the model's own held.
        if not (point := follow_steps(trials, replace(space, free=own), 0.3)):
            return None
        starts = [_evolved(trials, replace(rest, start=point), 0.6).best]
    else:
        starts = list(dict.fromkeys([space.start, *rest.points()]))
    # A few small whole numbers are rounded coarsely, so their neighbours are worth a look.
    is_coarse = len(space.free) <= _FEW and all(spans[at].step == 1 and spans[at].max <= COARSE for at in own)
    first, last = trials.budget.searched, 0.6 if is_coarse and len(starts) == 1 else 0.97
    points = []
    for number, start in enumerate(starts, 1):
        until = first + (last - first) * number / len(starts) * (0.9 if len(starts) > 1 else 1)
        if not (point := follow_steps(trials, replace(space, start=start, free=own), until)):
            return None
        points.append(point)
    if is_coarse:
        return descend(trials, space, points, 1.0)
    until = 1.0 if len(points) > 1 else min(trials.budget.searched + 0.02, 1.0)
    return select(trials, points, until, trusted=True)


def _evolved(trials: Trials, space: Space, until: float = 1.0) -> Selection:
    if len(space.free) > MOST_UNGUIDED:
        raise InputError(
            f"{trials.problem.place}.vary has {len(space.free):,} decisions. Without steps of the model's "
            f"own, a search can cope with {MOST_UNGUIDED}. Vary fewer, or a few params that set them."
        )
    first = trials.budget.searched

    def share(part: float) -> float:
        return first + part * (until - first)

    evolving = 0.65 if trials.criteria.rows else 0.85
    start, near = space.start, slide(trials, space, share(_SLIDING))
    space = replace(space, start=near or start)
    trials.listener.notice(f"Searching {len(space.free)} decision{'s' * (len(space.free) > 1)} by CMA-ES.")
    finalists: list[Point] = []
    histories: list[list[Generation]] = []
    for attempt in range(_MOST_ATTEMPTS):
        began = trials.budget.searched
        if history := evolve(trials, space, share(evolving), attempt, near is not None):
            histories.append(history)
        # Another valley is worth a look only if there is time to reach its bottom.
        if 2 * trials.budget.searched - began > share(evolving):
            break
    for number, history in enumerate(histories, 1):
        recent = history[-max(len(history) // 3, 1) :]
        middle = centre(space, recent[len(recent) // 2 :])
        refining = share(evolving + (0.95 - evolving) * number / len(histories))
        finalists += [*refine(trials, space, recent, middle, refining), middle, history[-1].points[0]]
    if trials.criteria.rows:
        finalists += [point for history in histories for point in _safest(history, trials.budget.checks)]
    return descend(trials, space, [*finalists, space.start, start], until)


def _safest(history: list[Generation], checks: int) -> list[Point]:
    """To fall back on: the likeliest to be feasible, of the last generation and of the later half."""

    def safety(pair: tuple[Point, Sample]) -> tuple[float, float]:
        return float(pair[1].chances(checks).prod()), -float(pair[1].excess.max())

    groups = (history[-1:], history[len(history) // 2 :])
    return [
        max((pair for each in group for pair in zip(*each, strict=True)), key=safety)[0] for group in groups
    ]
