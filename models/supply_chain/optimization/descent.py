"""Moving every level down its derivative, while each target's price rises and falls with its shortfall.

The steps are Adam's (Kingma and Ba, 2015), in spreads. They are steps in safety stock: when a stage holds
less, those after it take up the delay at once. Otherwise a trade between tiers is a long, narrow valley.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .paths import Path, Paths, moments
from .task import Task

ROUNDS = 20
_STEPS = 40  # In a round, at most.
_ENOUGH_PERIODS = 10_000  # For one step.
_AVERAGED = 5  # The answer is the mean of so many last rounds.
_FIRST_RATE, _LAST_RATE = 0.2, 0.01
_PRICE_RATE = 0.25
_MOMENTUM, _MEMORY = 0.8, 0.98
_USUAL_SLOPE = 1.5  # A spread more takes about this share off what is unfilled, at the margin.


class _State(NamedTuple):
    """`markup` is the logarithm of each target's price, over the usual one for its sellers' spread."""

    levels: Array
    spread: Array
    markup: Array
    mean: Array
    square: Array
    steps: Array


class Descent:
    """`levels` is the answer so far. `binds` says of each target whether it is what keeps its sellers up."""

    def __init__(self, task: Task, paths: Paths, levels: Array) -> None:
        self._task, self._paths, self.levels = task, paths, levels
        holding = paths.chain.costs[:, 0]
        self._holding = np.maximum(holding, 1e-3 * holding.max() or 1.0)
        self.binds = np.ones(len(task.names), bool)

    def rounds(self, share: float) -> Iterator[Array]:
        """Yields `levels` after each."""
        task, paths, search = self._task, self._paths, self._task.search
        end, nothing = search.spent + share, np.zeros(len(self.levels))
        state = _State(self.levels, paths.spread, np.zeros(len(task.names)), nothing, nothing, np.zeros(1))
        most = math.ceil(_ENOUGH_PERIODS / (search.duration - search.warmup))
        averaged = []
        for number in range(ROUNDS):
            affordable = paths.afford("descend", (end - search.spent) / (ROUNDS - number))
            steps = min(affordable, _STEPS)
            batch = min(affordable // steps, most)
            rate = (
                _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * math.cos(math.pi / 2 * number / (ROUNDS - 1)) ** 2
            )
            work = partial(self._round, state, steps, batch, rate, paths.allowed())
            self.levels, counts, _, squares, *rest = paths.work("descend", work, steps * batch)
            state = _State(*rest)
            paths.learn(counts, squares)
            paths.spread, self.binds = state.spread, state.markup > math.log(0.05)
            if number >= ROUNDS - _AVERAGED:
                averaged.append(self.levels)
                self.levels = np.mean(averaged, axis=0)
            yield self.levels
            if search.spent >= 1:
                break

    def excess(self, paths: list[Path], allowed: Array, spread: Array) -> Array:
        """What each target's price rises with: the share by which these paths leave too much unfilled."""
        counts, means, _ = moments([path.unfilled for path in paths], [path.asked for path in paths])
        return np.where(counts > 0, np.minimum(means / allowed - 1, 10), 0)

    def _round(
        self, state: _State, steps: int, batch: int, rate: float, allowed: Array, rng: np.random.Generator
    ) -> list[Array]:
        """The mean of the levels, the moments of what was unfilled, and the new state."""
        task, chain = self._task, self._paths.chain
        levels, spread, markup, mean, square, count = state
        total, unfilled, asked = np.zeros(len(levels)), [], []
        for _ in range(steps):
            prices = np.exp(markup) * task.by_target(self._holding * spread) / (_USUAL_SLOPE * allowed)
            follows = task.free & (task.low < levels) & (levels < task.high)
            gradient, seen_paths = np.zeros(len(levels)), []
            for _ in range(batch):
                chain.draw(rng, levels)
                path = chain.run(levels)
                gradient += chain.gradient(levels, prices, follows) / batch
                seen_paths.append(path)
                unfilled.append(path.unfilled)
                asked.append(path.asked)
            count = count + 1
            seen = self._paths.spread_at(levels, path.mean_out, path.variance_out)
            spread = spread + (seen - spread) / min(count[0], 10)
            mean = _MOMENTUM * mean + (1 - _MOMENTUM) * gradient
            square = _MEMORY * square + (1 - _MEMORY) * gradient**2
            size = np.sqrt(square / (1 - _MEMORY**count)) + 1e-6 * self._holding
            levels = (levels - rate * spread * mean / size).clip(task.low, task.high)
            chain.follow(levels, path.mean_out, follows)
            markup = (markup + _PRICE_RATE * rate * self.excess(seen_paths, allowed, spread)).clip(-8, 8)
            total += levels
        return [total / steps, *moments(unfilled, asked), levels, spread, markup, mean, square, count]
