"""Whether the level of sales drifts, and how often a drawn block must stay for a run to show that.

Blocks that follow each other at random even out: four of them vary half as much as one does, for their size.
A level that drifts does not even out, so the range of the demand ahead would be too narrow.
"""

import numpy as np

from .arrays import Array

FEWEST_BLOCKS, MOST_BLOCKS = 8, 104
_SURE = 2.33  # Standard errors. One history in a hundred that has no drift passes by chance.
_MOST_CHANCE = 0.8
_BLOCKS_AHEAD = 4


def block_totals(history: dict[str, Array], stages: int, span: tuple[int, int], block: int) -> Array:
    """A row for each stage, and a column for each of the latest whole blocks of the span's periods."""
    first, last = span
    count = min((last - first + 1) // block, MOST_BLOCKS)
    age = (last - history["period"]) // block
    is_kept = age < count
    cells = (history["stage"] * count + age)[is_kept]
    return np.bincount(cells, history["quantity"][is_kept], stages * count).reshape(stages, count)


def chance_of_staying(totals: Array) -> float:
    """The chance that a block is drawn again for the next. It is 0 unless neighbours are surely alike.

    It gives the sum of four blocks the variance that it would have if the level lasted for all four.
    """
    share = _share_of_the_level(totals)
    chances = np.linspace(0, _MOST_CHANCE, 81)
    lags = np.arange(1, _BLOCKS_AHEAD)
    correlations = np.average(chances[:, None] ** lags, axis=1, weights=_BLOCKS_AHEAD - lags)
    return float(chances[np.abs(correlations - share).argmin()])


def _share_of_the_level(totals: Array) -> float:
    """Of a block's variance: what it shares with its neighbour, and the error of the history's own mean."""
    count = totals.shape[1]
    if count < FEWEST_BLOCKS:
        return 0.0
    varying = totals[totals.std(axis=1) > 1e-9 * totals.mean(axis=1)]
    if not len(varying):
        return 0.0
    scores = (varying - varying.mean(axis=1, keepdims=True)) / varying.std(axis=1, ddof=1, keepdims=True)
    likeness = np.einsum("si,sj->ij", scores, scores) / len(varying)
    of_any_two = likeness[np.triu_indices(count, 1)]
    # If the order did not matter, neighbours would be like any two blocks, however the stages go together.
    correlation = min(np.diagonal(likeness, 1).mean() - of_any_two.mean(), 0.99)
    if correlation <= _SURE * of_any_two.std() / np.sqrt(count - 1):
        return 0.0
    independent_blocks = count * (1 - correlation) / (1 + correlation)
    return float(correlation + 1 / independent_blocks)
